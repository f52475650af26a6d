"""Turns `files=` into a job's `files`: those that every worker of the job gets."""

import base64
import functools
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

from .._options import FileSource
from . import content, tree
from .tree import Found, OnLeftOut
from .upload import Uploader

#: The most that goes in a job's body of one file, and of all its files.
_INLINE_FILE_BYTES = 64 << 10
_INLINE_FILES_BYTES = 2 << 20
_UNSENT_NAMES = (tree.PYTHON_CACHE, tree.GIT_FOLDER)


class JobFiles:
    """Serves the jobs of one request. An id that it has cached may be gone once such a job is deleted."""

    def __init__(self, uploader: Uploader, on_left_out: OnLeftOut) -> None:
        self._uploader = uploader
        self._on_left_out = on_left_out
        #: Spares the jobs of a pipeline from hashing the same file again. The keys are `_version_of`'s.
        self._upload_ids: dict[object, str] = {}

    def field(self, sources: Iterable[FileSource]) -> dict[str, Any]:
        """Small files go in the field itself, and the others are uploaded."""
        files: dict[str, Any] = {}
        large = []
        inline_bytes = 0
        for found in self._find_all(sources):
            is_small = found.is_file and found.info.st_size <= _INLINE_FILE_BYTES
            if found.is_folder:
                found.add_to(files, {})
            elif is_small and inline_bytes < _INLINE_FILES_BYTES:
                data = Path(found.path).read_bytes()
                inline_bytes += len(data)
                found.add_to(files, inline(data))
            else:
                large.append(found)
        self._upload(large)
        for found in large:
            found.add_to(files, {"upload_id": self._upload_ids[_version_of(found)]})
        return files

    def _upload(self, files: list[Found]) -> None:
        new = [found for found in files if _version_of(found) not in self._upload_ids]
        upload_ids = self._uploader.upload([content.of_path(found.path) for found in new])
        self._upload_ids.update(zip(map(_version_of, new), upload_ids, strict=True))

    def _find_all(self, sources: Iterable[FileSource]) -> list[Found]:
        """Sources may overlap, as two modules of one package do."""
        by_name: dict[str, Found] = {}
        for source in sources:
            for found in self._find(source):
                first = by_name.setdefault(found.name, found)
                if not os.path.samestat(first.info, found.info):
                    raise ValueError(f"{first.path!r} and {found.path!r} would both be named {found.name!r}")
        if len(by_name) > tree.MAX_FILES:
            raise ValueError(f"{len(by_name)} files are more than {tree.MAX_FILES}; send an archive")
        return list(by_name.values())

    def _find(self, source: FileSource) -> list[Found]:
        if isinstance(source, ModuleType):
            path = _path_of_package(source)
            on_left_out = functools.partial(_unless_python_cache, self._on_left_out)
            return tree.find(path.name, str(path.absolute()), _UNSENT_NAMES, on_left_out)
        path = Path(os.fsdecode(source))
        return tree.find(_name_for(path), str(path.absolute()), _UNSENT_NAMES, self._on_left_out)


def inline(data: bytes | bytearray) -> dict[str, str]:
    """Bytes that go in the body itself."""
    return {"base64": base64.b64encode(data).decode()}


def _version_of(found: Found) -> object:
    return (found.path, found.info.st_size, found.info.st_mtime_ns)


def _unless_python_cache(on_left_out: OnLeftOut, name: str, reason: str) -> None:
    """Every package that has been imported has a cache, so that is not worth a warning."""
    if os.path.basename(name) != tree.PYTHON_CACHE:
        on_left_out(name, reason)


def _name_for(path: Path) -> str:
    """A path below the working folder keeps its folders. Any other keeps only its last part."""
    if not path.anchor and ".." not in path.parts:
        return "/".join(path.parts)
    if path.name == "..":
        return path.resolve().name
    return path.name


def _path_of_package(module: ModuleType) -> Path:
    """The folder of the top-level package that a module is in, or the file of a module that is in none."""
    top_level = sys.modules[module.__name__.partition(".")[0]]
    folders = list(getattr(top_level, "__path__", ()))
    return Path(folders[0] if folders else str(top_level.__file__))
