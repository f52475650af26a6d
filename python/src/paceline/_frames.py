"""Pickles in a row, each after its item's index and its length."""

import io
import pickle
import struct
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle

HEADING = struct.Struct("<QI")
MAX_PICKLE_BYTES = 256 << 20
_PLAIN = frozenset({type(None), bool, int, float, str, bytes})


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
