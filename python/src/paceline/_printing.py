"""Shows what a job's functions print, as if they ran in this process."""

import base64
import codecs
import contextlib
import json
import sys
from typing import Any

from ._download import Download
from ._files import names
from ._transport import Transport

_REMEMBERED_STREAMS = 10_000


class _Stream:
    """What one chunk prints to one stream."""

    def __init__(self) -> None:
        #: How many of its bytes have been shown or skipped.
        self.offset = 0
        #: A character may be split between two entries.
        self.decoder = codecs.getincrementaldecoder("utf-8")("replace")


class Printer:
    def __init__(self, transport: Transport, job_id: str) -> None:
        self._transport = transport
        self._path = f"/api/jobs/{job_id}/logs"
        #: How many records of the log have been shown.
        self._shown = 0
        self._streams: dict[tuple[object, ...], _Stream] = {}

    def show(self, status: dict[str, Any]) -> bool:
        """Prints what is new in the log that this status counts. Gives whether there was anything."""
        summary = status.get("result") or status.get("partial_result")
        end = summary.get("log_records", 0) if isinstance(summary, dict) else 0
        start = self._shown
        if end <= start:
            return False
        self._shown = end
        query = {"format": "jsonl", "start": start, "end": end}
        with Download(self._transport, self._path, query).open() as log:
            for line in log:
                self._show_entry(json.loads(line))
        return True

    def _show_entry(self, entry: dict[str, Any]) -> None:
        if entry["stream"] == "failure":
            return
        key = (entry["chunk_id"], entry["index"], entry["stream"])
        if key not in self._streams and len(self._streams) >= _REMEMBERED_STREAMS:
            del self._streams[next(iter(self._streams))]
        stream = self._streams.setdefault(key, _Stream())
        # A worker sends an entry again if it has had no reply.
        if entry["offset"] < stream.offset:
            return
        printed = _bytes_of(entry["text"])
        skipped_bytes = entry["skipped_bytes"]
        stream.offset = entry["offset"] + len(printed) + skipped_bytes
        _write(entry["stream"], stream.decoder.decode(printed))
        if skipped_bytes:
            _write("stderr", f"\n[paceline: {skipped_bytes} bytes were printed too fast, and are left out]\n")


def _bytes_of(text: names.ApiText) -> bytes:
    return text.encode() if isinstance(text, str) else base64.b64decode(text["base64"])


def _write(stream_name: str, text: str) -> None:
    stream = getattr(sys, stream_name)
    if stream is None or not text:
        return
    encoding = getattr(stream, "encoding", None) or "utf-8"
    # A progress bar is taken away meanwhile, so that the text does not run into it.
    tqdm = sys.modules.get("tqdm")
    with tqdm.tqdm.external_write_mode(stream) if tqdm else contextlib.nullcontext():
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
