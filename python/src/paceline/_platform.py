"""What differs between Unix and Windows. A client runs on both, and a worker only on Unix."""

import os
import sys
from collections.abc import Callable

IS_WINDOWS = sys.platform == "win32"
#: On Windows, Ctrl-C does not end a wait for a socket or a lock. So a long wait is made of steps this long.
WAIT_STEP_SECONDS = 0.2


def call_in_forked_child(function: Callable[[], object]) -> None:
    """Has each child call the function just after its fork. Windows has no forks."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=function)


def with_slashes(path: str) -> str:
    """A path of this machine, with the separator that workers and zips use."""
    return path.replace("\\", "/") if IS_WINDOWS else path


def path_of_file_url(url: str) -> str:
    """The path on this machine that a `file:` URL names."""
    from urllib.parse import unquote, urlsplit

    parts = urlsplit(url)
    path = unquote(parts.path)
    if not IS_WINDOWS:
        return path
    if parts.netloc not in ("", "localhost"):
        return f"//{parts.netloc}{path}"
    has_drive = path[2:3] == ":"
    return path[1:] if has_drive else path
