"""Warns of files that a function writes in its job's folder or beside its modules, where nobody sees them."""

import contextlib
import itertools
import os
import sys

from ._warn import ShortList

#: The look is made after every chunk, so it goes into no more sent folders than this.
_MOST_FOLDERS = 20
_NAMED_FILES = 5
_UNWATCHED = ("__pycache__", "cloudpickle")


class StrayFiles:
    def __init__(self, job_folder: str) -> None:
        self._job_folder = job_folder
        #: The names that are known, by folder.
        self._names: dict[str, set[str]] = {}
        self._has_warned = False
        self.watch(job_folder)

    def watch(self, top: str) -> None:
        """Takes what this folder holds now as known."""
        for folder, folders, files in itertools.islice(os.walk(top), _MOST_FOLDERS):
            self._names[folder] = {*folders, *files, "__pycache__"}
            folders[:] = [name for name in folders if name not in _UNWATCHED]

    def warn_of_new(self) -> None:
        """It does so once, since a function that writes one file writes many."""
        if self._has_warned:
            return
        new = ShortList(_NAMED_FILES)
        for folder, known in self._names.items():
            with contextlib.suppress(OSError):
                for name in sorted(set(os.listdir(folder)) - known):
                    new.add(os.path.relpath(os.path.join(folder, name), self._job_folder).removeprefix("../"))
        if new:
            self._has_warned = True
            print(
                f"paceline: the function wrote {new} in a temporary folder on its worker, which will be "
                "removed; return the data, or write it to a shared disk",
                file=sys.stderr,
            )
