"""Lists the files of a module or a package, on the disk or in a zip."""

import os
import stat
import zipfile
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO

from .._platform import with_slashes
from .._stamps import Watched

#: After this many entries of one package, only its code is looked for.
MOST_ENTRIES = 20_000

_CODE_SUFFIXES = (".py", ".pyc", ".so")
#: What tools leave in a project. Nobody expects these to travel, so no warning names them.
_TOOL_FOLDERS = {
    *("__pycache__", ".git", ".hg", ".svn", ".bzr", ".jj", ".tox", ".nox", ".idea", ".vscode"),
    *(".mypy_cache", ".pytest_cache", ".ruff_cache", ".hypothesis", ".ipynb_checkpoints", ".DS_Store"),
}
_EDITORS_SUFFIXES = (".swp", ".swo", "~")
#: A folder that holds one of these is a virtual environment, a conda environment or a cache.
_FOLDER_MARKERS = {"pyvenv.cfg", "conda-meta", "CACHEDIR.TAG"}


@dataclass(frozen=True)
class File:
    #: The file on the disk, which for a member of a zip is that zip.
    path: str
    size: int
    is_executable: bool = False
    #: Its name in the zip that it is in, if any.
    member: str | None = None

    @classmethod
    def at(cls, path: str, info: os.stat_result) -> "File":
        return cls(path, info.st_size, bool(info.st_mode & stat.S_IXUSR))

    def open(self) -> IO[bytes]:
        if self.member is None:
            return open(self.path, "rb")
        # An open member keeps its zip's file open.
        with zipfile.ZipFile(self.path) as archive:
            return archive.open(self.member)


@dataclass
class Contents:
    """Every name here is a path in the zip that is sent."""

    files: dict[str, File] = field(default_factory=dict)
    empty_folders: set[str] = field(default_factory=set)
    #: The folders that were listed, by their paths on the disk.
    folders: dict[str, Watched] = field(default_factory=dict)
    #: Why each of these is not sent.
    left_out: dict[str, str] = field(default_factory=dict)

    def add(self, name: str, path: str) -> None:
        """Adds a file, or all that a folder holds. Of two files with one name, the first stays."""
        if os.path.isdir(path):
            _Walk(self).run(name, path)
        elif os.path.isfile(path):
            self.files.setdefault(name, File.at(path, os.stat(path)))
        elif archive := _zip_above(path):
            self._add_from_zip(name, archive, with_slashes(os.path.relpath(path, archive)))

    def update(self, other: "Contents") -> None:
        for name, file in other.files.items():
            self.files.setdefault(name, file)
        self.empty_folders |= other.empty_folders
        self.folders |= other.folders
        self.left_out |= other.left_out

    def _add_from_zip(self, name: str, archive_path: str, inner: str) -> None:
        with zipfile.ZipFile(archive_path) as archive:
            members = archive.infolist()
        for member in members:
            is_inside = member.filename == inner or member.filename.startswith(f"{inner}/")
            if is_inside and not member.is_dir() and "__pycache__/" not in member.filename:
                file = File(archive_path, member.file_size, member=member.filename)
                self.files.setdefault(name + member.filename.removeprefix(inner), file)


def is_code(name: str) -> bool:
    return name.endswith(_CODE_SUFFIXES)


@dataclass
class _Folder:
    name: str
    path: str
    #: The device and the inode of this folder and of those above it.
    ancestors: frozenset[tuple[int, int]]


class _Walk:
    """Goes through one package, nearest folders first. Links are followed."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        self._entry_count = 0

    def run(self, name: str, path: str) -> None:
        info = os.stat(path)
        pending = deque([_Folder(name, path, frozenset({(info.st_dev, info.st_ino)}))])
        while pending:
            pending += self._visit(pending.popleft())

    def _visit(self, folder: _Folder) -> Iterator[_Folder]:
        """Adds a folder's files, and gives its folders."""
        for entry in self._entries_of(folder):
            name = f"{folder.name}/{entry}"
            path = os.path.join(folder.path, entry)
            try:
                info = os.stat(path)
            except OSError as error:
                reason = "a link that leads nowhere" if os.path.islink(path) else str(error.strerror)
                self._contents.left_out[name] = reason
                continue
            identity = (info.st_dev, info.st_ino)
            if not _is_utf8(entry):
                self._contents.left_out[name] = "its name is not UTF-8"
            elif stat.S_ISREG(info.st_mode):
                self._contents.files.setdefault(name, File.at(path, info))
            elif not stat.S_ISDIR(info.st_mode):
                self._contents.left_out[name] = "a pipe, a socket or a device"
            elif identity in folder.ancestors:
                self._contents.left_out[name] = "a link to a folder that holds it"
            else:
                yield _Folder(name, path, folder.ancestors | {identity})

    def _entries_of(self, folder: _Folder) -> list[str]:
        is_top = len(folder.ancestors) == 1
        if self._entry_count > MOST_ENTRIES and not _is_package(folder.path):
            self._contents.left_out[f"{folder.name}/"] = "the package has too many files"
            return []
        watched = Watched(folder.path)
        try:
            entries = os.listdir(folder.path)
        except OSError as error:
            self._contents.left_out[f"{folder.name}/"] = str(error.strerror)
            return []
        if not is_top and _FOLDER_MARKERS.intersection(entries):
            return []

        entries = sorted(entry for entry in entries if not _is_left_by_tool(entry))
        self._contents.folders[folder.path] = watched
        if not entries:
            self._contents.empty_folders.add(folder.name)
        if self._entry_count + len(entries) > MOST_ENTRIES:
            self._contents.left_out[f"the data in {folder.name}/"] = "the package has too many files"
            entries = [entry for entry in entries if _is_importable(folder.path, entry)]
        self._entry_count += len(entries)
        return entries


def _is_left_by_tool(entry: str) -> bool:
    return entry in _TOOL_FOLDERS or entry.endswith(_EDITORS_SUFFIXES) or entry.startswith(".#")


def _is_package(folder: str) -> bool:
    return os.path.exists(os.path.join(folder, "__init__.py"))


def _is_importable(folder: str, entry: str) -> bool:
    return is_code(entry) or (entry.isidentifier() and _is_package(os.path.join(folder, entry)))


def _is_utf8(name: str) -> bool:
    """A zip holds no other names. Python gives each byte that is not UTF-8 as a lone surrogate."""
    return not any("\ud800" <= character <= "\udfff" for character in name)


def _zip_above(path: str) -> str | None:
    while not os.path.exists(path):
        parent = os.path.dirname(path)
        # On Windows even the top may be missing, as with a drive that is unplugged.
        if parent == path:
            return None
        path = parent
    return path if os.path.isfile(path) and zipfile.is_zipfile(path) else None
