"""Keeps each result where the worker will find it, even if the next item kills the interpreter.

The worker's `results.rs` describes the file, its tail and the open run.
"""

import array
import io
import mmap
import os
import struct
import sys
from typing import Any

from ._frames import RUN_BIT

#: The size of the length that the tail begins with.
_LENGTH_BYTES = 8
#: The open run begins with three numbers: its length, its first item's index, and its kind.
_RUN_HEADER_BYTES = 24
_NUMBER_BYTES = 8
#: The start of a run's frame: its index, the length of the rest, and its kind.
_RUN_FRAME_HEADER = struct.Struct("<QIB")
_KINDS = {int: ord("q"), float: ord("d"), bool: ord("?"), type(None): ord("N"), str: ord("s")}


class Results:
    """The writing end. It takes the descriptors of the file and of the tail, which is shared memory."""

    def __init__(self, file: int, tail: int) -> None:
        os.set_inheritable(file, False)
        self._file = io.FileIO(file, "ab")
        self._tail = _map(tail)
        #: Its one element is the length of the frames in the tail.
        self._length = memoryview(self._tail)[:_LENGTH_BYTES].cast("Q")

        descriptor = os.environ.pop("PACELINE_RESULTS_RUN", None)
        #: Whether the worker understands runs. A job must ask for them too, with `result_runs`.
        self.has_runs = descriptor is not None
        run = memoryview(bytes(_RUN_HEADER_BYTES) if descriptor is None else _map(int(descriptor)))
        self._run_header = run[:_RUN_HEADER_BYTES].cast("Q")
        self._run_values = run[_RUN_HEADER_BYTES:]
        #: Its one element is how many numbers the open run has, or how many bytes of texts. The caller sets
        #: it after storing each.
        self.run_length = self._run_header[:1]

    def add(self, frame: bytes) -> None:
        """Adds one or more whole frames. It first ends the open run, if there is one."""
        if self.run_length[0]:
            self.end_run()
        self._store(frame)

    def begin_run(self, first_index: int, kind: type) -> "memoryview[Any]":
        """Gives room for the results of the items from `first_index` on, which must all be of type `kind`.

        That is `int`, `float`, `bool`, `NoneType` or `str`. What is stored for a `None` is ignored. The room
        for texts is bytes. It first ends the open run, if there is one.
        """
        self.end_run()
        self._run_header[1] = first_index
        self._run_header[2] = _KINDS[kind]
        if kind is str:
            return self._run_values
        if kind is float:
            return self._run_values.cast("d")
        return self._run_values.cast("q")

    def end_run(self) -> None:
        """Turns the open run into a frame. A run may also be left open when its chunk ends."""
        length, first_index, kind = self._run_header
        if not length:
            return
        values = self._run_values[:length].tobytes() if kind == _KINDS[str] else self._run_numbers(length)
        self._store(_RUN_FRAME_HEADER.pack(first_index | RUN_BIT, 1 + len(values), kind) + values)
        # If the interpreter dies just before this, the worker sees that a frame has the run's items already.
        self.run_length[0] = 0

    def _run_numbers(self, count: int) -> bytes:
        """The open run's numbers, little-endian."""
        numbers = array.array("q", self._run_values[: count * _NUMBER_BYTES].tobytes())
        if sys.byteorder == "big":
            numbers.byteswap()
        return numbers.tobytes()

    def _store(self, frame: bytes) -> None:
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


def _map(descriptor: int) -> mmap.mmap:
    """Maps shared memory, and closes its descriptor."""
    mapped = mmap.mmap(descriptor, 0)
    os.close(descriptor)
    return mapped
