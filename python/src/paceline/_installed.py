"""Tells the standard library and installed packages from a user's own files, by their paths."""

import os
import sys
import sysconfig

from ._platform import IS_WINDOWS

_SITE_FOLDERS = (f"{os.sep}site-packages{os.sep}", f"{os.sep}dist-packages{os.sep}")
_STANDARD_FOLDER = os.path.dirname(os.__file__)
#: The standard library's compiled modules. They may be under another prefix.
_COMPILED_FOLDER = (
    os.path.join(sys.base_exec_prefix, "DLLs")
    if IS_WINDOWS
    else str(sysconfig.get_config_var("DESTSHARED") or _STANDARD_FOLDER)
)


def _comparable(path: str) -> str:
    """On Windows, one folder may be spelt in capitals or not, and with either separator."""
    return (os.path.normcase(path) if IS_WINDOWS else path) + os.sep


_STANDARD_FOLDERS = (
    _comparable(_STANDARD_FOLDER),
    _comparable(os.path.realpath(_STANDARD_FOLDER)),
    _comparable(_COMPILED_FOLDER),
)


def is_in_site_packages(path: str) -> bool:
    """This goes by the folder's name, since tools put other environments' folders on `sys.path` too."""
    path = _comparable(path)
    return _SITE_FOLDERS[0] in path or _SITE_FOLDERS[1] in path


def is_in_standard_library(path: str) -> bool:
    return _comparable(path).startswith(_STANDARD_FOLDERS) and not is_in_site_packages(path)
