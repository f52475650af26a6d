"""Reads the pieces of a pickle, wherever they are."""

import contextlib
import mmap
import weakref
from collections.abc import Callable, Iterator
from contextvars import ContextVar

from .. import _fetch

#: Bytes, or the id of the upload that has them.
Piece = bytes | str
Download = Callable[[str], bytearray]

#: Each mapping keeps a file open, so beyond this many the files are read instead.
_MOST_MAPPINGS = 200

#: In a process that an interpreter has spawned, which cannot fetch: the files that its parent has fetched, by
#: id.
parents_paths: dict[str, str] = {}
_mappings: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()
_download: ContextVar[Download | None] = ContextVar("paceline_download", default=None)


@contextlib.contextmanager
def downloading_with(download: Download) -> Iterator[None]:
    """Says how a process that is not a worker's gets an upload."""
    token = _download.set(download)
    try:
        yield
    finally:
        _download.reset(token)


def read(piece: Piece) -> bytes | bytearray:
    if isinstance(piece, bytes):
        return piece
    path = path_of(piece)
    if path is None:
        return _downloaded(piece)
    with open(path, "rb") as file:
        return file.read()


def buffer(piece: Piece, is_writable: bool) -> bytes | bytearray | memoryview | mmap.mmap:
    """The memory of an array.

    All slots share a file's pages, and a page that is written to is copied first.
    """
    path = path_of(piece) if isinstance(piece, str) else None
    if path is None or len(_mappings) >= _MOST_MAPPINGS:
        content = read(piece)
        return bytearray(content) if is_writable else memoryview(content).toreadonly()
    with open(path, "rb") as file:
        mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY if is_writable else mmap.ACCESS_READ)
    _mappings.add(mapping)
    return mapping


def path_of(upload_id: str) -> str | None:
    """The upload's file on this worker; `None` in a process that is not a worker's."""
    return _fetch.path_of(upload_id) if _fetch.is_available() else parents_paths.get(upload_id)


def _downloaded(upload_id: str) -> bytearray:
    download = _download.get()
    if download is not None:
        return download(upload_id)
    from .._connect import find
    from .._transport import Transport
    from .stored_value import download as download_from

    transport = Transport(find(None, None, None, None), retry_for=120)
    with contextlib.closing(transport):
        return download_from(transport, upload_id)
