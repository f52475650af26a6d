"""Bytes on this machine that are to be uploaded, with their hash."""

import hashlib
import os
import shutil
import stat
import tempfile
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import IO, NamedTuple

from .. import _stop, _waiting
from .._errors import PacelineError
from .._paths import writing_to

_BLOCK_BYTES = 256 << 10


class Content(ABC):
    """Making one reads all of it, for its hash. Several threads may read it at once."""

    def __init__(self, size: int) -> None:
        self.size = size
        digest = hashlib.sha256()
        for block in self.blocks(0, size):
            digest.update(block)
        self.sha256 = digest.hexdigest()

    @abstractmethod
    def blocks(self, offset: int, length: int) -> Iterator[bytes]:
        """The bytes of a range, a few at a time."""

    @abstractmethod
    def check_unchanged(self) -> None:
        """Raises `PacelineError` if it may no longer have its hash."""


class OwnContent(Content):
    """An open file that nothing else writes to, such as a temporary one. It may be in memory."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        #: Keeps another thread from moving the file's position between a seek and a read.
        self._lock = threading.Lock()
        super().__init__(file.seek(0, os.SEEK_END))

    def blocks(self, offset: int, length: int) -> Iterator[bytes]:
        for start, count in _steps(offset, length):
            with self._lock:
                self._file.seek(start)
                block = self._file.read(count)
            yield block

    def check_unchanged(self) -> None:
        pass


class _Version(NamedTuple):
    """Changes when a file's content does."""

    size: int
    modified_ns: int

    @classmethod
    def of(cls, info: os.stat_result) -> "_Version":
        return cls(info.st_size, info.st_mtime_ns)


class FileContent(Content):
    """A user's file. It is open only while it is read, so that there may be very many."""

    def __init__(self, path: str) -> None:
        self._path = path
        # Opening it here gives the usual `OSError` for a file that cannot be read.
        with open(path, "rb") as file:
            self._version = _Version.of(os.fstat(file.fileno()))
        super().__init__(self._version.size)

    def blocks(self, offset: int, length: int) -> Iterator[bytes]:
        """No block of a changed file is given, since a bucket would keep it as a part of the old content."""
        try:
            with open(self._path, "rb", buffering=0) as file:
                file.seek(offset)
                for _, count in _steps(offset, length):
                    block = file.read(count)
                    if len(block) < count or _Version.of(os.fstat(file.fileno())) != self._version:
                        raise self._changed()
                    yield block
        except OSError as error:
            raise self._unreadable(error) from error

    def check_unchanged(self) -> None:
        try:
            version = _Version.of(os.stat(self._path))
        except OSError as error:
            raise self._unreadable(error) from error
        if version != self._version:
            raise self._changed()

    def _changed(self) -> PacelineError:
        return PacelineError(f"cannot send {self._path!r}: it changed while it was being sent")

    def _unreadable(self, error: OSError) -> PacelineError:
        """An `OSError` during a request would be taken for a broken connection, and tried again."""
        return PacelineError(f"cannot send {self._path!r}: {error.strerror}")


def of_path(path: str) -> Content:
    """An upload may have to be repeated, so a pipe is first copied to a temporary file."""
    info = os.stat(path)
    # Files such as those in `/proc` claim to be empty, and are not.
    if stat.S_ISREG(info.st_mode) and info.st_size > 0:
        return FileContent(path)
    return _waiting.off_loop(lambda: _copy_of(path))


def _copy_of(path: str) -> Content:
    with open(path, "rb") as source, writing_to(None):
        copy = tempfile.SpooledTemporaryFile(_BLOCK_BYTES)  # noqa: SIM115
        shutil.copyfileobj(source, copy)
        copy.flush()
    content = OwnContent(copy)
    weakref.finalize(content, copy.close)
    return content


def _steps(offset: int, length: int) -> Iterator[tuple[int, int]]:
    """The start and the length of each block of a range."""
    end = offset + length
    for start in range(offset, end, _BLOCK_BYTES):
        _stop.check()
        yield start, min(_BLOCK_BYTES, end - start)
