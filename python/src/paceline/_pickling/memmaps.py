"""Pickles a `numpy.memmap` so that what is written to it is never lost without a word."""

import os
import sys
from typing import Any

from .._warn import warn
from . import loading
from .portable import Later, Reduced


def reduce(array: Any, shares_file: bool, is_fleet_local: bool) -> Reduced:
    """With `shares_file`, a writable memmap is the same file on this machine, and a read-only copy elsewhere.

    It gives `NotImplemented` for an array that is in no file.
    """
    numpy = sys.modules.get("numpy")
    if numpy is None or type(array) not in (numpy.ndarray, numpy.memmap):
        return NotImplemented
    mapped = _memmap_below(array, numpy)
    is_writable = mapped is not None and mapped.mode in ("r+", "w+") and array.flags.writeable and array.size
    if not is_writable or not shares_file:
        # NumPy keeps only a plain array's memory out of the pickle.
        return NotImplemented if type(array) is numpy.ndarray else _reduce_as_plain(array, numpy)

    path = os.fspath(mapped.filename or "")
    identity = loading.identity_of_file(path)
    if identity is None:
        warn("a numpy.memmap whose file has no name is sent as a read-only copy")
        return loading.shared_memmap, (path, (0, 0, ""), {}, numpy.array(array))
    copy = None
    if not is_fleet_local:
        warn(
            f"the numpy.memmap of {path} can be written to only by workers on this machine, and the others "
            "get a read-only copy; return the values, or open it with mode='r'"
        )
        copy = numpy.array(array)
    offset = mapped.offset + _address_of(array) - _address_of(mapped)
    layout = {"shape": array.shape, "dtype": array.dtype, "offset": offset, "strides": array.strides}
    return loading.shared_memmap, (path, identity, layout, copy)


def _reduce_as_plain(array: Any, numpy: Any) -> Reduced:
    function, arguments, *state = array.view(numpy.ndarray).__reduce_ex__(5)
    if state:
        return NotImplemented
    return numpy.ndarray.view, (Later(function, *arguments), numpy.memmap)


def _memmap_below(array: Any, numpy: Any) -> Any:
    """The memmap that an array is a view of.

    Only the one that holds the mapping itself has the true `offset`.
    """
    while isinstance(array.base, numpy.ndarray):
        array = array.base
    return array if isinstance(array, numpy.memmap) and array.base is not None else None


def _address_of(array: Any) -> int:
    return int(array.__array_interface__["data"][0])
