"""Turns a job's options, function and files into the fields of a request."""

import hashlib
import io
from collections.abc import Mapping
from datetime import datetime
from typing import IO, Any

from . import _options
from ._files.content import OwnContent
from ._files.items import LocalItems
from ._files.job_files import JobFiles, inline
from ._files.upload import Uploader
from ._options import listed
from ._transport import Transport
from ._warn import ShortList, warn

#: The scheduler takes no larger function in a job's body.
INLINE_FUNCTION_BYTES = 64 << 10
_NAME_CHARACTERS = 200
#: The warning names no more than this many things that are left out.
_NAMED_OMISSIONS = 20


class Encoder:
    """Writes the body of one request. Whatever is large is uploaded.

    It remembers upload ids, and an upload may go when its job is deleted. So each request needs a new one.
    """

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._uploader = Uploader(transport)
        left_out = ShortList(_NAMED_OMISSIONS)
        self._left_out = left_out
        self._on_left_out = lambda name, reason: left_out.add(f"{name} ({reason})")
        self._job_files = JobFiles(self._uploader, self._on_left_out)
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
        # Files that are given by name are in the API's form, and have the items' files among them.
        if isinstance(fields.get("files"), Mapping):
            return fields
        if fields.get("transfer") and "items" in fields:
            fields["items"] = LocalItems(listed(fields["items"]), self._on_left_out)
        if "files" in fields:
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
        return {
            "name": name[:_NAME_CHARACTERS],
            **self.fields(options),
            "task_type": "python",
            "function": sent,
            "function_name": name,
            "python_version": _options.PYTHON_VERSION,
        }

    def upload(self, file: IO[bytes]) -> dict[str, str]:
        """Sends content that goes when its job is deleted."""
        [upload_id] = self._uploader.upload([OwnContent(file)])
        return {"upload_id": upload_id}

    def embed_local_items(self, jobs: list[dict[str, Any]]) -> None:
        """Uploads the local items of jobs that cannot be given items later, and names them in the bodies."""
        for job in jobs:
            items = job.get("items")
            if isinstance(items, LocalItems):
                items.embed(self._uploader, job)

    def warn_of_files_left_out(self) -> None:
        """Gives one warning for all the request's jobs."""
        if self._left_out:
            warn(f"not sent: {self._left_out}")

    def _upload_function(self, function: bytes) -> dict[str, str]:
        """The next job often has the same function, so it is kept for a day."""
        key = hashlib.sha256(function).digest()
        if key not in self._function_ids:
            uploader = Uploader(self._transport, keep=True)
            [self._function_ids[key]] = uploader.upload([OwnContent(io.BytesIO(function))])
        return {"upload_id": self._function_ids[key]}
