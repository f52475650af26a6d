"""A file that gets its name only when all of it is written, so that a part never passes for the whole."""

import contextlib
import os
import shutil
from collections.abc import Iterable
from pathlib import Path

from . import _waiting
from ._paths import writing_to


def save(path: str | os.PathLike[str], blocks: Iterable[bytes]) -> None:
    """If `blocks` raises, a file that was there stays as it was, or is empty if it cannot be replaced."""
    if not _can_be_replaced(Path(path).absolute()):
        # Writing to a pipe blocks for as long as its reader likes.
        _waiting.off_loop(lambda: _save_in_place(path, blocks))
        return
    # A link stays, and the file that it leads to is replaced.
    target = Path(path).resolve()
    partial = target.with_name(f".paceline-{os.urandom(6).hex()}.partial")
    try:
        with writing_to(target), partial.open("xb") as file:
            if target.exists():
                shutil.copymode(target, partial)
            file.writelines(blocks)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _can_be_replaced(path: Path) -> bool:
    # A name such as /dev/stdout may lead to a file that the shell has open.
    if path.is_relative_to("/dev/fd") or path == Path("/dev/stdout"):
        return False
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        return False
    return os.access(path.resolve().parent, os.W_OK)


def _save_in_place(path: str | os.PathLike[str], blocks: Iterable[bytes]) -> None:
    with writing_to(path), open(path, "wb") as file:
        try:
            file.writelines(blocks)
        except BaseException:
            # This fails for a device or a pipe, which keeps nothing anyway.
            with contextlib.suppress(OSError):
                file.truncate(0)
            raise
