"""On a worker, gives own modules the values that the script has set in them. `settings` finds those."""

import copy
import importlib
import pickle
from typing import Any, NamedTuple

#: The name of a module, and of one of its globals.
Key = tuple[str, str]

_UNSET = object()


class _Applied(NamedTuple):
    pickled: bytes
    #: What the module itself had there.
    original: Any


_applied: dict[Key, _Applied] = {}


def apply(pickles: dict[Key, bytes]) -> None:
    """A value is set only when the script has changed it, so what a function does to it lasts."""
    for key in _applied.keys() - pickles.keys():
        _set(vars(importlib.import_module(key[0])), key[1], _applied.pop(key).original)
    for key, pickled in pickles.items():
        earlier = _applied.get(key)
        if earlier and earlier.pickled == pickled:
            continue
        module, name = key
        try:
            attributes = vars(importlib.import_module(module))
        except Exception:
            # The function may not need this module. If it does, its own import fails in the same way.
            continue
        original = earlier.original if earlier else _copy_of(attributes.get(name, _UNSET))
        _set(attributes, name, pickle.loads(pickled))
        _applied[key] = _Applied(pickled, original)


def _copy_of(value: Any) -> Any:
    return copy.copy(value) if type(value) in (dict, list, set) else value


def _set(attributes: dict[str, Any], name: str, value: Any) -> None:
    """A container is changed in place, since other modules may have imported it by name."""
    current: Any = attributes.get(name)
    if value is _UNSET:
        attributes.pop(name, None)
    elif type(current) is type(value) and type(value) in (dict, set):
        current.clear()
        current.update(value)
    elif type(current) is type(value) and type(value) is list:
        current[:] = value
    else:
        attributes[name] = value
