"""Pickles in a row, each in a frame: its item's index, its length, and then itself."""

import io
import struct
from collections.abc import Iterable, Iterator

#: The index and the length.
HEADER = struct.Struct("<QI")
MAX_PICKLE_BYTES = 256 << 20
_READ_BYTES = 64 << 10
#: Set in the index of a frame that holds a run: the results of many items, all of one simple type.
RUN_BIT = 1 << 63
#: Follows each text of a run. UTF-8 never has this byte.
TEXT_END = b"\xff"


def of_pickles(pickles: Iterable[bytes], first_index: int = 0) -> Iterator[bytes]:
    """The frame of each pickle."""
    pack_header = HEADER.pack
    for index, pickled in enumerate(pickles, first_index):
        yield pack_header(index, len(pickled)) + pickled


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
