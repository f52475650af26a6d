"""Keeps the pickles of the last few functions, for as long as each would be pickled the same."""

import math
import sys
import time
from collections.abc import Hashable
from typing import Generic, TypeVar

from .snapshot import Snapshot

#: A function's pickle, with whatever its user needs to know about it.
T = TypeVar("T")

_MOST_FUNCTIONS = 16


class KnownFunction(Generic[T]):
    """Its snapshot keeps the function alive, so no other function can get the same `id`."""

    def __init__(self, snapshot: Snapshot, ends_at: float) -> None:
        self.snapshot = snapshot
        self.ends_at = ends_at
        #: The pickle, and how many modules were loaded when it was made.
        self._kept: tuple[T | None, int] = (None, 0)

    def kept(self) -> T | None:
        """A pickle imports the submodules that were loaded when it was made, so any import ends its use."""
        pickled, module_count = self._kept
        return pickled if module_count == len(sys.modules) else None

    def keep(self, pickled: T) -> T:
        self._kept = (pickled, len(sys.modules))
        return pickled


class KnownFunctions(Generic[T]):
    """Threads may share one. Each key holds a function's `id`."""

    def __init__(self, kept_seconds: float = math.inf) -> None:
        self._kept_seconds = kept_seconds
        self._known: dict[Hashable, KnownFunction[T]] = {}

    def find(self, key: Hashable, snapshot: Snapshot) -> KnownFunction[T] | None:
        """Forgets a function that has changed, or that has been known for too long."""
        known = self._known.get(key)
        if known and time.monotonic() < known.ends_at and known.snapshot.is_same_as(snapshot):
            return known
        self._known.pop(key, None)
        return None

    def add(self, key: Hashable, snapshot: Snapshot) -> KnownFunction[T]:
        if len(self._known) >= _MOST_FUNCTIONS:
            self._known.clear()
        known: KnownFunction[T] = KnownFunction(snapshot, time.monotonic() + self._kept_seconds)
        self._known[key] = known
        return known
