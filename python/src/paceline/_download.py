"""Reads a streamed reply to its true end, and resumes it wherever it breaks off.

docs/api.md describes the frames that such a reply comes in.
"""

import contextlib
import io
import json
import struct
import time
from collections.abc import Generator
from typing import Any

from . import _stop, _waiting
from ._errors import ApiError, PacelineError, Unreachable
from ._http import CONNECTION_ERRORS, Reply
from ._transport import Transport

_FRAMES_TYPE = "application/vnd.paceline.frames"
#: A frame's kind, and the length of its payload.
_HEAD = struct.Struct(">cI")
#: A data frame starts with the count of all the bytes up to its end, and their checksum.
_POSITION = struct.Struct(">QI")
_BLOCK_BYTES = 1 << 17
_PAUSE_SECONDS = 0.1


class Download:
    """It resumes for as long as its transport repeats requests.

    The scheduler checks that the bytes which came before a break are still the same, and refuses to go
    on if they are not.
    """

    def __init__(self, transport: Transport, path: str, query: dict[str, Any]) -> None:
        self._transport = transport
        self._path = path
        self._query = query
        #: How many bytes have been handed on, and their checksum.
        self._count = 0
        self._checksum = 0
        #: Whether the job had ended at the first reply; `None` before that reply.
        self._had_job_ended: bool | None = None
        #: Since when the stream has been breaking off without getting further.
        self._failing_since: float | None = None

    def blocks(self) -> Generator[bytes, None, None]:
        """The bytes, in order. It ends only when all have come, and otherwise raises."""
        while True:
            try:
                with self._transport.stream(self._path, self._headers(), self._query) as reply:
                    yield from self._blocks_of(reply)
                return
            except Unreachable:
                raise
            except CONNECTION_ERRORS as fault:
                self._pause_after(fault)

    def open(self) -> io.BufferedReader:
        """The bytes as a file to read."""
        return io.BufferedReader(_BlockReader(self.blocks()))

    def take_over(self, other: "Download", count: int, checksum: int) -> None:
        """Goes on after the bytes that `other` has given in another form."""
        self._had_job_ended = other._had_job_ended
        self._count = count
        self._checksum = checksum

    def _headers(self) -> dict[str, str]:
        headers = {"Accept": _FRAMES_TYPE, "Paceline-Resume": f"{self._count}:{self._checksum}"}
        if self._had_job_ended:
            headers["Paceline-Job-Ended"] = "true"
        return headers

    def _pause_after(self, fault: BaseException) -> None:
        now = time.monotonic()
        self._failing_since = self._failing_since or now
        if now - self._failing_since >= self._transport.retry_for:
            raise Unreachable(f"the download broke off after {self._count} bytes: {fault}") from fault
        _waiting.sleep(_PAUSE_SECONDS)

    def _blocks_of(self, reply: Reply) -> Generator[bytes, None, None]:
        if self._had_job_ended is None:
            self._had_job_ended = bool(reply.header("paceline-job-ended"))
        if reply.header("content-type").startswith(_FRAMES_TYPE):
            yield from self._framed_blocks(reply)
            return
        # A scheduler that is older than frames sends the bare bytes.
        if self._count:
            raise Unreachable(f"the download broke off after {self._count} bytes, and cannot be resumed")
        while block := reply.read(_BLOCK_BYTES):
            self._count += len(block)
            yield block

    def _framed_blocks(self, reply: Reply) -> Generator[bytes, None, None]:
        while True:
            _stop.check()
            kind, length = _HEAD.unpack(_read_exactly(reply, _HEAD.size))
            if kind == b"D" and length >= _POSITION.size:
                count, checksum = _POSITION.unpack(_read_exactly(reply, _POSITION.size))
                if block := _read_exactly(reply, length - _POSITION.size):
                    self._advance(len(block), count, checksum)
                    yield block
            elif kind == b"A":
                self._failing_since = None
            elif kind == b"E":
                # The connection can be used again once the reply has been read to its end.
                with contextlib.suppress(*CONNECTION_ERRORS):
                    reply.read()
                return
            elif kind == b"P":
                problem = json.loads(_read_exactly(reply, length))
                raise ApiError(problem["detail"], problem["status"], problem["code"])
            else:
                raise ConnectionError("the stream has a malformed frame")

    def _advance(self, length: int, count: int, checksum: int) -> None:
        # A proxy that drops the header for resuming would otherwise make bytes repeat.
        if count != self._count + length:
            raise PacelineError(f"the download was resumed at the wrong place, after {self._count} bytes")
        self._count = count
        self._checksum = checksum
        self._failing_since = None


def _read_exactly(reply: Reply, length: int) -> bytes:
    content = reply.read(length)
    if len(content) < length:
        raise ConnectionError("the reply ended early")
    return content


class _BlockReader(io.RawIOBase):
    def __init__(self, blocks: Generator[bytes, None, None]) -> None:
        self._blocks = blocks
        self._unread = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._unread:
            self._unread = memoryview(next(self._blocks, b""))
        count = min(len(buffer), len(self._unread))
        buffer[:count] = self._unread[:count]
        self._unread = self._unread[count:]
        return count

    def close(self) -> None:
        self._blocks.close()
        super().close()
