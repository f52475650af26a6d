"""Pickles a function once for all the calls that have it unchanged, with small and plain arguments."""

import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass

from .._pickling.packer import Packed
from .._pickling.portable import Later
from .on_worker import CallParts
from .snapshot import NoSnapshot, Snapshot

_MOST_FUNCTIONS = 16
#: A pickle may name an upload, which goes with its last job. So it is made again after this long.
_KEPT_SECONDS = 30


@dataclass
class _Known:
    snapshot: Snapshot
    ends_at: float
    #: It is made when the function comes a second time.
    packed: Packed | None = None


class Repeats:
    """Serves one thread at a time."""

    def __init__(self) -> None:
        #: By the function's `id`. Its snapshot keeps it alive.
        self._known: dict[int, _Known] = {}

    def pack(
        self, parts: CallParts, pack_value: Callable[[object], Packed], are_globals_fresh: bool
    ) -> Packed:
        """`are_globals_fresh` says that `pack_value` will read the globals as they are now."""
        function, args, kwargs = parts
        try:
            snapshot = Snapshot(function, has_code=True)
        except NoSnapshot:
            return pack_value(parts)
        known = self._known.get(id(function))
        now = time.monotonic()
        if known is None or now >= known.ends_at or not known.snapshot.is_same_as(snapshot):
            self._known.pop(id(function), None)
            if are_globals_fresh:
                self._remember(function, _Known(snapshot, now + _KEPT_SECONDS))
            return pack_value(parts)
        if not _are_apart(snapshot, (args, kwargs)):
            return pack_value(parts)
        known.packed = known.packed or pack_value(function)
        call = (Later(pickle.loads, known.packed.pickled), args, kwargs)
        return Packed(pickle.dumps(call, 5), known.packed.values)

    def _remember(self, function: object, known: _Known) -> None:
        if len(self._known) >= _MOST_FUNCTIONS:
            del self._known[next(iter(self._known))]
        self._known[id(function)] = known


def _are_apart(function: Snapshot, arguments: object) -> bool:
    """Whether the arguments are plain, and share no list, set or dict with the function."""
    try:
        return function.changing_ids.isdisjoint(Snapshot(arguments, has_code=False).changing_ids)
    except NoSnapshot:
        return False
