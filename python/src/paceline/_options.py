"""The options of a job, and how they and its files become the body of a request."""

import base64
import hashlib
import io
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from types import ModuleType
from typing import IO, Any, TypedDict

from ._transport import Transport

PYTHON_VERSION = f"{sys.version_info.major}.{sys.version_info.minor}"
INLINE_FUNCTION_BYTES = 64 << 10
_INLINE_FILE_BYTES = 64 << 10
_INLINE_FILES_BYTES = 2 << 20

FileSource = str | os.PathLike[str] | ModuleType


class Options(TypedDict, total=False):
    """What `@task`, `map` and an executor take. The names are those of the API's fields."""

    name: str
    job_id: str
    #: 1 to 6, or `very_low`, `low`, `normal`, `high`, `very_high`, `critical`.
    priority: int | str
    max_retries: int
    timeout_seconds: float
    #: Tasks, jobs or job ids.
    depends_on: Sequence[Any]
    execute_after: datetime | str
    labels: Sequence[str]
    min_workers: int
    target_chunk_seconds: float
    #: Paths or modules to send; or, as in the API, contents by name.
    files: Sequence[FileSource] | Mapping[str, Any]
    env: Mapping[str, str]
    speculate: bool
    keep_going: bool
    max_chunk_items: int
    max_result_bytes: int
    #: For a task: push its return value under this key or, with `True`, under its name.
    xcom_push: bool | str


def check(options: Mapping[str, Any]) -> None:
    for name in options.keys() - Options.__annotations__.keys():
        from difflib import get_close_matches

        near = get_close_matches(name, Options.__annotations__, 1, 0)[0]
        raise TypeError(f"{name!r} is not an option; did you mean {near!r}?")


class Encoder:
    """Writes bodies. Whatever is large is uploaded, and only once for as long as this lives."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._uploads: dict[object, str] = {}

    def fields(self, options: Mapping[str, Any]) -> dict[str, Any]:
        fields = {name: value for name, value in options.items() if value is not None}
        if isinstance(time := fields.get("execute_after"), datetime):
            fields["execute_after"] = time.astimezone().isoformat()
        if "depends_on" in fields:
            fields["depends_on"] = [
                getattr(parent, "job_id", parent) for parent in listed(fields["depends_on"])
            ]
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
        if len(function) <= inline_bytes:
            sent = {"base64": base64.b64encode(function).decode()}
        else:
            sent = self._upload_once(hashlib.sha256(function).digest(), io.BytesIO(function))
        job = {
            "task_type": "python",
            "function": sent,
            "function_name": name,
            "python_version": PYTHON_VERSION,
        }
        return {"name": name[:200], **self.fields(options), **job}

    def upload(self, content: IO[bytes]) -> dict[str, str]:
        return {"upload_id": self._transport.send("POST", "/api/uploads", content)["upload_id"]}

    def _upload_once(self, key: object, content: IO[bytes]) -> dict[str, str]:
        if key not in self._uploads:
            self._uploads[key] = self.upload(content)["upload_id"]
        return {"upload_id": self._uploads[key]}

    def _files(self, sources: Iterable[FileSource]) -> dict[str, Any]:
        files: dict[str, Any] = {}
        inline_bytes = 0
        for name, path in (each for source in sources for each in _expand(source)):
            found = path.stat()
            if found.st_size <= _INLINE_FILE_BYTES and inline_bytes < _INLINE_FILES_BYTES:
                inline_bytes += found.st_size
                sent = {"base64": base64.b64encode(path.read_bytes()).decode()}
            else:
                with path.open("rb") as content:
                    sent = self._upload_once((path.absolute(), found.st_size, found.st_mtime_ns), content)
            files[name] = {**sent, "executable": bool(found.st_mode & 0o100)}
        return files


def listed(given: Any) -> list[Any]:
    """A list, whose brackets may be left out around one element."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _expand(source: FileSource) -> Iterator[tuple[str, Path]]:
    """A module, or a path below this folder, keeps its name. Any other path keeps its last part."""
    if isinstance(source, ModuleType):
        package = sys.modules[source.__name__.partition(".")[0]]
        path = Path(next(iter(getattr(package, "__path__", ())), None) or str(package.__file__))
        name = Path(path.name)
    else:
        path = Path(source)
        name = Path(path.resolve().name) if path.is_absolute() or ".." in path.parts else path
    if not path.is_dir():
        yield name.as_posix(), path
        return
    for file in sorted(path.rglob("*")):
        inner = file.relative_to(path)
        if file.is_file() and not {"__pycache__", ".git"} & set(inner.parts):
            yield (name / inner).as_posix(), file
