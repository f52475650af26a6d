"""Gathers what a value needs from the script, in the groups that `script` loads.

Each function, class and variable is pickled alone, so that a worker can keep those that have not changed.
Those that share an object, such as a model and its optimizer, or that hold each other, are pickled again as
one group.
"""

import enum
import graphlib
import hashlib
import pickle
from collections.abc import Iterable
from dataclasses import dataclass, field
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

from .pickler import References, Style
from .pieces import Pieces, Splitter
from .portable import CacheWrapper, Later

#: It makes no difference whether two definitions have the same one of these, or copies.
_UNCHANGING_TYPES = (
    *(str, bytes, tuple, frozenset, complex, range, slice, type, enum.Enum, Later),
    *(CodeType, FunctionType, BuiltinFunctionType, CacheWrapper, ModuleType),
)
_UNCHANGING_MODULES = (
    *("typing", "types", "dataclasses", "logging", "re", "pathlib", "pathlib._local"),
    *("decimal", "fractions", "datetime", "zoneinfo", "numpy.dtypes"),
)
_UNCHANGING_NAMES = frozenset({"mappingproxy", "dtype", "ufunc"})


@dataclass
class _Group:
    #: By name.
    values: dict[str, Any]
    pieces: Pieces
    #: The `id`s of the objects in it that can change, or whose identity matters.
    mutable_ids: set[int]

    def held(self) -> Iterable[str]:
        return self.pieces.references.held

    def needs(self) -> dict[str, Any]:
        return {**self.pieces.references.held, **self.pieces.references.used}


@dataclass
class Definitions:
    """All that some pickle needs from the script."""

    pickled: bytes
    upload_ids: set[str] = field(default_factory=set)
    modules: set[str] = field(default_factory=set)
    #: The `id`s of the objects that a local function of the pickle would have to share with these.
    tied_ids: set[int] = field(default_factory=set)


class Gatherer:
    """It reads each definition once, until it is told to `forget`."""

    def __init__(self, splitter: Splitter, style: Style) -> None:
        self._splitter = splitter
        self._style = style
        self._groups: dict[tuple[str, ...], _Group] = {}
        self._gathered: dict[tuple[str, ...], Definitions] = {}

    def forget(self, large_ones_too: bool) -> None:
        """A large definition that is kept is still read again if its variable is set to another object."""
        self._gathered.clear()
        kept = {} if large_ones_too else self._groups
        self._groups = {names: group for names, group in kept.items() if group.pieces.is_large()}

    def gather(self, references: References) -> Definitions:
        roots = {**references.held, **references.used}
        names = tuple(roots)
        if names not in self._gathered:
            groups = self._merge_sharing(self._reach(roots))
            self._gathered[names] = _pack(self._merge_cycles(groups))
        return self._gathered[names]

    def _reach(self, roots: dict[str, Any]) -> list[_Group]:
        """A group for each definition that the roots lead to. Those that were found last come first."""
        groups: dict[str, _Group] = {}
        waiting = list(roots.items())
        while waiting:
            name, value = waiting.pop()
            if name not in groups:
                groups[name] = self._group_of({name: value})
                waiting += groups[name].needs().items()
        return list(reversed(groups.values()))

    def _merge_sharing(self, groups: list[_Group]) -> list[_Group]:
        clusters: list[tuple[set[int], list[_Group]]] = []
        all_ids: set[int] = set()
        for group in groups:
            ids = group.mutable_ids
            members = [group]
            if not all_ids.isdisjoint(ids):
                for other in [cluster for cluster in clusters if not cluster[0].isdisjoint(ids)]:
                    clusters = [cluster for cluster in clusters if cluster is not other]
                    ids = ids | other[0]
                    members += other[1]
            clusters.append((ids, members))
            all_ids |= group.mutable_ids
        return [self._merge(members) for _, members in clusters]

    def _merge_cycles(self, groups: list[_Group]) -> list[_Group]:
        """Gives the groups in an order in which each comes after those that it holds."""
        while True:
            position_of = {name: position for position, group in enumerate(groups) for name in group.values}
            graph = {
                position: [position_of[name] for name in group.held()]
                for position, group in enumerate(groups)
            }
            try:
                order = list(graphlib.TopologicalSorter(graph).static_order())
            except graphlib.CycleError as error:
                cycle = set(error.args[1])
                merged = self._merge([groups[position] for position in cycle])
                groups = [group for position, group in enumerate(groups) if position not in cycle] + [merged]
            else:
                return _with_names_early([groups[position] for position in order])

    def _merge(self, groups: list[_Group]) -> _Group:
        if len(groups) == 1:
            return groups[0]
        values = {name: value for group in groups for name, value in group.values.items()}
        return self._group_of({name: values[name] for name in sorted(values)})

    def _group_of(self, values: dict[str, Any]) -> _Group:
        names = tuple(values)
        known = self._groups.get(names)
        if known is not None and all(known.values[name] is values[name] for name in names):
            return known
        members = frozenset(id(value) for name, value in values.items() if name.startswith("@"))
        try:
            pieces = self._splitter.whole(tuple(values.values()), self._style._replace(members=members))
        except (TypeError, ValueError, RuntimeError, pickle.PicklingError) as error:
            raise pickle.PicklingError(_explain(names[0], values[names[0]], error)) from error
        self._groups[names] = _Group(values, pieces, mutable_ids(pieces))
        return self._groups[names]


