"""Pickles a value in pieces, so that a large part which many values share is the same bytes each time.

The large parts are pickled first, and the value then refers to them through the pickler's memo. So the choice
of parts affects only what is sent twice, and never what the value is.
"""

import functools
import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from types import FunctionType, MethodType
from typing import Any

from .body import Body
from .pickler import References, ScriptPickler, Style, TooLarge
from .store import LARGE_BYTES, VERY_LARGE_BYTES, Placed, Store

#: Large parts are looked for this deep, in containers of up to this many.
_MOST_LEVELS = 8
_MOST_PARTS = 64
_REMEMBERED = 16


@dataclass
class Pieces:
    """A value that has been pickled."""

    pickles: list[Placed]
    buffers: list[Placed]
    #: Its memo has the objects that were pickled.
    pickler: ScriptPickler

    @property
    def references(self) -> References:
        return self.pickler.references

    def body(self) -> Body:
        return tuple(each.piece for each in self.pickles), tuple(each.piece for each in self.buffers)

    def upload_ids(self) -> set[str]:
        pieces = [each.piece for each in self.pickles + self.buffers]
        return self.references.upload_ids | {piece for piece in pieces if isinstance(piece, str)}

    def digest(self) -> bytes:
        """It depends on the content alone, and not on which pieces were uploaded."""
        digest = hashlib.sha256()
        for each in self.pickles + self.buffers:
            if isinstance(each.piece, bytes) and not each.sha256:
                digest.update(each.piece)
            digest.update(each.sha256.encode())
        return digest.digest()

    def is_large(self) -> bool:
        return bool(self.buffers or self.pickles[0].sha256)


class Splitter:
    def __init__(self, store: Store) -> None:
        self._store = store
        #: Says that no object changes between two values, so that a large one need be read only once.
        self.assumes_unchanged = False
        #: The last large parts, by their `id`s. Each entry keeps its parts, so that no `id` is used again.
        self._known_parts: dict[object, tuple[list[Any], Pieces]] = {}
        self._known_buffers: dict[object, tuple[memoryview, Placed]] = {}

    def forget(self) -> None:
        self._known_parts.clear()
        self._known_buffers.clear()

    def whole(self, value: Any, style: Style) -> Pieces:
        """For a value that is sent once, such as a definition."""
        pickler = ScriptPickler(style)
        pickled = pickler.pickle_of(value)
        place = functools.partial(self._place, upload_repeats_from=VERY_LARGE_BYTES)
        return Pieces([place(pickled)], [place(buffer.raw()) for buffer in pickler.buffers], pickler)

    def split(self, value: Any, style: Style) -> Pieces:
        """For a value that may share a large part with others."""
        pickler = ScriptPickler(style, is_trial=True)
        try:
            pickled = pickler.pickle_of(value)
        except TooLarge:
            return self._split_large(value, style)
        return Pieces([Placed(pickled, "")], self._place_buffers(pickler), pickler)

    def _split_large(self, value: Any, style: Style) -> Pieces:
        parts = list({id(part): part for part in _large_parts(value, style, _MOST_LEVELS)}.values())
        shared = self._pieces_of_parts(parts, style)
        pickler = ScriptPickler(style)
        pickler.memo = shared.pickler.memo
        pickler.globals_ref = shared.pickler.globals_ref
        pickler.references.update(shared.references)
        own = self._place(pickler.pickle_of(value))
        return Pieces([*shared.pickles, own], shared.buffers + self._place_buffers(pickler), pickler)

    def _pieces_of_parts(self, parts: list[Any], style: Style) -> Pieces:
        key = (style, *map(id, parts))
        if key in self._known_parts:
            pieces: Pieces = _recall(self._known_parts, key)
            return pieces
        pickler = ScriptPickler(style)
        pickles = [self._place(pickler.pickle_of(part)) for part in parts]
        pieces = Pieces(pickles, self._place_buffers(pickler), pickler)
        is_lasting = self.assumes_unchanged or all(type(part) in (bytes, str) for part in parts)
        if is_lasting and not any(map(_could_be_uploaded, pickles + pieces.buffers)):
            _remember(self._known_parts, key, (parts, pieces))
        return pieces

    def _place_buffers(self, pickler: ScriptPickler) -> list[Placed]:
        return [self._place_buffer(buffer.raw()) for buffer in pickler.buffers]

    def _place_buffer(self, memory: memoryview) -> Placed:
        # NumPy gives a new view of an array in Fortran's order each time, so the address is what stays the
        # same.
        interface = getattr(memory.obj, "__array_interface__", None)
        if not self.assumes_unchanged or interface is None:
            return self._place(memory)
        key = (interface["data"][0], memory.nbytes)
        if key in self._known_buffers:
            placed: Placed = _recall(self._known_buffers, key)
            return placed
        placed = self._place(memory)
        if not _could_be_uploaded(placed):
            _remember(self._known_buffers, key, (memory, placed))
        return placed

    def _place(self, data: bytes | memoryview, upload_repeats_from: int = LARGE_BYTES) -> Placed:
        if len(data) < LARGE_BYTES:
            return Placed(bytes(data), "")
        return self._store.place(data, VERY_LARGE_BYTES, upload_repeats_from)


def _could_be_uploaded(placed: Placed) -> bool:
    """Whether it stayed in its pickle only because it had not come before."""
    return isinstance(placed.piece, bytes) and bool(placed.sha256)


def _recall(known: dict[object, Any], key: object) -> Any:
    """Gives what is known of an object. Its entry becomes the last to be forgotten."""
    known[key] = known.pop(key)
    return known[key][1]


def _remember(known: dict[object, Any], key: object, entry: Any) -> None:
    if len(known) >= _REMEMBERED:
        del known[next(iter(known))]
    known[key] = entry


def _large_parts(value: Any, style: Style, levels: int) -> list[Any]:
    """The innermost large objects in a large value, as far as its small containers lead."""
    found = []
    for part in _parts_of(value) if levels else ():
        try:
            ScriptPickler(style, is_trial=True).pickle_of(part)
        except TooLarge:
            found += _large_parts(part, style, levels - 1) or [part]
        except Exception:
            # An object may leave such an attribute out of its own pickle.
            continue
        if len(found) > _MOST_PARTS:
            return []
    return found


def _parts_of(value: Any) -> Iterable[Any]:
    if isinstance(value, tuple | list):
        return value if len(value) <= _MOST_PARTS else ()
    if isinstance(value, dict):
        return value.values() if len(value) <= _MOST_PARTS else ()
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, MethodType):
        return (value.__self__,)
    if isinstance(value, FunctionType):
        return [value.__defaults__, *filter(None, map(_contents_of, value.__closure__ or ()))]
    if type(value).__name__ == "BatchedCalls":
        # This is joblib's list of calls.
        return (value.items,)
    kind: Any = type(value)
    has_own_pickle = (
        kind.__reduce_ex__ is not object.__reduce_ex__ or kind.__reduce__ is not object.__reduce__
    )
    has_own_state = getattr(kind, "__getstate__", None) is not getattr(object, "__getstate__", None)
    if has_own_pickle or has_own_state:
        return ()
    return _parts_of(getattr(value, "__dict__", ()))


def _contents_of(cell: Any) -> tuple[Any] | None:
    """The variable of a closure may not be set yet. It is wrapped, since it may have no truth value."""
    try:
        return (cell.cell_contents,)
    except ValueError:
        return None
