"""Tells whether a warm interpreter would still do what a new one would."""

import os
import sys
import sysconfig
from types import ModuleType

#: The folders of the standard library and of installed packages.
_INSTALLED = tuple({sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib", "platlib")})


class Watch:
    """Watches the files that a job sent, and the imported modules that are not installed packages."""

    def __init__(self, files: str) -> None:
        #: What each watched file was like when it was first seen, by path.
        self._stamps: dict[str, tuple[int, int] | None] = {}
        #: How many modules there were at the last look.
        self._module_count = 0
        for folder, _, names in os.walk(files):
            for name in names:
                path = os.path.join(folder, name)
                self._stamps[path] = _stamp(path)

    def note_imports(self) -> None:
        """Starts to watch the modules that have been imported since the last call."""
        if len(sys.modules) == self._module_count:
            return
        self._module_count = len(sys.modules)
        for name, module in list(sys.modules.items()):
            # An ordinary look at an attribute would make a lazy module load itself.
            if type(module) is not ModuleType or name.partition(".")[0] == __package__:
                continue
            path = vars(module).get("__file__")
            if isinstance(path, str) and not path.startswith(_INSTALLED) and path not in self._stamps:
                self._stamps[path] = _stamp(path)

    def has_changed(self) -> bool:
        return any(_stamp(path) != stamp for path, stamp in self._stamps.items())


def _stamp(path: str) -> tuple[int, int] | None:
    """A file's time of change and its size, or `None` if it is gone."""
    try:
        found = os.stat(path)
    except OSError:
        return None
    return found.st_mtime_ns, found.st_size
