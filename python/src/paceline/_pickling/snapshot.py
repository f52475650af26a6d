"""Tells quickly that a function would be pickled as it was before, which is far cheaper than pickling it."""

import functools
import logging
import operator
import re
from collections.abc import Collection
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

from .portable import CacheWrapper, is_importable, is_sent_by_value

#: A larger value gets no snapshot. Its pickle may have parts that are uploaded, or that are read only once.
_MOST_OBJECTS = 200
_MOST_CHARACTERS = 16 << 10
_SCALARS = frozenset({type(None), bool, int, float, complex, range})
_TEXTS = frozenset({str, bytes})
_SEQUENCES = frozenset({tuple, list, set, frozenset})
_CHANGING = frozenset({list, set, dict})
#: These are pickled by name, or cannot change.
_FIXED = (CodeType, logging.Logger, re.Pattern)
#: Through these, code can reach globals that it does not name.
_LOOKS_AT_GLOBALS = frozenset({"globals", "eval", "exec"})
#: Stands for a name that is not a global.
_UNSET = object()


class NoSnapshot(Exception):
    """The value is large, or holds an object whose changes cannot be seen."""


class Snapshot:
    """Every object that a value leads to. Without `has_code`, it may lead only to built-in data."""

    def __init__(self, value: Any, has_code: bool) -> None:
        #: The `id`s of the lists, sets and dicts among them.
        self._changing_ids: set[int] = set()
        self._objects = objects = [value]
        #: How many parts each container or function has.
        self._sizes: list[int] = []
        opened = set()
        characters = 0
        for each in objects:
            kind = type(each)
            if kind in _TEXTS:
                characters += len(each)
            elif kind not in _SCALARS and id(each) not in opened:
                opened.add(id(each))
                if kind in _CHANGING:
                    self._changing_ids.add(id(each))
                parts = _parts_of(each, has_code)
                if len(objects) + len(parts) > _MOST_OBJECTS:
                    raise NoSnapshot
                objects += parts
                self._sizes.append(len(parts))
        if characters > _MOST_CHARACTERS:
            raise NoSnapshot

    def is_same_as(self, other: "Snapshot") -> bool:
        return self._sizes == other._sizes and all(map(operator.is_, self._objects, other._objects))

    def is_apart_from(self, arguments: object) -> bool:
        """Whether the arguments are small and plain, and share no list, set or dict with the value."""
        try:
            return self._changing_ids.isdisjoint(Snapshot(arguments, has_code=False)._changing_ids)
        except NoSnapshot:
            return False


def _parts_of(value: Any, has_code: bool) -> Collection[Any]:
    kind = type(value)
    if kind in _SEQUENCES:
        parts: Collection[Any] = value
        return parts
    if kind is dict and len(value) <= _MOST_OBJECTS:
        return [*value, *value.values()]
    if not has_code:
        raise NoSnapshot
    if value is _UNSET or isinstance(value, _FIXED):
        return ()
    if kind is BuiltinFunctionType and type(value.__self__) is ModuleType:
        return ()
    if kind is ModuleType and not is_sent_by_value(value.__name__):
        return ()
    if kind is functools.partial:
        return value.func, value.args, value.keywords, vars(value)
    if (kind is FunctionType or kind is CacheWrapper or isinstance(value, type)) and is_importable(value):
        return ()
    if kind is CacheWrapper:
        return (value.__wrapped__,)
    if kind is FunctionType:
        return _parts_of_function(value)
    raise NoSnapshot


def _parts_of_function(function: FunctionType) -> list[Any]:
    parts = [function.__code__, function.__name__, function.__defaults__, function.__kwdefaults__]
    parts.append(vars(function))
    try:
        parts += [cell.cell_contents for cell in function.__closure__ or ()]
    except ValueError:
        raise NoSnapshot from None
    variables = function.__globals__
    return parts + [variables.get(name, _UNSET) for name in _names_in(function.__code__)]


@functools.lru_cache(maxsize=1024)
def _names_in(code: CodeType) -> tuple[str, ...]:
    """Among them are all the globals that it uses."""
    names = dict.fromkeys(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names |= dict.fromkeys(_names_in(constant))
    if not _LOOKS_AT_GLOBALS.isdisjoint(names):
        raise NoSnapshot
    return tuple(names)
