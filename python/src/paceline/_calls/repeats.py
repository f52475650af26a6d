"""Pickles a function once for all the calls that have it unchanged, with small and plain arguments."""

import pickle
from collections.abc import Callable

from .._pickling.known_functions import KnownFunctions
from .._pickling.packer import Packed
from .._pickling.portable import Later
from .._pickling.snapshot import NoSnapshot, Snapshot
from .on_worker import CallParts

#: A pickle may name an upload, which goes with its last job. So it is made again after this long.
_KEPT_SECONDS = 30


class Repeats:
    """Serves one thread at a time. A function gets a pickle of its own when it comes a second time."""

    def __init__(self) -> None:
        self._known: KnownFunctions[Packed] = KnownFunctions(_KEPT_SECONDS)

    def pack(
        self, parts: CallParts, pack_value: Callable[[object], Packed], are_globals_fresh: bool
    ) -> Packed:
        """`are_globals_fresh` says that `pack_value` will read the globals as they are now."""
        function, args, kwargs = parts
        try:
            snapshot = Snapshot(function, has_code=True)
        except NoSnapshot:
            return pack_value(parts)
        known = self._known.find(id(function), snapshot)
        if known is None and are_globals_fresh:
            self._known.add(id(function), snapshot)
        if known is None or not snapshot.is_apart_from((args, kwargs)):
            return pack_value(parts)
        packed = known.kept() or known.keep(pack_value(function))
        call = (Later(pickle.loads, packed.pickled), args, kwargs)
        return Packed(pickle.dumps(call, 5), packed.values)
