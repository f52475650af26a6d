"""Finds where a module is, without importing anything."""

import contextlib
import os
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

#: The script travels in its pickles, a worker has its own Paceline, and the others set up this machine.
_NEVER_SENT = {"__main__", "__mp_main__", "paceline", "sitecustomize", "usercustomize"}
#: Editors load these into a script from their own folders, to debug it or to show its plots.
_EDITORS_PREFIXES = ("debugpy", "pydev", "_pydev", "_jb_", "vscode_pytest")


@dataclass(frozen=True)
class Location:
    #: A module's file, or a package's folders in the order of its search path. They may be inside a zip.
    paths: tuple[str, ...]
    is_package: bool
    #: Whether it is a package without `__init__.py`.
    is_namespace: bool = False


def is_never_sent(top_level: str) -> bool:
    return top_level in _NEVER_SENT or top_level.startswith(_EDITORS_PREFIXES)


def attributes_of(module: object) -> dict[str, Any]:
    """An ordinary look at an attribute would make a lazy module load itself."""
    if not issubclass(type(module), ModuleType):
        return {}
    attributes: dict[str, Any] = object.__getattribute__(module, "__dict__")
    return attributes


def locate(name: str) -> Location | None:
    """Where a module was loaded from, or would be.

    For a module inside a package that is not loaded, it finds only one that is outside that package's
    folders. Editable installs can have such modules.
    """
    attributes = attributes_of(sys.modules.get(name))
    if attributes.get("__name__") == name and (location := _of_loaded(attributes)):
        return location
    if name in sys.builtin_module_names:
        return None
    spec = _find_spec(name)
    if spec is None:
        return None
    file = spec.origin if spec.has_location else None
    return _location(file, spec.submodule_search_locations)


def _of_loaded(attributes: dict[str, Any]) -> Location | None:
    file = attributes.get("__file__")
    return _location(file if isinstance(file, str) else None, attributes.get("__path__"))


def _location(file: str | None, search_path: Iterable[Any] | None) -> Location | None:
    is_init = file is not None and os.path.basename(file).startswith("__init__.")
    if file is not None and not is_init:
        return Location((os.path.abspath(file),), is_package=False)

    folders = [] if file is None else [os.path.dirname(file)]
    # A namespace's path is worked out as it is read, by any finder's code.
    with contextlib.suppress(Exception):
        folders += map(os.fspath, search_path or ())
    if not folders and search_path is None:
        return None
    # An editable install puts a word on the path that stands for its finder, and is no folder.
    paths = [os.path.abspath(folder) for folder in folders if not folder.endswith(".__path_hook__")]
    return Location(tuple(dict.fromkeys(paths)), is_package=True, is_namespace=file is None)


def _find_spec(name: str) -> ModuleSpec | None:
    """Asks Python's own finder first, since some others import things when they are asked."""
    is_top_level = "." not in name
    if is_top_level and (spec := PathFinder.find_spec(name)):
        return spec
    for finder in list(sys.meta_path):
        if finder is PathFinder:
            continue
        # A finder is anybody's code, and does not expect to be asked before the parent is imported.
        with contextlib.suppress(Exception):
            if spec := finder.find_spec(name, None if is_top_level else []):
                return spec
    return None
