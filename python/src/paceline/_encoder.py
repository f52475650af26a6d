"""Turns a job's options, function and files into the fields of a request."""

import hashlib
import io
import os
from collections.abc import Mapping
from datetime import datetime
from typing import IO, Any

from . import _command, _options
from ._files import content
from ._files.items import LocalItems
from ._files.job_files import JobFiles, inline
from ._files.upload import Uploader
from ._options import listed
from ._transport import Transport
from ._warn import FilesLeftOut

#: The scheduler takes no larger function in a job's body.
INLINE_FUNCTION_BYTES = 64 << 10
_NAME_CHARACTERS = 200


class Encoder:
    """Writes the body of one request. Whatever is large is uploaded.

    It remembers upload ids, and an upload may go when its job is deleted. So each request needs a new one.
    """

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._uploader = Uploader(transport)
        self._left_out = FilesLeftOut()
        self._job_files = JobFiles(self._uploader, self._left_out.add)
        #: The upload ids of the large functions so far, by their hashes.
        self._function_ids: dict[bytes, str] = {}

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
        function: bytes,
        name: str,
        options: Mapping[str, Any],
        inline_bytes: int = INLINE_FUNCTION_BYTES,
    ) -> dict[str, Any]:
        """The body of a job that calls this pickled function, without any items."""
        sent = inline(function) if len(function) <= inline_bytes else self._upload_function(function)
        default_name = {} if options.get("like") else {"name": name[:_NAME_CHARACTERS]}
        return {
            **default_name,
            **self.fields(options),
            "task_type": "python",
            "function": sent,
            "function_name": name,
            "python_version": _options.PYTHON_VERSION,
        }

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

    def _upload_function(self, function: bytes) -> dict[str, str]:
        """The next job often has the same function, so it is kept for a day."""
        key = hashlib.sha256(function).digest()
        if key not in self._function_ids:
            uploader = Uploader(self._transport, keep=True)
            [self._function_ids[key]] = uploader.upload([content.OwnContent(io.BytesIO(function))])
        return {"upload_id": self._function_ids[key]}
