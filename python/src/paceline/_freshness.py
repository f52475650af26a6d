"""Tells whether a warm interpreter would still do what a new one would.

It notes each module's file just before the module is loaded, and each name that an import looks for. Later
it can tell that a file has changed, or that an import would now find something else.
"""

import contextlib
import importlib
import os
import sys
from collections.abc import Sequence
from importlib.machinery import SourceFileLoader
from importlib.util import cache_from_source
from types import CodeType, ModuleType

from ._installed import is_in_site_packages, is_in_standard_library
from ._stamps import LookBudget, Stamp, Watched, stamp_of

#: What an installer adds to a folder, or removes from it, beside a package's code.
_INSTALL_RECORDS = (".dist-info", ".egg-info", ".egg-link", ".pth")
_SECOND_NS = 1_000_000_000

#: The folders that need no watching, each with a slash at its end.
_unchanging_folders = [os.path.dirname(__file__) + os.sep]


def never_changes(folder: str) -> None:
    """Spares a folder from being watched."""
    _unchanging_folders.append(os.path.join(folder, ""))


class Watch:
    """Watches the files that a job sent, the imported modules, and the folders that they come from.

    Make one for a process, before it imports users' code. It hooks into every later import.
    """

    def __init__(self, files: str) -> None:
        #: The sources that a user may edit, by path. They are few, so each check looks at them all.
        self._sources: dict[str, Watched] = {}
        #: The job's files, and modules that are not sources or not in a folder. Likewise.
        self._other_files: dict[str, Stamp | None] = {}
        #: Installed modules. They may be thousands, so they are looked at within a budget. An installer
        #: also changes their folder, and that is seen sooner.
        self._installed_files: dict[str, Stamp | None] = {}
        self._installed_budget = LookBudget()
        self._folders: dict[str, _Folder] = {}
        self._folders_budget = LookBudget()
        #: The names of the modules that `note_imports` has seen.
        self._seen_modules: set[str] = set()
        self._module_count = 0

        for folder, _, names in os.walk(files):
            if os.path.basename(folder) == "__pycache__":
                continue
            for name in names:
                path = os.path.join(folder, name)
                self._other_files[path] = stamp_of(path)
        for folder in sys.path:
            self._watch_folder(folder)
        self.note_imports()
        self._hook_into_imports()

    def note_imports(self) -> None:
        """Starts to watch the new modules that were not loaded from a source, such as compiled ones."""
        if len(sys.modules) == self._module_count:
            return
        modules = sys.modules.copy()
        self._module_count = len(modules)
        for name in modules.keys() - self._seen_modules:
            self._seen_modules.add(name)
            path = _file_of(modules[name])
            if path is not None and _may_change(path):
                self._watch_file(path, is_source=path.endswith(".py"))

    def has_changed(self) -> bool:
        # A thread that a function has left running may import meanwhile, so each loop is over a copy.
        if any(source.has_changed() for source in list(self._sources.values())):
            return True
        if _any_differs(self._other_files):
            return True
        return self._has_folder_changed() or self._has_installed_file_changed()

    def find_spec(self, name: str, path: Sequence[str] | None = None, target: object = None) -> None:
        """Python calls this first for each import. It only notes where the import is about to look."""
        for entry in sys.path if path is None else path:
            # An installer leaves its record at the top, so the folders of installed packages need no watch.
            if not isinstance(entry, str) or (path is not None and is_in_site_packages(entry)):
                continue
            if folder := self._watch_folder(entry):
                folder.sought[name.rpartition(".")[2]] = name

    def _hook_into_imports(self) -> None:
        """The loader is hooked, and not only the search, since a module may also be loaded by its path."""
        get_code = SourceFileLoader.get_code

        def watch_and_get_code(loader: SourceFileLoader, fullname: str) -> CodeType | None:
            path = os.fspath(loader.path)
            if _may_change(path):
                self._watch_file(path, is_source=True)
                if _may_have_stale_cache(path) and not _remove_cache(path):
                    return loader.source_to_code(loader.get_data(path), path)
            return get_code(loader, fullname)

        SourceFileLoader.get_code = watch_and_get_code  # type: ignore[method-assign, assignment]
        sys.meta_path.insert(0, self)

    def _watch_file(self, path: str, is_source: bool) -> None:
        path = os.path.abspath(path)
        if path in self._sources or path in self._other_files or path in self._installed_files:
            return
        if is_in_site_packages(path):
            self._installed_files[path] = stamp_of(path)
        elif is_source:
            self._sources[path] = Watched(path)
        else:
            self._other_files[path] = stamp_of(path)

    def _watch_folder(self, entry: str) -> "_Folder | None":
        """`entry` is on a search path. So it may also be a zip, or a folder inside one."""
        try:
            path = os.path.abspath(entry)
        except OSError:
            # It is relative, and the current folder has been deleted.
            return None
        if path not in self._folders:
            if not _may_change(path):
                return None
            self._folders[path] = _Folder(path)
            if archive := _file_at_or_above(path):
                self._other_files.setdefault(archive, stamp_of(archive))
        return self._folders[path]

    def _has_folder_changed(self) -> bool:
        touched = [folder for folder in list(self._folders.values()) if folder.may_have_changed()]
        # A job may write its output to a folder that it imports from, which makes that long to list.
        if not touched or not self._folders_budget.is_due():
            return False
        with self._folders_budget:
            return any(folder.changes_imports() for folder in touched)

    def _has_installed_file_changed(self) -> bool:
        if not self._installed_budget.is_due():
            return False
        with self._installed_budget:
            return _any_differs(self._installed_files)


