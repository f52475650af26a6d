"""Reads one upload of a job, from the bucket or through the scheduler."""

import contextlib
import hashlib
from collections.abc import Generator

from .. import _stop
from .._errors import PacelineError, Unreachable
from .._http import CONNECTION_ERRORS, Reply
from .._transport import Transport
from .failures import Failures

_BLOCK_BYTES = 256 << 10
#: A connection that brings nothing for this long is replaced.
_SILENCE_SECONDS = 30
#: How long the scheduler may take to read a whole upload for its hash.
_LONGEST_CHECK_SECONDS = 3600


class FileDownload:
    """It resumes after a break. If the hash is wrong, it raises in place of giving the last bytes."""

    def __init__(self, transport: Transport, job_id: str, upload_id: str, size: int) -> None:
        self._transport = transport
        self._upload_id = upload_id
        self._path = f"/api/jobs/{job_id}/uploads/{upload_id}"
        self._size = size
        #: The hash that the scheduler has named. An upload from before format 5 has none.
        self._expected_sha256 = ""
        #: How much has been handed on, and the hash of that.
        self._offset = 0
        self._digest = hashlib.sha256()
        self._failures = Failures()
        #: Whether the bucket has failed to give this upload. The scheduler then gives it, or says why not.
        self._avoids_bucket = False

    def sha256(self) -> str:
        """Asks only for the hash. It is empty for an upload that has none."""
        with self._ask_scheduler(self._size) as reply:
            reply.read()
            return reply.header("paceline-sha256")

    def blocks(self) -> Generator[bytes, None, None]:
        """The bytes, in order. It ends only when all have come, and otherwise raises."""
        while self._offset < self._size:
            try:
                yield from self._attempt()
            except Unreachable:
                raise
            except CONNECTION_ERRORS as fault:
                error = Unreachable(f"the download broke off after {self._offset} bytes: {fault}")
                self._failures.pause_or_raise(error, self._transport.retry_for)

    def _attempt(self) -> Generator[bytes, None, None]:
        is_direct = not self._avoids_bucket and self._transport.bucket.is_worth_trying()
        with self._ask_scheduler(self._offset, is_direct) as reply:
            if reply.header("paceline-upload-bytes") != str(self._size):
                raise PacelineError("the reply's Paceline-Upload-Bytes header is wrong; a proxy may drop it")
            self._expected_sha256 = reply.header("paceline-sha256")
            url = reply.exact_header("paceline-bucket-url")
            if not url:
                yield from self._blocks_of(reply)
                return
            reply.read()
        yield from self._blocks_from_bucket(url)

    def _ask_scheduler(
        self, offset: int, is_direct: bool = False
    ) -> contextlib.AbstractContextManager[Reply]:
        query = {"offset": offset, "check": "reader", "direct": is_direct}
        return self._transport.stream(self._path, {}, query, _SILENCE_SECONDS)

    def _blocks_from_bucket(self, url: str) -> Generator[bytes, None, None]:
        """It ends early if the bucket fails. If nothing has come, the next attempt avoids the bucket."""
        bucket = self._transport.bucket
        start = self._offset
        try:
            with bucket.request("GET", url, {"Range": f"bytes={start}-"}, None, _SILENCE_SECONDS) as reply:
                if reply.status == 206 or (reply.status == 200 and start == 0):
                    yield from self._blocks_of(reply)
                # These two say that the blob is missing or short, and nothing of the way to the bucket.
                elif reply.status not in (404, 416):
                    bucket.give_up(f"it answered {reply.status}")
        except Unreachable:
            raise
        except CONNECTION_ERRORS as fault:
            if self._offset == start:
                bucket.give_up(fault)
        self._avoids_bucket = self._offset == start

    def _blocks_of(self, reply: Reply) -> Generator[bytes, None, None]:
        while self._offset < self._size:
            _stop.check()
            block = reply.read(min(_BLOCK_BYTES, self._size - self._offset))
            if not block:
                raise ConnectionError("the reply ended early")
            self._digest.update(block)
            if self._offset + len(block) == self._size:
                self._check_hash()
            self._offset += len(block)
            self._failures.forget()
            yield block

    def _check_hash(self) -> None:
        if self._expected_sha256 in ("", self._digest.hexdigest()):
            return
        # If the stored copy is at fault, the scheduler says so here, and logs it.
        query = {"offset": self._size, "check": "before"}
        with self._transport.stream(self._path, {}, query, _LONGEST_CHECK_SECONDS):
            pass
        raise PacelineError(f"the file {self._upload_id} was garbled on its way here")
