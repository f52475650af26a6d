"""Turns a job's options, function and files into the fields of a request."""

import base64
import hashlib
import io
import stat
import sys
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from pathlib import Path
from types import ModuleType
from typing import IO, Any

from . import _options
from ._options import FileSource, listed
from ._transport import Transport

#: The scheduler takes no larger function in a job's body.
INLINE_FUNCTION_BYTES = 64 << 10
#: The most that goes in a job's body of one file, and of all its files.
_INLINE_FILE_BYTES = 64 << 10
_INLINE_FILES_BYTES = 2 << 20
_NAME_CHARACTERS = 200
_UNSENT_FOLDERS = frozenset({"__pycache__", ".git"})


class Encoder:
    """Writes bodies. Whatever is large is uploaded, and only once for as long as this lives."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        #: The ids of the uploads so far, by something that stands for their content.
        self._upload_ids: dict[object, str] = {}

    def fields(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """The options as the API takes them. Those that are `None` are left out."""
        fields = {name: value for name, value in options.items() if value is not None}
        if isinstance(fields.get("execute_after"), datetime):
            fields["execute_after"] = fields["execute_after"].astimezone().isoformat()
        if "depends_on" in fields:
            parents = listed(fields["depends_on"])
            fields["depends_on"] = [getattr(parent, "job_id", parent) for parent in parents]
        if "files" in fields and not isinstance(fields["files"], Mapping):
            fields["files"] = self._files(listed(fields["files"]))
        return fields

    def python_job(
        self,
        function: bytes,
        name: str,
        options: Mapping[str, Any],
        inline_bytes: int = INLINE_FUNCTION_BYTES,
    ) -> dict[str, Any]:
        """The body of a job that calls this pickled function, without any items."""
        if len(function) <= inline_bytes:
            sent = inline(function)
        else:
            sent = self._upload_once(hashlib.sha256(function).digest(), io.BytesIO(function))
        return {
            "name": name[:_NAME_CHARACTERS],
            **self.fields(options),
            "task_type": "python",
            "function": sent,
            "function_name": name,
            "python_version": _options.PYTHON_VERSION,
        }

    def upload(self, content: IO[bytes]) -> dict[str, str]:
        uploaded = self._transport.send("POST", "/api/uploads", content)
        return {"upload_id": uploaded["upload_id"]}

    def _upload_once(self, key: object, content: IO[bytes]) -> dict[str, str]:
        if key not in self._upload_ids:
            self._upload_ids[key] = self.upload(content)["upload_id"]
        return {"upload_id": self._upload_ids[key]}

    def _files(self, sources: Iterable[FileSource]) -> dict[str, Any]:
        files: dict[str, Any] = {}
        inline_bytes = 0
        for source in sources:
            for name, path in _files_in(source):
                info = path.stat()
                if info.st_size <= _INLINE_FILE_BYTES and inline_bytes < _INLINE_FILES_BYTES:
                    inline_bytes += info.st_size
                    sent = inline(path.read_bytes())
                else:
                    version = (path.absolute(), info.st_size, info.st_mtime_ns)
                    with path.open("rb") as content:
                        sent = self._upload_once(version, content)
                files[name] = {**sent, "executable": bool(info.st_mode & stat.S_IXUSR)}
        return files


def inline(content: bytes | bytearray) -> dict[str, str]:
    """Bytes that go in the body itself."""
    return {"base64": base64.b64encode(content).decode()}


def _files_in(source: FileSource) -> Iterator[tuple[str, Path]]:
    """Each file of a source, after its name on the worker.

    A module, or a path below the working folder, keeps its name. Any other path keeps its last part.
    """
    if isinstance(source, ModuleType):
        path = _path_of_package(source)
        name = Path(path.name)
    else:
        path = Path(source)
        is_below = not path.is_absolute() and ".." not in path.parts
        name = path if is_below else Path(path.resolve().name)
    if not path.is_dir():
        yield name.as_posix(), path
        return
    for file in sorted(path.rglob("*")):
        inner = file.relative_to(path)
        if file.is_file() and _UNSENT_FOLDERS.isdisjoint(inner.parts):
            yield (name / inner).as_posix(), file


def _path_of_package(module: ModuleType) -> Path:
    """The folder of the top-level package that a module is in, or the file of a module that is in none."""
    top_level = sys.modules[module.__name__.partition(".")[0]]
    folders = list(getattr(top_level, "__path__", ()))
    return Path(folders[0] if folders else str(top_level.__file__))
