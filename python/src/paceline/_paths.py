"""Names the path in those errors of the operating system that come without one."""

import contextlib
import errno
import os
import tempfile
from collections.abc import Iterator

from ._errors import PacelineError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def current_folder() -> str:
    try:
        return os.getcwd()
    except FileNotFoundError:
        raise PacelineError("the job needs the current folder, which has been deleted") from None


@contextlib.contextmanager
def writing_to(path: str | os.PathLike[str] | None) -> Iterator[None]:
    """Within this, a write that finds no room names `path`. `None` stands for the temporary folder."""
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM and error.filename is None:
            error.filename = tempfile.gettempdir() if path is None else os.fspath(path)
        raise