def mutable_ids(pieces: Pieces) -> set[int]:
    memo = pieces.pickler.memo.copy()
    kinds = {type(value) for _, value in memo.values()}
    mutable_kinds = {kind for kind in kinds if not _is_unchanging(kind)}
    return {key for key, (_, value) in memo.items() if type(value) in mutable_kinds}


def _is_unchanging(kind: type) -> bool:
    is_listed = kind.__module__ in _UNCHANGING_MODULES and kind.__name__ != "SimpleNamespace"
    return is_listed or issubclass(kind, _UNCHANGING_TYPES) or kind.__name__ in _UNCHANGING_NAMES


def _with_names_early(groups: list[_Group]) -> list[_Group]:
    """Moves the variables that only name a function or a class forward, to just after what they name.

    Loading an instance may call its class's methods, and those look their globals up by name.
    """
    names_of: dict[str, list[_Group]] = {}
    others = []
    for group in groups:
        held = group.pieces.references.held
        [first_value, *more] = group.values.values()
        if not more and len(held) == 1 and next(iter(held.values())) is first_value:
            names_of.setdefault(next(iter(held)), []).append(group)
        else:
            others.append(group)
    ordered = []
    for group in others:
        ordered.append(group)
        for name in group.values:
            ordered += names_of.get(name, ())
    return ordered


def _pack(groups: list[_Group]) -> Definitions:
    definitions = Definitions(b"")
    digests: dict[str, bytes] = {}
    rows = []
    for group in groups:
        held_digests = b"".join(digests[name] for name in group.held())
        digest = hashlib.sha256(group.pieces.digest() + held_digests).digest()[:16]
        digests.update(dict.fromkeys(group.values, digest))
        rows.append((tuple(group.values), digest, group.pieces.body(), tuple(group.needs())))
        definitions.upload_ids |= group.pieces.upload_ids()
        definitions.modules |= group.pieces.references.modules
        for value in group.values.values():
            if type(value) is object:
                definitions.tied_ids.add(id(value))
            elif isinstance(value, type) and "<locals>" in value.__qualname__:
                definitions.tied_ids |= group.mutable_ids
    definitions.pickled = pickle.dumps(rows, 5)
    return definitions


def _explain(name: str, value: Any, error: Exception) -> str:
    if name.startswith("@"):
        return f"{error}, in {value.__qualname__}"
    return (
        f"{error}, in the global {name.partition(':')[2]}; "
        "make that on the worker, in an initializer= or in a function under functools.cache"
    )
