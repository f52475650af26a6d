"""Pickles in a row, each after its item's index and its length."""

import io
import itertools
import operator
import pickle
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cloudpickle

HEADING = struct.Struct("<QI")
MAX_PICKLE_BYTES = 256 << 20
_NUMBERS = frozenset({bool, int, float})
_PLAIN = _NUMBERS | {type(None), str, bytes}


def pack(value: Any, what: Callable[[], str], limit: int = MAX_PICKLE_BYTES) -> bytes:
    """A pickle, or an error that says `what` is at fault."""
    try:
        # cloudpickle takes microseconds to set up, which the plainest values are spared.
        packed: bytes = pickle.dumps(value, 5) if type(value) in _PLAIN else cloudpickle.dumps(value, 5)
    except Exception as error:
        raise pickle.PicklingError(f"{what()} cannot be pickled: {error}") from error
    if len(packed) > limit:
        raise pickle.PicklingError(
            f"{what()} takes {len(packed)} bytes as a pickle, and the limit is {limit}"
        )
    return packed


def of_numbers(values: Sequence[Any], first_index: int) -> bytes | None:
    """Their frames, made with no Python call for each; `None` unless all are plain numbers."""
    if not _NUMBERS.issuperset(map(type, values)):
        return None
    pickles = list(map(pickle.dumps, values, itertools.repeat(5)))
    headings = map(HEADING.pack, itertools.count(first_index), map(len, pickles))
    return b"".join(map(operator.add, headings, pickles))


def read(stream: io.BufferedIOBase) -> Iterator[tuple[int, bytes]]:
    """Raises `ConnectionError` if the stream ends within a frame."""
    block, size, unpack = b"", HEADING.size, HEADING.unpack_from
    wanted = size
    while more := stream.read(max(wanted - len(block), 1 << 16)):
        block, at = block + more, 0
        end = len(block)
        while (wanted := size) <= end - at:
            index, length = unpack(block, at)
            if (wanted := size + length) > end - at:
                break
            yield index, block[at + size : at + wanted]
            at += wanted
        block = block[at:]
    if block:
        raise ConnectionError("the pickles broke off")
