"""Pickles in a row, each in a frame: its item's index, its length, and then itself."""

import io
import itertools
import operator
import pickle
import reprlib
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import cloudpickle

#: The index and the length.
HEADER = struct.Struct("<QI")
MAX_PICKLE_BYTES = 256 << 20
_READ_BYTES = 64 << 10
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
    headers = map(HEADER.pack, itertools.count(first_index), map(len, pickles))
    return b"".join(map(operator.add, headers, pickles))


def of_items(items: Iterable[Any], first_index: int) -> Iterator[bytes]:
    """The frame of each item."""

    def what() -> str:
        return f"the item {reprlib.repr(item)} (index {index})"

    pack_header = HEADER.pack
    for index, item in enumerate(items, first_index):
        packed = pack(item, what)
        yield pack_header(index, len(packed)) + packed


def read(stream: io.BufferedIOBase) -> Iterator[tuple[int, bytes]]:
    """Each pickle after its index. Raises `ConnectionError` if the stream ends within a frame."""
    header_bytes = HEADER.size
    unpack_header = HEADER.unpack_from
    block = b""
    # What is known to be missing from the frame that `block` ends in.
    missing_bytes = 0
    while more := stream.read(max(missing_bytes, _READ_BYTES)):
        block += more
        block_end = len(block)
        missing_bytes = 0
        frame_start = 0
        while (pickle_start := frame_start + header_bytes) <= block_end:
            index, length = unpack_header(block, frame_start)
            frame_end = pickle_start + length
            if frame_end > block_end:
                missing_bytes = frame_end - block_end
                break
            yield index, block[pickle_start:frame_end]
            frame_start = frame_end
        block = block[frame_start:]
    if block:
        raise ConnectionError("the pickles broke off")
