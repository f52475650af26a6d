"""Cheap ways to learn that a file has changed. The caller and the worker both use them."""

import os
import time
from typing import NamedTuple

#: Some file systems keep times only to the nearest two seconds.
_COARSEST_TICK_NS = 2_000_000_000
#: A larger file is known by its stamp alone.
_LARGEST_READ_BYTES = 1 << 20

#: Looks may take this share of the time, and may save up this much.
_SHARE_OF_TIME = 0.01
_MOST_SAVED_SECONDS = 0.02
#: However much a look costs, the next is due after this long.
_LONGEST_PAUSE_SECONDS = 0.25


class Stamp(NamedTuple):
    """Changes when a file is written or replaced, and when a folder gains or loses an entry."""

    modified_ns: int
    size: int
    inode: int
    #: Shows an edit whose time was set back. It is 0 for a file with several hard links, since each new
    #: link changes it too, and installers link one file into many environments.
    changed_ns: int

    @classmethod
    def of(cls, info: os.stat_result) -> "Stamp":
        changed_ns = info.st_ctime_ns if info.st_nlink == 1 else 0
        return cls(info.st_mtime_ns, info.st_size, info.st_ino, changed_ns)

    def is_recent(self) -> bool:
        """Whether a write at this moment might leave the stamp as it is."""
        return abs(time.time_ns() - max(self.modified_ns, self.changed_ns)) < _COARSEST_TICK_NS


def stamp_of(path: str) -> Stamp | None:
    """`None` if there is no such file."""
    try:
        return Stamp.of(os.stat(path))
    except OSError:
        return None


class Watched:
    """A file or a folder that counts as changed only if its content is. It is read only when in doubt."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._stamp: Stamp | None = None
        self._is_in_doubt = True
        self._content_hash = self._read(stamp_of(path))

    def has_changed(self) -> bool:
        stamp = stamp_of(self._path)
        if stamp == self._stamp and not self._is_in_doubt:
            return False
        if self._read(stamp) == self._content_hash:
            return False
        self._is_in_doubt = True
        return True

    def _read(self, stamp: Stamp | None) -> int | None:
        """Gives the content's hash. The stamp is taken first, so a write during the read shows later."""
        self._stamp = stamp
        self._is_in_doubt = stamp is not None and stamp.is_recent()
        if stamp is None:
            return None
        try:
            if os.path.isdir(self._path):
                return hash(frozenset(os.listdir(self._path)))
            if stamp.size > _LARGEST_READ_BYTES:
                return hash(stamp)
            with open(self._path, "rb") as file:
                return hash(file.read())
        except OSError:
            return None


class LookBudget:
    """Says when to look at files: every time, unless that would take a noticeable share of the time.

    It is a token bucket, whose tokens are seconds. Time a look by making it inside `with budget:`.
    """

    def __init__(self) -> None:
        self._saved_seconds = _MOST_SAVED_SECONDS
        self._last_look_at = time.monotonic()
        self._next_look_at = 0.0
        self._look_started_at = 0.0

    def is_due(self) -> bool:
        return time.monotonic() >= self._next_look_at

    def __enter__(self) -> None:
        self._look_started_at = time.monotonic()

    def __exit__(self, *_: object) -> None:
        now = time.monotonic()
        earned = _SHARE_OF_TIME * (now - self._last_look_at)
        saved = min(self._saved_seconds + earned, _MOST_SAVED_SECONDS)
        saved -= now - self._look_started_at
        self._saved_seconds = max(saved, -_SHARE_OF_TIME * _LONGEST_PAUSE_SECONDS)
        self._last_look_at = now
        self._next_look_at = now - self._saved_seconds / _SHARE_OF_TIME
