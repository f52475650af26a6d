"""Pickles a task's function once for all the tasks that have it unchanged, with small and plain arguments."""

import dataclasses
import pickle
import sys
from collections.abc import Callable
from typing import NamedTuple

from ._call import Call
from ._calls.snapshot import NoSnapshot, Snapshot
from ._pickling.packer import Packed, Packer
from ._pickling.portable import Later

_MOST_FUNCTIONS = 16


class _Known(NamedTuple):
    snapshot: Snapshot
    #: A pickle imports the submodules that were loaded when it was made.
    module_count: int
    pickled: bytes
    modules: frozenset[str]
    needs_runtime: bool


#: By the function's `id`, and whether its pickle refers to this package. Its snapshot keeps it alive.
_known: dict[tuple[int, bool], _Known] = {}


def pack(packer: Packer, call: Call, what: Callable[[], str]) -> Packed:
    """Gives what `packer.pack` would, as far as a worker can tell."""
    try:
        snapshot = Snapshot(call.function, has_code=True)
        arguments = Snapshot((call.args, call.kwargs), has_code=False)
    except NoSnapshot:
        return packer.pack(call, what)
    if not snapshot.changing_ids.isdisjoint(arguments.changing_ids):
        return packer.pack(call, what)

    key = (id(call.function), packer.refers)
    known = _known.get(key)
    if known is None or known.module_count != len(sys.modules) or not known.snapshot.is_same_as(snapshot):
        packed = packer.pack(call.function, what)
        if packed.values:
            # An upload belongs to one scheduler, and may go with its job.
            return packer.pack(call, what)
        if len(_known) >= _MOST_FUNCTIONS:
            _known.clear()
        modules = frozenset(packer.modules)
        known = _Known(snapshot, len(sys.modules), packed.pickled, modules, packer.needs_runtime)
        _known[key] = known
    packer.modules |= known.modules
    packer.needs_runtime |= known.needs_runtime
    return Packed(pickle.dumps(dataclasses.replace(call, function=Later(pickle.loads, known.pickled)), 5))
