"""The folder that returned files go into. A file appears there whole, and never lands outside it.

Where its name is taken, it is saved beside that with `.returned` in its name.
"""

import contextlib
import filecmp
import functools
import itertools
import os
import stat
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import _stop, _waiting
from .._paths import writing_to
from .._platform import IS_WINDOWS
from . import names, windows_names
from .content import FileContent
from .renames import Obstacle, Renames


@dataclass
class ReturnedFile:
    name: str
    size: int
    is_executable: bool
    #: In seconds since 1970.
    modified: int
    #: `None` for a file that is packed with the other small files of its chunk.
    upload_id: str | None
    #: The name that the command gave it, if an earlier file has that.
    renamed_from: str | None

    @classmethod
    def from_api(cls, fields: dict[str, Any]) -> "ReturnedFile":
        renamed_from = fields.get("renamed_from")
        return cls(
            name=names.from_api(fields["name"]),
            size=fields["bytes"],
            is_executable=fields["executable"],
            modified=fields["modified"],
            upload_id=fields.get("upload_id"),
            renamed_from=names.from_api(renamed_from) if renamed_from else None,
        )


@dataclass
class _Place:
    """A path in the target folder."""

    #: Relative to the target folder.
    path: Path
    #: Why it is not the path that was wanted, if it is not.
    obstacle: Obstacle | None


class Target:
    """Threads may share one."""

    def __init__(self, folder: Path, overwrites: bool) -> None:
        self.folder = folder.absolute()
        self.renames = Renames()
        self.first_failure: Exception | None = None
        self.failure_count = 0
        self._overwrites = overwrites
        #: With `overwrites`, the device and the inode of each saved file. No other replaces one.
        self._saved: set[tuple[int, int]] = set()
        self._lock = threading.Lock()
        #: The hidden files that are being written.
        self._partial_files: set[Path] = set()

    def save(self, file: ReturnedFile, blocks: Iterable[bytes], sha256: Callable[[], str] | None) -> Path:
        """Gives its path, relative to the folder. No block is read if `sha256` shows that it is there."""
        place = self._place_for(file)
        if sha256 is None or not _has_hash(self.folder / place.path, file.size, sha256):
            with self._partial_file(file, place, blocks) as partial:
                place = self._publish(partial, place)
        elif self._overwrites:
            self._saved.add(_identity(os.stat(self.folder / place.path)))
        if place.obstacle:
            self.renames.add(file.renamed_from or file.name, str(place.path), place.obstacle)
        return place.path

    def make_empty_folder(self, name: str) -> None:
        wanted = _allowed_place(name)
        place = self._make_folders(wanted.path)
        if obstacle := wanted.obstacle or place.obstacle:
            self.renames.add(name, str(place.path), obstacle)

    def add_failure(self, error: Exception) -> None:
        with self._lock:
            self.first_failure = self.first_failure or error
            self.failure_count += 1

    def remove_partial_files(self) -> None:
        """A thread that waits for the network may not get to remove its own before the program exits."""
        for partial in self._partial_files.copy():
            # Windows deletes no file that is open. Its thread may still do so.
            with contextlib.suppress(PermissionError):
                partial.unlink(missing_ok=True)

    def _place_for(self, file: ReturnedFile) -> _Place:
        """Makes the folders that are to hold a file."""
        wanted = _allowed_place(file.name)
        parent = self._make_folders(wanted.path.parent)
        obstacle = wanted.obstacle or parent.obstacle
        if obstacle is None and file.renamed_from:
            obstacle = Obstacle.EARLIER_ITEM
        return _Place(parent.path / wanted.path.name, obstacle)

    def _make_folders(self, wanted: Path) -> _Place:
        """Gives the folder that stands for `wanted`."""
        self.folder.mkdir(parents=True, exist_ok=True)
        made = _Place(Path(), None)
        for part in wanted.parts:
            for candidate in _candidates(made.path / part):
                obstacle = self._make_folder(self.folder / candidate)
                if obstacle is None:
                    made.path = candidate
                    break
                made.obstacle = made.obstacle or obstacle
        return made

    def _make_folder(self, path: Path) -> Obstacle | None:
        """A link will do for a folder if it stays within the target."""
        with contextlib.suppress(FileExistsError):
            path.mkdir()
        if not os.path.isdir(path):
            return Obstacle.EXISTING_FILE
        # On Windows, a junction leads elsewhere too, and does not count as a link.
        may_be_link = IS_WINDOWS or path.is_symlink()
        if may_be_link and not path.resolve().is_relative_to(self.folder.resolve()):
            return Obstacle.LINK_OUT_OF_FOLDER
        return None

    @contextlib.contextmanager
    def _partial_file(self, file: ReturnedFile, place: _Place, blocks: Iterable[bytes]) -> Iterator[Path]:
        """Writes the file under a hidden name beside its place. That name is gone afterwards."""
        partial = self.folder / place.path.with_name(f".paceline-{os.urandom(6).hex()}.partial")
        # The umask takes its part of this away.
        mode = 0o777 if file.is_executable else 0o666
        self._partial_files.add(partial)
        try:
            _stop.check()
            opener = functools.partial(os.open, mode=mode)
            with writing_to(self.folder / place.path), open(partial, "xb", opener=opener) as out:
                out.writelines(blocks)
            # Some file systems keep no times.
            with contextlib.suppress(OSError, OverflowError):
                os.utime(partial, (file.modified, file.modified))
            yield partial
        finally:
            partial.unlink(missing_ok=True)
            self._partial_files.discard(partial)

    def _publish(self, partial: Path, place: _Place) -> _Place:
        """Gives a whole file the first name that is free, or that has the same content already."""
        obstacle = place.obstacle
        for candidate in _candidates(place.path):
            path = self.folder / candidate
            if self._overwrites and candidate == place.path and self._replace(partial, path):
                break
            if _take_free_name(partial, path) or _has_same_content(path, partial):
                break
            obstacle = Obstacle.EXISTING_FILE
        return _Place(candidate, obstacle)

    def _replace(self, partial: Path, path: Path) -> bool:
        """Replaces what is at `path`, unless that is a folder, or a file that this has saved."""
        with self._lock:
            with contextlib.suppress(FileNotFoundError):
                found = os.lstat(path)
                if stat.S_ISDIR(found.st_mode) or _identity(found) in self._saved:
                    return False
            self._saved.add(_identity(os.stat(partial)))
            partial.replace(path)
        return True


