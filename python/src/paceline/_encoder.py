"""Turns a job's options, function and files into the fields of a request."""

import os
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from typing import IO, TYPE_CHECKING, Any

from . import _command, _options
from ._files import content
from ._files.items import LocalItems
from ._files.job_files import JobFiles
from ._files.upload import Uploader
from ._options import listed
from ._transport import Transport
from ._warn import FilesLeftOut

if TYPE_CHECKING:
    from ._pickling.packer import Packed
    from ._python_job import PythonJobWriter

#: The scheduler takes no larger function in a job's body.
INLINE_FUNCTION_BYTES = 64 << 10
_NAME_CHARACTERS = 200


class Encoder:
    """Writes the body of one request, or those of one executor. Whatever is large is uploaded.

    It remembers upload ids, and an upload may go when its job is deleted. So it should not be kept for long.
    """

    def __init__(
        self, transport: Transport, options: Mapping[str, Any] | None = None, refers: bool | None = None
    ) -> None:
        self._transport = transport
        self._options = options or {}
        self._refers = refers
        self._writer: PythonJobWriter | None = None
        self._uploader = Uploader(transport)
        self._left_out = FilesLeftOut()
        self._job_files = JobFiles(self._uploader, self._left_out.add)

    @property
    def writer(self) -> "PythonJobWriter":
        # Before Python 3.12, `functools.cached_property` would hold one lock for all encoders during a
        # request.
        if self._writer is None:
            from ._python_job import PythonJobWriter

            self._writer = PythonJobWriter(self._transport, self._options, self._refers)
        return self._writer

    def pack(self, value: Any, what: Callable[[], str], shares_memmaps: bool = False) -> "Packed":
        """Pickles an item or a call. An error says that `what` is at fault.

        With `shares_memmaps`, what a worker on this machine writes to a `numpy.memmap` reaches its file.
        """
        return self.writer.packer.pack(value, what, shares_memmaps)

    def read_globals_again(self, large: bool = False) -> None:
        """The script's globals are otherwise read once.

        A large one is read again with `large`, or if it is rebound.
        """
        self.writer.packer.gatherer.forget(large)

    def assume_unchanged(self, is_assumed: bool) -> None:
        """While nothing changes between two values, a large object that they share is read only once."""
        splitter = self.writer.packer.splitter
        splitter.assumes_unchanged = is_assumed
        splitter.forget()

    def fields(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """The options as the API takes them. Those that are `None` are left out.

        Items that are local paths become `LocalItems`, which have yet to be sent or embedded.
        """
        fields = {name: value for name, value in options.items() if value is not None}
        if isinstance(fields.get("execute_after"), datetime):
            fields["execute_after"] = fields["execute_after"].astimezone().isoformat()
        if "depends_on" in fields:
            parents = listed(fields["depends_on"])
            fields["depends_on"] = [getattr(parent, "job_id", parent) for parent in parents]
        for name in ("like", "reuse", "items_from"):
            if name in fields:
                fields[name] = getattr(fields[name], "job_id", fields[name])
        _command.convert(fields)
        if "items" in fields:
            fields["items"] = self._items(fields)
        if _command.is_path(fields.get("items_file")):
            [upload_id] = self._uploader.upload([content.of_path(os.fsdecode(fields["items_file"]))])
            fields["items_file"] = {"upload_id": upload_id}
        if "files" in fields and not isinstance(fields["files"], Mapping):
            fields["files"] = self._job_files.field(listed(fields["files"]))
        return fields

    def python_job(
        self,
        function: Callable[..., Any],
        name: str,
        options: Mapping[str, Any],
        inline_bytes: int = INLINE_FUNCTION_BYTES,
        values: Iterable[str] = (),
        what: str | None = None,
    ) -> dict[str, Any]:
        """The body of a job that calls this function, without any items.

        `values` are the uploads of its items.
        """
        what = what or f"the function {name}"
        own_fields = self.writer.function_fields(function, lambda: what, options, values, inline_bytes)
        default_name = {} if options.get("like") else {"name": name[:_NAME_CHARACTERS]}
        return {**default_name, **self._api_fields(options), **own_fields, "function_name": name}

    def python_job_without_function(
        self, options: Mapping[str, Any], values: Iterable[str]
    ) -> dict[str, Any]:
        """The body of a job that is `like` another, and keeps its function."""
        if options.get("initializer"):
            raise TypeError("an initializer travels with the function, so give the function again")
        own_fields = self.writer.value_fields(values) | self.writer.requirement_fields(options)
        return {**self._api_fields(options), **own_fields}

    def upload(self, file: IO[bytes]) -> dict[str, str]:
        """Sends content that goes when its job is deleted."""
        [upload_id] = self._uploader.upload([content.OwnContent(file)])
        return {"upload_id": upload_id}

    def embed_local_items(self, jobs: list[dict[str, Any]]) -> None:
        """Uploads the local items of jobs that cannot be given items later, and names them in the bodies."""
        for job in jobs:
            items = job.get("items")
            if isinstance(items, LocalItems):
                items.embed(self._uploader, job)

    def warn_of_files_left_out(self) -> None:
        """Gives one warning for all the request's jobs."""
        self._left_out.warn()

    def _api_fields(self, options: Mapping[str, Any]) -> dict[str, Any]:
        given = {name: value for name, value in options.items() if name not in _options.PYTHON_ONLY}
        return {**self.fields(given), "task_type": "python"}

    def _items(self, fields: dict[str, Any]) -> Any:
        """A command job's `items`. A python job's are a mapping, in the API's form."""
        items = fields["items"]
        if isinstance(items, Mapping):
            return items
        task_type = fields.get("task_type")
        is_transfer = fields.get("transfer")
        if "like" in fields:
            earlier = self._transport.json("GET", f"/api/jobs/{fields['like']}")
            task_type = earlier["task_type"]
            is_transfer = fields.get("transfer", earlier["params"].get("transfer"))
        if task_type == "python":
            raise TypeError("give a python job its items with submit_map(function, items)")
        # Files that are given by name are in the API's form, and have the items' files among them.
        if is_transfer and not isinstance(fields.get("files"), Mapping):
            return LocalItems(listed(items), self._left_out.add)
        if isinstance(items, str | bytes):
            raise TypeError(f"items= takes a list, such as [{items!r}]; for a file of items, use items_file=")
        return [_command.text_of(item) for item in listed(items)]
