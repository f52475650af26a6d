"""The two forms of a command job's output that name its uploads. docs/api.md describes their lines."""

import base64
import json
import zlib
from collections.abc import Iterator
from typing import Any

from .._download import Download
from .._errors import ApiError
from .._transport import Transport
from .download import FileDownload


def may_follow_restore(error: ApiError) -> bool:
    """Whether a list has changed, or names an upload that is gone, as when items have run again."""
    return error.code in ("conflict", "not_found")


class JobOutput:
    """Its large pieces come straight from the bucket, if there is one."""

    def __init__(self, transport: Transport, job_id: str) -> None:
        self._transport = transport
        self._job_id = job_id

    def files(self, follow: object) -> Iterator[dict[str, Any]]:
        """What each chunk has returned."""
        return _lines(self._output(format="files", follow=follow))

    def not_returned(self) -> list[str]:
        """Notes on what the job's commands wrote that has not come back."""
        status = self._transport.json("GET", f"/api/job_status/{self._job_id}")
        result = status.get("result") or status.get("partial_result") or {}
        return list(result.get("not_returned", []))

    def download(self, upload_id: str, size: int) -> FileDownload:
        return FileDownload(self._transport, self._job_id, upload_id, size)

    def blocks_of(self, content: dict[str, Any]) -> Iterator[bytes]:
        """The bytes of a content, which a line either holds or names."""
        if "base64" in content:
            return iter([base64.b64decode(content["base64"])])
        upload = content["upload"]
        return self.download(upload["upload_id"], upload["bytes"]).blocks()

    def stdout(self, follow: object, offset: int) -> Iterator[bytes]:
        """The standard output, without its first `offset` bytes."""
        parts = self._output(format="parts", follow=follow)
        count = 0
        checksum = 0
        try:
            for block in self._blocks_of_parts(parts, offset):
                count += len(block)
                checksum = zlib.crc32(block, checksum)
                yield block
        except ApiError as error:
            if not may_follow_restore(error):
                raise
            # The items may have printed the same, in other parts. The scheduler checks whether they have.
            whole = self._output(follow=follow, offset=offset)
            whole.take_over(parts, count, checksum)
            yield from whole.blocks()

    def _output(self, **query: object) -> Download:
        return Download(self._transport, f"/api/jobs/{self._job_id}/output", query)

    def _blocks_of_parts(self, parts: Download, bytes_to_skip: int) -> Iterator[bytes]:
        for part in _lines(parts):
            if "upload" in part and part["upload"]["bytes"] <= bytes_to_skip:
                bytes_to_skip -= part["upload"]["bytes"]
                continue
            # The part that the offset falls in is read from its start, so that its hash can be checked.
            for block in self.blocks_of(part):
                skipped = min(bytes_to_skip, len(block))
                bytes_to_skip -= skipped
                yield block[skipped:]


def _lines(download: Download) -> Iterator[dict[str, Any]]:
    with download.open() as lines:
        yield from map(json.loads, lines)
