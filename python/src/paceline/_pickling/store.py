"""Sends the large pieces of pickles, each content once."""

import hashlib
import time
from collections.abc import Iterator
from typing import NamedTuple

from .. import _stop
from .._files.content import Content
from .._files.upload import Uploader
from .._transport import Transport
from .sources import Piece

#: A smaller piece always stays in its pickle.
LARGE_BYTES = 64 << 10
#: A piece of this size is uploaded even if only one value has it.
VERY_LARGE_BYTES = 1 << 20
#: An upload goes with the last job that has it. So after this long, the scheduler is asked again.
_TRUST_SECONDS = 60
_REMEMBERED_HASHES = 10_000
_BLOCK_BYTES = 256 << 10


class Placed(NamedTuple):
    piece: Piece
    #: It is empty for a small piece.
    sha256: str


class Store:
    """With `keep`, uploads stay for a day even if no job has them."""

    def __init__(self, transport: Transport, keep: bool = False) -> None:
        self._uploader = Uploader(transport, keep=keep)
        #: The id of each upload and when it was sent, by hash.
        self._uploads: dict[str, tuple[str, float]] = {}
        #: The hashes of the pieces that have stayed in a pickle once.
        self._seen: set[str] = set()

    def place(self, data: bytes | memoryview, upload_from: int, upload_repeats_from: int) -> Placed:
        """Uploads a piece of the first size, and one of the second size that has come before."""
        content = _Memory(memoryview(data))
        is_repeat = content.sha256 in self._seen
        if content.size >= (upload_repeats_from if is_repeat else upload_from):
            return Placed(self._upload(content), content.sha256)
        if content.size >= upload_repeats_from:
            if len(self._seen) >= _REMEMBERED_HASHES:
                self._seen.clear()
            self._seen.add(content.sha256)
        return Placed(bytes(data), content.sha256)

    def upload_all(self, contents: list[bytes]) -> list[str]:
        """Sends several at once, and gives their ids."""
        return self._uploader.upload([_Memory(memoryview(data)) for data in contents])

    def _upload(self, content: Content) -> str:
        upload_id, sent_at = self._uploads.get(content.sha256, ("", 0))
        if upload_id and time.monotonic() - sent_at < _TRUST_SECONDS:
            return upload_id
        [upload_id] = self._uploader.upload([content])
        if len(self._uploads) >= _REMEMBERED_HASHES:
            self._uploads.clear()
        self._uploads[content.sha256] = (upload_id, time.monotonic())
        return upload_id


class _Memory(Content):
    """Bytes that are sent from where they are. If they change meanwhile, the scheduler refuses their hash."""

    def __init__(self, data: memoryview) -> None:
        self._data = data
        self.size = data.nbytes
        self.sha256 = hashlib.sha256(data).hexdigest()

    def blocks(self, offset: int, length: int) -> Iterator[bytes]:
        end = offset + length
        for start in range(offset, end, _BLOCK_BYTES):
            _stop.check()
            yield bytes(self._data[start : min(start + _BLOCK_BYTES, end)])

    def check_unchanged(self) -> None:
        pass
