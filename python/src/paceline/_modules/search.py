"""Follows imports from module to module, and gathers those that are the user's own."""

import os
import sys
import zipfile
from collections.abc import Iterable, Mapping

from . import scan
from .contents import Contents, File, is_code
from .distributions import Distributions, Record
from .locate import Location, is_never_sent, locate


class Search:
    """One pass over the files as they are now."""

    def __init__(self, earlier: Mapping[str, Location]) -> None:
        """`earlier` says where modules were before, for those that an import would no longer find."""
        self._earlier = earlier
        self._distributions = Distributions()
        #: What there is to send, by top-level name, in the order in which it was found.
        self.packages: dict[str, Contents] = {}
        #: Where each own module or package is, except those that are inside another's folder.
        self.locations: dict[str, Location] = {}
        #: The top-level names that lead nowhere.
        self.not_found: set[str] = set()
        #: The top-level names that have been looked at, with whether anything below them can be own.
        self._may_hold_own: dict[str, bool] = {}
        self._seen_names: set[str] = set()
        self._scanned_files: set[str] = set()

    def follow(self, names: Iterable[str]) -> None:
        """Adds the own ones among these modules, whole, and then whatever any of their sources imports."""
        pending = sorted(names, reverse=True)
        while pending:
            name = pending.pop()
            if self._add(name):
                pending += sorted(self._new_imports(name.partition(".")[0]), reverse=True)

    def reach(self, names: Iterable[str]) -> set[str]:
        """Gives these names, and all that importing them may import through the own modules.

        Unlike `follow`, it reads only the sources on the way, and not such others as a package's tests.
        """
        reached: set[str] = set()
        pending = list(names)
        while pending:
            name = pending.pop()
            if name in reached:
                continue
            reached.add(name)
            self._add(name)
            pending += scan.with_parents(name)
            files = self.packages.get(name.partition(".")[0], Contents()).files
            stem = name.replace(".", "/")
            for source in (f"{stem}.py", f"{stem}/__init__.py"):
                if source in files:
                    pending += _imports_of(source, files[source])
        return reached

    def is_own(self, path: str) -> bool:
        return self._distributions.is_own(path)

    def has(self, name: str) -> bool:
        """Whether this module or package is among the files."""
        contents = self.packages.get(name.partition(".")[0])
        if contents is None:
            return False
        stem = name.replace(".", "/")
        if f"{stem}.py" in contents.files or f"{stem}/__init__.py" in contents.files:
            return True
        return any(file.startswith((f"{stem}/", f"{stem}.")) for file in contents.files)

    def _add(self, name: str) -> bool:
        """Adds a module and the packages above it. Gives whether that has found anything new."""
        top_level = name.partition(".")[0]
        has_found = False
        if top_level not in self._may_hold_own:
            has_found = self._add_top_level(top_level)
        if not self._may_hold_own[top_level]:
            return False
        for inner in scan.with_parents(name)[1:]:
            if inner not in self._seen_names:
                self._seen_names.add(inner)
                has_found |= self._add_if_elsewhere(inner)
        return has_found

    def _add_top_level(self, name: str) -> bool:
        self._may_hold_own[name] = False
        if not name or is_never_sent(name):
            return False
        location = locate(name) or self._earlier.get(name)
        if location is None:
            if name not in sys.modules and name not in sys.stdlib_module_names:
                self.not_found.add(name)
            return False
        has_found = self._add_own_parts(name, location)
        for record in self._distributions.installed_locally(name):
            has_found |= self._add_installed(name, location, record)
        self._may_hold_own[name] = has_found or location.is_namespace
        return has_found

    def _add_if_elsewhere(self, name: str) -> bool:
        """An editable install may keep a part of a package outside that package's folders."""
        location = locate(name)
        if location is None:
            return False
        parents = [self.locations[each] for each in scan.with_parents(name) if each in self.locations]
        folders = tuple(path + os.sep for parent in parents for path in parent.paths)
        if all(path.startswith(folders) for path in location.paths):
            return False
        return self._add_own_parts(name, location)

    def _add_own_parts(self, name: str, location: Location) -> bool:
        """A namespace package may have installed parts too, and those are not sent."""
        paths = [path for path in location.paths if self.is_own(path)]
        found = Contents()
        for path in paths:
            found.add(name.replace(".", "/") + ("" if location.is_package else _suffix_of(path)), path)
        if not found.files and not found.empty_folders:
            return False
        # Any folder can be imported, such as the output of a library that is not installed.
        is_mere_folder = location.is_namespace and not any(map(is_code, found.files))
        if is_mere_folder and name not in sys.modules:
            return False

        for path in paths:
            for record in self._distributions.editable_at(path):
                _add_metadata(found, record)
        self.locations[name] = location
        self.packages.setdefault(name.partition(".")[0], Contents()).update(found)
        return True

    def _add_installed(self, name: str, location: Location, record: Record) -> bool:
        """Adds all of a package that was installed from this machine, unless another module hides it."""
        folder = os.path.dirname(record.path)
        if not any(os.path.dirname(path) == folder for path in location.paths):
            return False
        contents = self.packages.setdefault(name, Contents())
        for file in record.files:
            contents.add(file, os.path.join(folder, file))
        _add_metadata(contents, record)
        return True

    def _new_imports(self, top_level: str) -> set[str]:
        names: set[str] = set()
        for name, file in self.packages[top_level].files.items():
            if name.endswith(".py") and name not in self._scanned_files:
                self._scanned_files.add(name)
                names |= _imports_of(name, file)
        return names


def source_of(file: File) -> bytes:
    """A file that cannot be read counts as empty here. It is named when the zip is made."""
    try:
        with file.open() as opened:
            return opened.read()
    except (OSError, KeyError, zipfile.BadZipFile):
        return b""


def _imports_of(name: str, file: File) -> frozenset[str]:
    package = name.rpartition("/")[0].replace("/", ".")
    return scan.imports_of(source_of(file), package)


def _add_metadata(contents: Contents, record: Record) -> None:
    for name, path in record.metadata().items():
        contents.add(name, path)


def _suffix_of(path: str) -> str:
    """A module that was loaded by its path may be in a file of any name."""
    if path.endswith((".so", ".pyd")):
        return "." + os.path.basename(path).partition(".")[2]
    return ".pyc" if path.endswith(".pyc") else ".py"
