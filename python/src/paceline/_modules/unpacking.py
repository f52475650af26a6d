"""Makes a job's modules importable on a worker, with only the standard library."""

import importlib
import os
import shutil
import sys
import tempfile
import zipfile

from .. import _freshness

#: Marks a folder that holds a whole zip.
_MARKER = ".unpacked"


def install(zip_path: str, folder: str) -> None:
    """Unpacks the zip into `folder`, unless another interpreter has, and puts that first on `sys.path`.

    Python can import from a zip, but not compiled modules, and `open` would find no data file there.
    """
    if not os.path.exists(os.path.join(folder, _MARKER)):
        _unpack(zip_path, folder)
    _freshness.never_changes(folder)
    if folder in sys.path:
        return
    sys.path.insert(0, folder)
    importlib.invalidate_caches()
    _unload_namesakes(folder)


def _unpack(zip_path: str, folder: str) -> None:
    """The folder appears only when it is complete."""
    parent = os.path.dirname(os.path.abspath(folder))
    os.makedirs(parent, exist_ok=True)
    partial = tempfile.mkdtemp(prefix=".partial-", dir=parent)
    try:
        with zipfile.ZipFile(zip_path) as archive:
            for member in archive.infolist():
                path = archive.extract(member, partial)
                is_executable = (member.external_attr >> 16) & 0o100
                if is_executable:
                    os.chmod(path, 0o755)
        with open(os.path.join(partial, _MARKER), "w"):
            pass
        os.rename(partial, folder)
    except OSError:
        if not os.path.exists(os.path.join(folder, _MARKER)):
            raise
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _unload_namesakes(folder: str) -> None:
    """A worker's hook may have imported another module of the same name, which the job must not get."""
    names = {entry.partition(".")[0] for entry in os.listdir(folder)}
    for name in list(sys.modules):
        if name.partition(".")[0] in names:
            del sys.modules[name]