def _allowed_place(name: str) -> _Place:
    """The path that a returned name gets on this system, if nothing else is there."""
    names.check(name)
    allowed = windows_names.safe(name) if IS_WINDOWS else name
    return _Place(Path(allowed), None if allowed == name else Obstacle.NOT_FOR_WINDOWS)


def _identity(info: os.stat_result) -> tuple[int, int]:
    return info.st_dev, info.st_ino


def _take_free_name(partial: Path, path: Path) -> bool:
    try:
        # Unlike a rename, this never replaces a file, even one that has only just appeared.
        os.link(partial, path)
    except FileExistsError:
        return False
    except OSError:
        # Some file systems have no hard links.
        if os.path.lexists(path):
            return False
        partial.rename(path)
    return True


def _candidates(path: Path) -> Iterator[Path]:
    """The path itself, and then those to use in its place: `a.returned.txt`, `a.returned-2.txt` and so on."""
    yield path
    yield path.with_name(names.with_tag(path.name, "returned"))
    for number in itertools.count(2):
        yield path.with_name(names.with_tag(path.name, f"returned-{number}"))


def _has_hash(path: Path, size: int, sha256: Callable[[], str]) -> bool:
    """The hashes are taken only if the size is right."""
    try:
        if not path.is_file() or path.stat().st_size != size:
            return False
        found = FileContent(str(path)).sha256
    except OSError:
        return False
    return found == sha256()


def _has_same_content(path: Path, partial: Path) -> bool:
    try:
        return _waiting.off_loop(lambda: filecmp.cmp(path, partial, shallow=False))
    except OSError:
        return False
