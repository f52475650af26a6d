"""What a packed value's pickle calls when it is loaded."""

import os
from collections.abc import Callable
from typing import Any

from . import body, script
from .body import Body
from .sources import Piece

#: A file's device and inode, and the boot of the machine that has it.
FileIdentity = tuple[int, int, str]


def load(definitions: Piece | None, value: Body, is_writable: bool = True) -> Any:
    if definitions is not None:
        script.apply(definitions)
    return body.load(value, is_writable)


def manager_proxy(rebuild: Callable[..., Any], *arguments: Any) -> Any:
    """An object of the caller's `multiprocessing.Manager`."""
    try:
        return rebuild(*arguments)
    except OSError as error:
        raise ConnectionError(
            "an object of a multiprocessing.Manager works only on its caller's machine, while the manager "
            "runs; return the values, or use xcom_push and xcom_pull"
        ) from error


def identity_of_file(path: str) -> FileIdentity | None:
    try:
        found = os.stat(path)
    except OSError:
        return None
    try:
        with open("/proc/sys/kernel/random/boot_id") as file:
            machine = file.read()
    except OSError:
        import socket

        machine = socket.gethostname()
    return found.st_dev, found.st_ino, machine


def shared_memmap(path: str, identity: FileIdentity, layout: dict[str, Any], copy: Any) -> Any:
    """The caller's writable `numpy.memmap`. On another machine it is a copy that refuses to be written to."""
    import numpy

    if identity_of_file(path) == identity:
        file = numpy.memmap(path, dtype=numpy.uint8, mode="r+")
        array = numpy.ndarray.__new__(numpy.memmap, buffer=file, **layout)
        vars(array).update(_mmap=vars(file)["_mmap"], filename=path, offset=layout["offset"], mode="r+")
        return array
    if copy is None:
        raise OSError(f"the numpy.memmap of {path} cannot be opened: the file is gone, or is another")
    copy.flags.writeable = False
    return copy
