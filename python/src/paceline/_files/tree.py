"""Finds what there is to send of a file or a folder. `files=` and `transfer=True` share these rules.

Links are followed, so a worker gets ordinary files.
"""

import os
import posixpath
import stat
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from .. import _stop
from . import names

#: The most files and empty folders of one item, and of all a job's `files`.
MAX_FILES = 10_000
PYTHON_CACHE = "__pycache__"
GIT_FOLDER = ".git"
_REASONS_BY_NAME = {PYTHON_CACHE: "Python's cache", GIT_FOLDER: "git's own data"}

#: Gets the name of something that is left out, and what that thing is.
OnLeftOut = Callable[[str, str], None]


@dataclass
class Found:
    """A file, or a folder that has nothing to send in it."""

    #: Its path in the folder that the job runs in. It is empty for that folder itself.
    name: str
    #: Its path on this machine.
    path: str
    info: os.stat_result

    @property
    def is_folder(self) -> bool:
        return stat.S_ISDIR(self.info.st_mode)

    @property
    def is_file(self) -> bool:
        return stat.S_ISREG(self.info.st_mode)

    def add_to(self, files: dict[str, Any], content: dict[str, Any]) -> None:
        """Adds it to a job's `files`. `content` has the fields that give a file's bytes."""
        entry: dict[str, Any] = {"folder": True} if self.is_folder else dict(content)
        # Without this field, the worker goes by whether the file starts with `#!`.
        if not self.is_folder and self.info.st_mode & stat.S_IXUSR:
            entry["executable"] = True
        name = names.to_api(self.name)
        if isinstance(name, str):
            files[name] = entry
            return
        entry["name"] = name
        # No real name starts with a slash, so this key is no other file's.
        files[f"/{names.bytes_of(self.name)!r}"] = entry


def find(name: str, path: str, unsent_names: Collection[str], on_left_out: OnLeftOut) -> list[Found]:
    """All that is to be sent of `path`, under `name`. Inside it, the `unsent_names` are left out."""
    search = _Search(unsent_names, on_left_out)
    search.visit(Found(name, path, os.stat(path)))
    if len(search.found) > MAX_FILES:
        raise ValueError(f"{path!r} has more than {MAX_FILES} files; pack them in an archive")
    return search.found


class _Search:
    def __init__(self, unsent_names: Collection[str], on_left_out: OnLeftOut) -> None:
        self.found: list[Found] = []
        self._unsent_names = unsent_names
        self._on_left_out = on_left_out
        #: The folders that are being read, outermost first.
        self._parents: list[Found] = []

    def visit(self, found: Found) -> None:
        is_run_folder = found.is_folder and not found.name
        if not is_run_folder:
            names.check(found.name)
        count_before = len(self.found)
        if found.is_folder:
            self._parents.append(found)
            self._visit_children(found)
            self._parents.pop()
        # A folder is listed only if nothing in it is.
        if len(self.found) == count_before and not is_run_folder:
            self.found.append(found)

    def _visit_children(self, folder: Found) -> None:
        for file_name in sorted(os.listdir(folder.path)):
            _stop.check()
            if len(self.found) > MAX_FILES:
                return
            name = posixpath.join(folder.name, file_name)
            path = os.path.join(folder.path, file_name)
            try:
                child = Found(name, path, os.stat(path))
            except OSError:
                if not os.path.islink(path):
                    raise
                self._on_left_out(name, "a link that leads nowhere")
                continue
            if reason := self._reason_to_leave_out(file_name, child):
                self._on_left_out(name, reason)
            else:
                self.visit(child)

    def _reason_to_leave_out(self, file_name: str, child: Found) -> str | None:
        if file_name in self._unsent_names:
            return _REASONS_BY_NAME[file_name]
        if file_name.startswith(".paceline-") and file_name.endswith(".partial"):
            return "a returned file that has not arrived whole"
        if child.is_file:
            return None
        if not child.is_folder:
            return "a pipe, a socket or a device"
        if any(os.path.samestat(child.info, parent.info) for parent in self._parents):
            return "a link to a folder that holds it"
        return None
