"""Reads the list of a job's returned files, and downloads several of them at once."""

import contextlib
import functools
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from .. import _parallel
from .._errors import ApiError, PacelineError, Unreachable
from .._paths import writing_to
from .._warn import warn
from . import names
from .job_output import JobOutput, may_follow_restore
from .target import ReturnedFile, Target

_DOWNLOADS_AT_ONCE = 8
_MOST_READINGS = 10
_BLOCK_BYTES = 256 << 10
#: A larger pack of files waits on the disk until it is unpacked.
_PACK_BYTES_IN_MEMORY = 1 << 20

#: Makes one download, and gives the paths of the files that it has saved.
_Saving = Callable[[], list[Path]]


def save_files(output: JobOutput, folder: Path, overwrites: bool, follows: bool) -> list[Path]:
    """If a restore changes the list, it is read again. Files that are the same are not saved twice."""
    for _ in range(_MOST_READINGS - 1):
        try:
            return _save_listed(output, folder, overwrites, follows)
        except ApiError as error:
            if not may_follow_restore(error):
                raise
    return _save_listed(output, folder, overwrites, follows)


def _save_listed(output: JobOutput, folder: Path, overwrites: bool, follows: bool) -> list[Path]:
    """A file that cannot be saved holds up no other. The first such error is raised at the end."""
    target = Target(folder, overwrites)
    saved: list[Path] = []
    try:
        savings = _savings(output, target, follows)
        _parallel.for_each(lambda saving: saving(), savings, _DOWNLOADS_AT_ONCE, saved.extend)
    finally:
        target.remove_partial_files()
        target.renames.warn()
    for note in output.not_returned():
        warn(f"not returned: {note}")
    if target.failure_count > 1:
        warn(f"{target.failure_count} downloads or files could not be saved; the first error is raised")
    if target.first_failure is not None:
        raise target.first_failure
    return sorted(folder / path for path in saved)


def _savings(output: JobOutput, target: Target, follows: bool) -> Iterator[_Saving]:
    for chunk in output.files(follows):
        packed = []
        for file in map(ReturnedFile.from_api, chunk["files"]):
            if file.upload_id is None:
                packed.append(file)
            else:
                yield functools.partial(_save_large_file, output, target, file, file.upload_id)
        yield functools.partial(_save_pack, output, target, packed, chunk)


def _save_large_file(output: JobOutput, target: Target, file: ReturnedFile, upload_id: str) -> list[Path]:
    with _noting_failure(target):
        download = output.download(upload_id, file.size)
        return [target.save(file, download.blocks(), download.sha256)]
    return []


def _save_pack(
    output: JobOutput, target: Target, files: list[ReturnedFile], chunk: dict[str, Any]
) -> list[Path]:
    """Saves the small files and the empty folders of a chunk."""
    target.folder.mkdir(parents=True, exist_ok=True)
    saved = []
    folder = str(target.folder)
    with (
        _noting_failure(target),
        writing_to(folder),
        tempfile.SpooledTemporaryFile(_PACK_BYTES_IN_MEMORY, dir=folder) as pack,
    ):
        # No file appears before the hash of the whole pack has been checked.
        for block in output.blocks_of(chunk["content"]):
            pack.write(block)
        offset = 0
        for file in files:
            pack.seek(offset)
            offset += file.size
            with _noting_failure(target):
                saved.append(target.save(file, _next_blocks(pack, file), sha256=None))
    for name in chunk.get("folders", []):
        with _noting_failure(target):
            target.make_empty_folder(names.from_api(name))
    return saved


@contextlib.contextmanager
def _noting_failure(target: Target) -> Iterator[None]:
    """Lets only those errors through that the next file would meet too."""
    try:
        yield
    except Unreachable:
        raise
    except ApiError as error:
        if error.code != "damaged":
            raise
        target.add_failure(error)
    except OSError as error:
        target.add_failure(error)


def _next_blocks(pack: IO[bytes], file: ReturnedFile) -> Iterator[bytes]:
    bytes_left = file.size
    while bytes_left > 0:
        block = pack.read(min(bytes_left, _BLOCK_BYTES))
        if not block:
            raise PacelineError(f"the scheduler's copy of {file.name!r} is too short")
        bytes_left -= len(block)
        yield block
