"""Tells the exceptions that show a lack on this machine from those that the function would raise anywhere."""

import errno
import subprocess
import traceback

#: What a shell exits with when it cannot run a program, and when it cannot find one.
_CANNOT_START = (126, 127)
#: How a program ends of SIGHUP or SIGTERM, as when its machine shuts down: killed, or by its own exit.
_SHUT_DOWN = (-1, -15, 129, 143)
_FULL_DISK = (errno.ENOSPC, errno.EDQUOT)
#: How far a chain of causes is followed.
_MAX_CAUSES = 16


def points_at_worker(error: BaseException) -> bool:
    """Whether it or a cause of it shows a missing library or program, a full disk or a shutdown."""
    cause: BaseException | None = error
    for _ in range(_MAX_CAUSES):
        if cause is None:
            break
        if _shows_a_lack(cause):
            return True
        cause = cause.__cause__ or cause.__context__
    return False


def _shows_a_lack(error: BaseException) -> bool:
    if isinstance(error, ImportError):
        return True
    if isinstance(error, subprocess.CalledProcessError):
        return error.returncode in _CANNOT_START + _SHUT_DOWN
    if not isinstance(error, OSError):
        return False
    # These modules raise an OSError when they cannot start a program or load a shared library.
    return error.errno in _FULL_DISK or _raising_module(error) in ("subprocess", "ctypes")


def _raising_module(error: BaseException) -> str | None:
    modules = [frame.f_globals.get("__name__") for frame, _ in traceback.walk_tb(error.__traceback__)]
    return modules[-1] if modules else None
