"""Cuts a map's items into blocks, which are uploaded whole. A worker fetches those that its chunk overlaps.

A block is the pickle of a list of plain values, of a slice of an array, or of `PickledItems`.
"""

import itertools
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

#: A shorter list gains nothing from blocks.
FEWEST_ITEMS = 4096
_BLOCK_BYTES = 768 << 10
#: Blocks are made larger where there would be more than this many.
_MOST_BLOCKS = 1000
_FIRST_COUNT = 256
_MOST_GROWTH = 64
#: These cannot change, so it makes no difference that the items of one pickle may share them.
_PLAIN = frozenset({bool, int, float, str, bytes, type(None)})

#: Pickles the item that has an index.
PackItem = Callable[[Any, int], bytes]


class Block(NamedTuple):
    size: int
    pickled: bytes


class PickledItems(list[bytes]):
    """Items that are each loaded alone, so that one which cannot be is that item's failure."""


class Zipped:
    """Several sequences side by side, as `zip` gives them, but with slices."""

    def __init__(self, sequences: Sequence[Sequence[Any]]) -> None:
        self._sequences = sequences

    def __len__(self) -> int:
        return min(map(len, self._sequences))

    def __getitem__(self, part: slice) -> list[tuple[Any, ...]]:
        return list(zip(*(sequence[part] for sequence in self._sequences), strict=False))

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        return zip(*self._sequences, strict=False)


def is_worth_it(items: Iterable[Any]) -> bool:
    """Whether these are many plain values, which are far quicker to pickle together."""
    if type(items) not in (list, tuple, Zipped):
        return False
    sequence: Any = items
    return len(sequence) >= FEWEST_ITEMS and _are_plain(sequence[:_FIRST_COUNT])


def is_array(items: object) -> bool:
    """Whether a batch of these is a slice of the same kind."""
    kinds = [("numpy", "ndarray"), ("pandas", "DataFrame"), ("pandas", "Series"), ("torch", "Tensor")]
    if any(isinstance(items, getattr(sys.modules.get(module), name, ())) for module, name in kinds):
        return True
    sparse = sys.modules.get("scipy.sparse")
    return bool(sparse and sparse.issparse(items))


def of_items(items: Iterable[Any], pack: PackItem) -> Iterator[Block]:
    if type(items) not in (list, tuple, Zipped):
        yield from _one_by_one(items, 0, pack)
        return
    sequence: Any = items
    start = 0
    count = _FIRST_COUNT
    while start < len(sequence):
        part = list(sequence[start : start + count])
        if not _are_plain(part):
            rest = itertools.islice(sequence, start, None)
            yield from _one_by_one(rest, start, pack)
            return
        pickled = pickle.dumps(part, 5)
        wanted_bytes = max(_BLOCK_BYTES, len(pickled) * len(sequence) // len(part) // _MOST_BLOCKS)
        count = max(1, min(len(part) * wanted_bytes // len(pickled), len(part) * _MOST_GROWTH))
        if len(pickled) <= 4 * wanted_bytes or len(part) == 1:
            yield Block(len(part), pickled)
            start += len(part)


def of_array(array: Any, pack: PackItem) -> Iterator[Block]:
    if not array.shape:
        raise TypeError("map_batches needs an array with at least one dimension")
    length = array.shape[0]
    if not length:
        return
    sample = min(length, 16)
    row_bytes = max(1, len(pickle.dumps(_size_sample(rows(array, 0, sample)), 5)) // sample)
    count = max(1, _BLOCK_BYTES // row_bytes, -(-length // _MOST_BLOCKS))
    for start in range(0, length, count):
        end = min(start + count, length)
        yield Block(end - start, pack(rows(array, start, end), start))


def rows(array: Any, start: int, end: int) -> Any:
    """A slice by position, which does not hold on to the rest of the array."""
    if hasattr(array, "iloc"):
        return array.iloc[start:end]
    if hasattr(array, "tocsr"):
        return array.tocsr()[start:end]
    if hasattr(array, "untyped_storage"):
        return array[start:end].clone()
    return array[start:end]


def join(parts: list[Any]) -> Any:
    """The slices of one array as a new array, which a function may change."""
    first = parts[0]
    if hasattr(first, "iloc"):
        return sys.modules["pandas"].concat(parts).copy()
    if hasattr(first, "tocsr"):
        return sys.modules["scipy.sparse"].vstack(parts, format="csr")
    if hasattr(first, "untyped_storage"):
        return sys.modules["torch"].cat(parts)
    numpy = sys.modules["numpy"]
    if hasattr(first, "mask"):
        masks = numpy.concatenate([numpy.ma.getmaskarray(part) for part in parts])
        data = join([part.data for part in parts])
        return numpy.ma.array(data, mask=masks, fill_value=first.fill_value, hard_mask=first.hardmask)
    # `concatenate` would drop a subclass, and change the byte order.
    joined = numpy.empty_like(first, shape=(sum(map(len, parts)), *first.shape[1:]))
    start = 0
    for part in parts:
        joined[start : start + len(part)] = part
        start += len(part)
    return joined


def _size_sample(part: Any) -> Any:
    """Objects in an array may need this package's pickler, so their `repr` stands in for them."""
    try:
        pickle.dumps(part, 5)
    except Exception:
        return repr(part)
    return part


def _one_by_one(items: Iterable[Any], first_index: int, pack: PackItem) -> Iterator[Block]:
    block = PickledItems()
    size = 0
    for index, item in enumerate(items, first_index):
        block.append(pack(item, index))
        size += len(block[-1])
        if size >= _BLOCK_BYTES:
            yield Block(len(block), pickle.dumps(block, 5))
            block = PickledItems()
            size = 0
    if block:
        yield Block(len(block), pickle.dumps(block, 5))


def _are_plain(items: Sequence[Any]) -> bool:
    kinds = set(map(type, items))
    if kinds == {tuple}:
        kinds = set(map(type, itertools.chain.from_iterable(items)))
    return kinds <= _PLAIN
