"""Tells whether a module's source is still what this process has imported."""

import enum
import functools
import os
import sys
import time
from importlib.util import cache_from_source

from .._import_time import PACKAGE_IMPORTED_AT


class Source(enum.Enum):
    AS_IMPORTED = enum.auto()
    EDITED = enum.auto()
    #: It was written while this process ran, and nothing shows whether that was before its import or after.
    IN_DOUBT = enum.auto()


def state_of(path: str) -> Source:
    """An import leaves a `.pyc` that is newer than its source, unless it may not or cannot write one."""
    written_at = _modified_at(path)
    if written_at is None:
        return Source.AS_IMPORTED
    compiled_at = _modified_at(cache_from_source(path))
    if compiled_at is not None and compiled_at >= written_at:
        return Source.AS_IMPORTED
    if compiled_at is not None and not sys.dont_write_bytecode:
        return Source.EDITED
    return Source.AS_IMPORTED if written_at <= _process_started_at() else Source.IN_DOUBT


def _modified_at(path: str) -> float | None:
    try:
        return os.stat(path).st_mtime
    except OSError:
        return None


@functools.cache
def _process_started_at() -> float:
    """In seconds since 1970. Where the system does not say, this package's import stands in for it."""
    if sys.platform != "linux" or not hasattr(time, "clock_gettime"):
        return PACKAGE_IMPORTED_AT
    try:
        with open("/proc/self/stat", "rb") as file:
            fields_after_name = file.read().rpartition(b")")[2].split()
    except OSError:
        return PACKAGE_IMPORTED_AT
    # The start is in whole clock ticks since the boot, rounded down.
    ticks = int(fields_after_name[19]) + 1
    age = time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
    # A forked child has modules from before its own start.
    return min(time.time() - age, PACKAGE_IMPORTED_AT)