class _Folder:
    """A folder that imports look in. It need not exist."""

    def __init__(self, path: str) -> None:
        self._path = path
        #: The full names of the modules that imports have looked for here, by their last parts.
        self.sought: dict[str, str] = {}
        self._stamp: Stamp | None = None
        self._is_in_doubt = False
        self._entries = self._list()

    def may_have_changed(self) -> bool:
        return self._is_in_doubt or stamp_of(self._path) != self._stamp

    def changes_imports(self) -> bool:
        """Whether a package has come or gone, or a new entry has a name that an import has looked for."""
        entries = self._list()
        if entries == self._entries:
            return False
        has_installed = any(entry.endswith(_INSTALL_RECORDS) for entry in entries ^ self._entries)
        if has_installed or any(map(self._would_be_imported, entries - self._entries)):
            self._is_in_doubt = True
            return True
        self._entries = entries
        # Python has its own list of the folder, which may lack a new module too.
        if sys.path_importer_cache.pop(self._path, None) is None:
            importlib.invalidate_caches()
        return False

    def _list(self) -> set[str]:
        self._stamp = stamp_of(self._path)
        self._is_in_doubt = self._stamp is not None and self._stamp.is_recent()
        try:
            return set(os.listdir(self._path))
        except OSError:
            return set()

    def _would_be_imported(self, entry: str) -> bool:
        stem, dot, _ = entry.partition(".")
        if stem not in self.sought or (dot and not entry.endswith((".py", ".pyc", ".so"))):
            return False
        loaded = sys.modules.get(self.sought[stem])
        path = os.path.join(self._path, entry)
        if loaded is None:
            return bool(dot) or os.path.isdir(path)
        file = path if dot else os.path.join(path, "__init__.py")
        # A function may write a module and then import it, and then it has the new one already.
        return os.path.exists(file) and _file_of(loaded) != file


def _may_change(path: str) -> bool:
    return not is_in_standard_library(path) and not (path + os.sep).startswith(tuple(_unchanging_folders))


def _any_differs(stamps: dict[str, Stamp | None]) -> bool:
    return any(stamp_of(path) != stamp for path, stamp in list(stamps.items()))


def _file_of(module: object) -> str | None:
    if not issubclass(type(module), ModuleType):
        return None
    # An ordinary look at an attribute would make a lazy module load itself.
    path = object.__getattribute__(module, "__dict__").get("__file__")
    return path if isinstance(path, str) else None


def _file_at_or_above(path: str) -> str | None:
    while not os.path.exists(path):
        path = os.path.dirname(path)
    return path if os.path.isfile(path) else None


def _may_have_stale_cache(source: str) -> bool:
    """Python trusts a `.pyc` if the source has the same size and second, so it can miss a quick edit."""
    try:
        cached_at = os.stat(cache_from_source(source)).st_mtime_ns
        info = os.stat(source)
    except OSError:
        return False
    # An installer compiles each file just after it writes it.
    if is_in_site_packages(source):
        return cached_at < info.st_mtime_ns
    return cached_at < info.st_ctime_ns + _SECOND_NS


def _remove_cache(source: str) -> bool:
    """Gives whether it could."""
    with contextlib.suppress(OSError):
        os.remove(cache_from_source(source))
        return True
    return False
