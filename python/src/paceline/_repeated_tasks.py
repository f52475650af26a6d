"""Pickles a task's function once for all the tasks that have it unchanged, with small and plain arguments."""

import dataclasses
import pickle
from collections.abc import Callable
from typing import NamedTuple

from ._call import Call
from ._pickling.known_functions import KnownFunctions
from ._pickling.packer import Packed, Packer
from ._pickling.portable import Later
from ._pickling.snapshot import NoSnapshot, Snapshot


class _Function(NamedTuple):
    """Each request has its own packer, which must learn what the pickle needs."""

    pickled: bytes
    modules: frozenset[str]
    needs_runtime: bool


#: By the function's `id`, and whether its pickle refers to this package.
_known: KnownFunctions[_Function] = KnownFunctions()


def pack(packer: Packer, call: Call, what: Callable[[], str]) -> Packed:
    """Gives what `packer.pack` would, as far as a worker can tell."""
    try:
        snapshot = Snapshot(call.function, has_code=True)
    except NoSnapshot:
        return packer.pack(call, what)
    if not snapshot.is_apart_from((call.args, call.kwargs)):
        return packer.pack(call, what)

    key = (id(call.function), packer.refers)
    known = _known.find(key, snapshot) or _known.add(key, snapshot)
    function = known.kept()
    if function is None:
        packed = packer.pack(call.function, what)
        if packed.values:
            # An upload belongs to one scheduler, and may go with its job.
            return packer.pack(call, what)
        function = known.keep(_Function(packed.pickled, frozenset(packer.modules), packer.needs_runtime))
    packer.modules |= function.modules
    packer.needs_runtime |= function.needs_runtime
    loaded_later = Later(pickle.loads, function.pickled)
    return Packed(pickle.dumps(dataclasses.replace(call, function=loaded_later), 5))
