"""Tells the standard library and installed packages from a user's own files, by their paths."""

import os
import sysconfig

_SITE_FOLDERS = (f"{os.sep}site-packages{os.sep}", f"{os.sep}dist-packages{os.sep}")
_STANDARD_FOLDER = os.path.dirname(os.__file__)
_STANDARD_FOLDERS = (
    _STANDARD_FOLDER + os.sep,
    os.path.realpath(_STANDARD_FOLDER) + os.sep,
    # Compiled modules may be under another prefix.
    str(sysconfig.get_config_var("DESTSHARED") or _STANDARD_FOLDER) + os.sep,
)


def is_in_site_packages(path: str) -> bool:
    """This goes by the folder's name, since tools put other environments' folders on `sys.path` too."""
    path += os.sep
    return _SITE_FOLDERS[0] in path or _SITE_FOLDERS[1] in path


def is_in_standard_library(path: str) -> bool:
    return (path + os.sep).startswith(_STANDARD_FOLDERS) and not is_in_site_packages(path)
