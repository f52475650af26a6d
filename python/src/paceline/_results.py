"""Keeps each result where the worker will find it, even if the next item kills the interpreter.

The worker's `results.rs` describes the file and its tail.
"""

import io
import mmap
import os

#: The size of the length that the tail begins with.
_LENGTH_BYTES = 8


class Results:
    """The writing end. It takes the descriptors of the file and of the tail, which is shared memory."""

    def __init__(self, file: int, tail: int) -> None:
        os.set_inheritable(file, False)
        self._file = io.FileIO(file, "ab")
        self._tail = mmap.mmap(tail, 0)
        os.close(tail)
        #: Its one element is the length of the frames in the tail.
        self._length = memoryview(self._tail)[:_LENGTH_BYTES].cast("Q")

    def add(self, frame: bytes) -> None:
        """The length is stored last, so half a frame never counts."""
        start = _LENGTH_BYTES + self._length[0]
        end = start + len(frame)
        if end <= len(self._tail):
            self._tail[start:end] = frame
            self._length[0] = end - _LENGTH_BYTES
            return
        # The tail is full, so it moves to the file, and the frame after it.
        for part in (self._tail[_LENGTH_BYTES:start], frame):
            if self._file.write(part) < len(part):
                raise OSError("the worker's disk is full")
        self._length[0] = 0
