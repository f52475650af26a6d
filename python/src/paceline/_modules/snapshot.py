"""The own modules at one moment: which files to send, and whether that is still so."""

import os
import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

import cloudpickle

from . import scan
from .contents import Contents, File, is_code
from .locate import Location, attributes_of, locate
from .search import Search, source_of

#: The most that is sent. Code goes first, and then data, from the smallest file up.
MOST_BYTES = 128 << 20
MOST_FILES = 20_000


class _Loaded(NamedTuple):
    """An own module as it was loaded. Reloading it gives it a new spec."""

    name: str
    module: object
    attributes: dict[str, Any]
    spec: object


class Snapshot:
    """The modules that jobs import, those that are loaded, and those that the `earlier` snapshot had."""

    def __init__(self, imported: Iterable[str], earlier: "Snapshot | None") -> None:
        self.imported = frozenset(imported)
        self._search_path = list(sys.path)
        modules = sys.modules.copy()
        self._module_names = set(modules)

        earlier_locations = earlier.locations if earlier else {}
        search = Search(earlier_locations)
        search.follow(self.imported)
        needed = {"cloudpickle", *search.packages}
        search.follow([*modules, *earlier_locations, *_imports_of_script(search)])
        self.locations: dict[str, Location] = search.locations
        self._not_found = search.not_found
        self._loaded = [
            _Loaded(name, module, attributes_of(module), attributes_of(module).get("__spec__"))
            for name, module in modules.items()
            if name.partition(".")[0] in search.packages
        ]

        self.contents = Contents()
        self.contents.add("cloudpickle", os.path.dirname(cloudpickle.__file__))
        # Without any own modules, a look at the files then costs nothing.
        self.contents.folders.clear()
        for name in sorted(search.packages):
            self.contents.update(search.packages[name])
        _leave_out_windows_modules(self.contents)
        _keep_within_limits(self.contents, needed)

    def has_same_modules(self) -> bool:
        """Whether nothing has been imported, reloaded or removed. It is quick, and touches no file."""
        modules = sys.modules
        if len(modules) != len(self._module_names) or sys.path != self._search_path:
            return False
        for name, module, attributes, spec in self._loaded:
            if modules.get(name) is not module or attributes.get("__spec__") is not spec:
                return False
        return True

    def has_same_files(self) -> bool:
        """Whether a new search would find files of the same names. It does not compare their content."""
        if not self._module_names.issuperset(list(sys.modules)):
            return False
        if any(folder.has_changed() for folder in self.contents.folders.values()):
            return False
        return not any(locate(name) for name in self._not_found)


def top_level_of(file_name: str) -> str:
    """The package or the module that a file of the zip belongs to."""
    return file_name.partition("/")[0].partition(".")[0]


def _imports_of_script(search: Search) -> frozenset[str]:
    """With these, the first zip already has what the script imports later, so it need not change."""
    script = attributes_of(sys.modules.get("__main__"))
    path = script.get("__file__")
    if not isinstance(path, str) or not os.path.isfile(path) or not search.is_own(os.path.abspath(path)):
        return frozenset()
    return scan.imports_of(source_of(File(path, size=0)), script.get("__package__") or "")


def _leave_out_windows_modules(contents: Contents) -> None:
    for name in [name for name in contents.files if name.endswith(".pyd")]:
        del contents.files[name]
        contents.left_out[name] = "it is compiled for Windows"


def _keep_within_limits(contents: Contents, needed: set[str]) -> None:
    """The packages that jobs are known to need go before those that are sent just in case."""

    def rank(name: str) -> tuple[bool, bool, int, str]:
        return not is_code(name), top_level_of(name) not in needed, contents.files[name].size, name

    kept_bytes = 0
    kept_files = 0
    for name in sorted(contents.files, key=rank):
        size = contents.files[name].size
        if kept_bytes + size <= MOST_BYTES and kept_files < MOST_FILES:
            kept_bytes += size
            kept_files += 1
        else:
            del contents.files[name]
            contents.left_out[name] = f"modules may take {MOST_BYTES >> 20} MiB in {MOST_FILES} files"
