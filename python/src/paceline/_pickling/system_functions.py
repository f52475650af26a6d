"""Finds the names by which a worker on any system knows the functions of `os` and `os.path`.

A pickle names the module that defines a function. On Windows that is `nt` for `os.listdir`, which a worker
lacks, and `ntpath` for `os.path.join`, which would write backslashes on a worker too.
"""

import functools
import importlib
import os

from .portable import Later, Reduced

_WINDOWS_MODULES = ("nt", "ntpath")


def reduce(value: object) -> Reduced:
    """Gives `NotImplemented` for any value but such a function, or `os.path` itself."""
    found = _names_by_id().get(id(value))
    if found is None:
        return NotImplemented
    module_name, name = found
    return getattr, (Later(importlib.import_module, module_name), name)


@functools.cache
def _names_by_id() -> dict[int, tuple[str, str]]:
    names = {id(os.path): ("os", "path")}
    for module_name, module in (("os.path", os.path), ("os", os)):
        for name in module.__all__:
            value = getattr(module, name)
            if getattr(value, "__module__", None) in _WINDOWS_MODULES:
                names[id(value)] = (module_name, name)
    return names
