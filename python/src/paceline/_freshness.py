"""Tells whether a warm interpreter would still do what a new one would."""

import os
import sys
import sysconfig

_INSTALLED = tuple({sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib", "platlib")})


class Watch:
    """Watches the files that a job sent, and the imported modules that are not installed packages."""

    def __init__(self, files: str) -> None:
        sent = (os.path.join(folder, name) for folder, _, names in os.walk(files) for name in names)
        self._stamps = {path: _stamp(path) for path in sent}
        self._modules = 0

    def note_imports(self) -> None:
        if len(sys.modules) == self._modules:
            return
        self._modules = len(sys.modules)
        for name, module in list(sys.modules.items()):
            # An ordinary look at an attribute would make a lazy module load itself.
            is_plain = type(module) is type(sys) and name.partition(".")[0] != __package__
            path = vars(module).get("__file__") if is_plain else None
            if isinstance(path, str) and not path.startswith(_INSTALLED) and path not in self._stamps:
                self._stamps[path] = _stamp(path)

    def has_changed(self) -> bool:
        return any(_stamp(path) != stamp for path, stamp in self._stamps.items())


def _stamp(path: str) -> tuple[int, int] | None:
    try:
        found = os.stat(path)
    except OSError:
        return None
    return found.st_mtime_ns, found.st_size
