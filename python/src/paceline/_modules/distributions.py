"""Knows which installed packages came from this machine, so that no index has them."""

import csv
import functools
import json
import os
import sys
from dataclasses import dataclass
from importlib.metadata import Distribution, PathDistribution
from pathlib import Path
from typing import Any

from .._installed import is_in_site_packages, is_in_standard_library
from .._platform import path_of_file_url
from .._stamps import Stamp, stamp_of

#: What `importlib.metadata` reads of a package's record, to give its version and its entry points.
_METADATA_FILES = ("METADATA", "PKG-INFO", "entry_points.txt", "top_level.txt")


@dataclass(frozen=True)
class Record:
    """A `.dist-info` or `.egg-info` folder, of a package whose modules are the user's own."""

    path: str
    #: For an editable install, the folder that its sources are in.
    project: str | None = None
    #: For any other, the files that were installed, relative to the folder that holds the record.
    files: tuple[str, ...] = ()

    def metadata(self) -> dict[str, str]:
        """The paths of the files that describe it, by their names in the zip."""
        folder = os.path.basename(self.path)
        paths = {f"{folder}/{name}": os.path.join(self.path, name) for name in _METADATA_FILES}
        return {name: path for name, path in paths.items() if os.path.isfile(path)}


class Distributions:
    """What the folders on `sys.path` hold at this moment."""

    def __init__(self) -> None:
        self._editable: list[Record] = []
        #: The packages that were installed from a local folder or wheel, by their top-level names.
        self._local: dict[str, list[Record]] = {}
        #: What an installer has put in a folder of another name than `site-packages`, as `--target` does.
        self._installed_elsewhere: set[str] = set()
        #: Packages' own folders that `PYTHONPATH` names. No worker has their modules under those short names.
        self._packages_on_path = {
            os.path.abspath(entry)
            for entry in os.environ.get("PYTHONPATH", "").split(os.pathsep)
            if is_in_site_packages(entry) and os.path.isfile(os.path.join(entry, "__init__.py"))
        }
        for entry in sys.path:
            if isinstance(entry, str):
                self._add_folder(os.path.abspath(entry))

    def is_own(self, path: str) -> bool:
        """Whether a module's file or a package's folder is neither standard nor installed."""
        if os.path.dirname(path) in self._packages_on_path:
            return True
        if is_in_standard_library(path) or is_in_site_packages(path):
            return False
        return path not in self._installed_elsewhere

    def installed_locally(self, top_level: str) -> list[Record]:
        return self._local.get(top_level, [])

    def editable_at(self, path: str) -> list[Record]:
        """The editable installs that this file or folder belongs to."""
        real_path = Path(os.path.realpath(path))
        return [record for record in self._editable if real_path.is_relative_to(str(record.project))]

    def _add_folder(self, folder: str) -> None:
        records, installed = _read_folder(folder, stamp_of(folder))
        self._installed_elsewhere.update(installed)
        for record in records:
            if record.project is not None:
                self._editable.append(record)
            for top_level in top_levels(record.files):
                self._local.setdefault(top_level, []).append(record)


def direct_url(distribution: Distribution) -> dict[str, Any]:
    """Where a package was installed from (PEP 610). It is empty if that was an index."""
    # Conda's packages name the folder that their builder used.
    if (distribution.read_text("INSTALLER") or "").strip() == "conda":
        return {}
    try:
        origin = json.loads(distribution.read_text("direct_url.json") or "{}")
    except ValueError:
        return {}
    return origin if isinstance(origin, dict) and isinstance(origin.get("url"), str) else {}


def travels(distribution: Distribution) -> bool:
    """Whether a package's modules are sent. A compiled wheel's are not, since it is for one platform."""
    origin = direct_url(distribution)
    if not origin.get("url", "").startswith("file:"):
        return False
    is_pure = "root-is-purelib: true" in (distribution.read_text("WHEEL") or "").lower()
    return is_pure or not origin["url"].endswith(".whl")


def top_levels(files: tuple[str, ...]) -> set[str]:
    return {file.partition("/")[0].partition(".")[0] for file in files}


def installed_files(distribution: Distribution) -> tuple[str, ...]:
    """A package's modules and data. `Distribution.files` would look at each of them on the disk."""
    rows = csv.reader((distribution.read_text("RECORD") or "").splitlines())
    return tuple(row[0] for row in rows if row and _is_module_or_data(row[0]))


def _is_module_or_data(file: str) -> bool:
    first = file.partition("/")[0]
    if first in ("", "..") or first.endswith((".dist-info", ".pth")):
        return False
    return "__pycache__/" not in file


@functools.lru_cache(maxsize=256)
def _read_folder(folder: str, stamp: Stamp | None) -> tuple[list[Record], set[str]]:
    """Gives a folder's own records, and what else was installed there. `stamp` is only the cache's key."""
    records = []
    installed: set[str] = set()
    for path in _record_paths(folder):
        distribution = PathDistribution(Path(path))
        if path.endswith(".egg-info"):
            # Setuptools leaves this beside the sources of a project that is being developed.
            if not is_in_site_packages(folder):
                records.append(Record(path, project=os.path.realpath(folder)))
        elif travels(distribution):
            records.append(_record_of(path, distribution))
        elif not is_in_site_packages(folder):
            firsts = {file.partition("/")[0] for file in installed_files(distribution)}
            installed.update(os.path.join(folder, first) for first in firsts)
    return records, installed


def _record_paths(folder: str) -> list[str]:
    try:
        names = sorted(os.listdir(folder))
    except OSError:
        return []
    names = [name for name in names if name.endswith((".dist-info", ".egg-info"))]
    return [os.path.join(folder, name) for name in names if not name.startswith(("paceline-", "paceline."))]


def _record_of(path: str, distribution: Distribution) -> Record:
    origin = direct_url(distribution)
    if origin.get("dir_info", {}).get("editable"):
        return Record(path, project=os.path.realpath(path_of_file_url(origin["url"])))
    return Record(path, files=installed_files(distribution))
