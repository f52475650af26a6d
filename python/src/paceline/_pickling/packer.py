"""Turns a function, an item or a call into one pickle, which a worker opens with plain `pickle.loads`."""

import pickle
from collections.abc import Callable
from typing import Any, NamedTuple

from .._errors import PacelineError
from .._frames import MAX_PICKLE_BYTES
from . import loading
from .body import Body
from .definitions import Definitions, Gatherer, mutable_ids
from .pickler import ScriptPickler, Style
from .pieces import Pieces, Splitter
from .portable import Later
from .sources import Piece
from .store import Store

#: Larger definitions are uploaded. So are all but the smallest, once a second value needs the same.
_INLINE_DEFINITIONS_BYTES = 16 << 10
_REPEATED_DEFINITIONS_BYTES = 100
_SMALL_TYPES = frozenset({bool, float, type(None)})
_SIZED_TYPES = frozenset({str, bytes})
_SMALL_LENGTH = 16 << 10


class Packed(NamedTuple):
    pickled: bytes
    #: The ids of the uploads that it refers to.
    values: frozenset[str] = frozenset()


class Packer:
    """Serves one thread at a time.

    Without `refers`, each pickle has all that it needs in it, which is what a worker of the first release can
    load.
    """

    def __init__(self, store: Store, refers: bool, is_fleet_local: bool) -> None:
        self._store = store
        self.refers = refers
        self._style = Style(is_fleet_local=is_fleet_local)
        self._sharing_style = Style(is_fleet_local=is_fleet_local, shares_memmaps=True)
        self.splitter = Splitter(store)
        # After a fork, a global memmap is the same file. So it is here.
        self.gatherer = Gatherer(self.splitter, self._sharing_style)
        #: The modules that the pickles so far import.
        self.modules: set[str] = set()
        #: Whether any pickle so far calls this package's loading side.
        self.needs_runtime = False

    def pack(self, value: Any, what: Callable[[], str], shares_memmaps: bool = False) -> Packed:
        """An error says that `what` is at fault."""
        kind = type(value)
        if kind is int or kind in _SMALL_TYPES or (kind in _SIZED_TYPES and len(value) < _SMALL_LENGTH):
            return Packed(pickle.dumps(value, 5))
        style = self._sharing_style if shares_memmaps else self._style
        try:
            packed = self._pack_referring(value, style) if self.refers else self._pack_whole(value, style)
        except (PacelineError, Warning):
            raise
        except Exception as error:
            raise pickle.PicklingError(f"{what()} cannot be pickled: {error}") from error
        if len(packed.pickled) > MAX_PICKLE_BYTES:
            size = len(packed.pickled)
            raise pickle.PicklingError(
                f"{what()} takes {size} bytes as a pickle, and the limit is {MAX_PICKLE_BYTES}"
            )
        return packed

    def digest(self, value: Any) -> bytes:
        """Tells values apart, whatever has become of the globals that their functions use."""
        return self.splitter.whole(value, Style(is_fleet_local=True, shares_memmaps=True)).digest()

    def pack_into_uploads(self, value: Any) -> tuple[Piece | None, Body, set[str]]:
        """The value's definitions, its body, and the uploads of both. The body is all uploads."""
        try:
            pieces = self.splitter.whole(value, self._style)
            source, upload_ids = self._place(self._definitions_of(pieces), pieces)
        except (PacelineError, Warning):
            raise
        except Exception as error:
            raise pickle.PicklingError(f"the value cannot be pickled: {error}") from error
        pickles, buffers = pieces.body()
        inline = [piece for piece in pickles + buffers if isinstance(piece, bytes)]
        uploaded = dict(zip(inline, self._store.upload_all(inline), strict=True))

        def as_uploads(some: tuple[Piece, ...]) -> tuple[str, ...]:
            return tuple(uploaded[piece] if isinstance(piece, bytes) else piece for piece in some)

        return source, (as_uploads(pickles), as_uploads(buffers)), upload_ids | set(uploaded.values())

    def _pack_whole(self, value: Any, style: Style) -> Packed:
        pickler = ScriptPickler(style._replace(refers=False))
        pickled = pickler.pickle_of(value)
        self.modules |= pickler.references.modules
        self.needs_runtime |= pickler.references.needs_runtime
        return Packed(pickled, frozenset(pickler.references.upload_ids))

    def _pack_referring(self, value: Any, style: Style) -> Packed:
        pieces = self.splitter.split(value, style)
        definitions = self._definitions_of(pieces)
        is_tied = definitions and definitions.tied_ids and pieces.references.has_local_function
        if definitions and is_tied and not definitions.tied_ids.isdisjoint(mutable_ids(pieces)):
            # A closure shares an object with a definition, and only one pickle keeps that so.
            return self._pack_whole(value, style)

        source, upload_ids = self._place(definitions, pieces)
        pickles, buffers = pieces.body()
        if source is None and not buffers and len(pickles) == 1 and isinstance(pickles[0], bytes):
            self.needs_runtime |= pieces.references.needs_runtime
            return Packed(pickles[0], frozenset(upload_ids))
        self.needs_runtime = True
        return Packed(pickle.dumps(Later(loading.load, source, (pickles, buffers)), 5), frozenset(upload_ids))

    def _definitions_of(self, pieces: Pieces) -> Definitions | None:
        references = pieces.references
        return self.gatherer.gather(references) if references.held or references.used else None

    def _place(self, definitions: Definitions | None, pieces: Pieces) -> tuple[Piece | None, set[str]]:
        """Gives the definitions as they go in a pickle, and all the uploads that the pickle needs."""
        self.modules |= pieces.references.modules
        upload_ids = pieces.upload_ids()
        if definitions is None:
            return None, upload_ids
        self.modules |= definitions.modules
        source = self._store.place(
            definitions.pickled, _INLINE_DEFINITIONS_BYTES, _REPEATED_DEFINITIONS_BYTES
        ).piece
        if isinstance(source, str):
            upload_ids.add(source)
        return source, upload_ids | definitions.upload_ids
