"""The local files and folders that are the items of a job with `transfer=True`."""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from .. import _parallel, _stop
from .._paths import current_folder
from .._platform import with_slashes
from . import names, tree
from .content import Content, FileContent
from .tree import Found, OnLeftOut
from .upload import Uploader

#: A batch takes no further item once it has this many files, or this much to upload.
_BATCH_FILES = 128
_BATCH_BYTES = 1 << 20
_BATCHES_AT_ONCE = 4
#: The most files of a job that gets all its items in one request.
_MAX_EMBEDDED_FILES = 100_000
#: The API takes no later time for a file, in seconds since 1970.
_LATEST_TIME = 2**32 - 1

#: Gets the `items` and the `files` of some items whose files have all arrived.
OnArrived = Callable[[list[names.ApiText], dict[str, Any]], None]


@dataclass
class _Batch:
    """Some items in a row, whose files have been hashed."""

    items: list[names.ApiText] = field(default_factory=list)
    #: Each file with its hash, and each empty folder with `None`.
    entries: list[tuple[Found, str | None]] = field(default_factory=list)
    #: The contents that no earlier file has.
    new_contents: list[Content] = field(default_factory=list)
    new_bytes: int = 0
    #: The ids of the new contents by their hashes, once they are uploaded.
    upload_ids: dict[str, str] = field(default_factory=dict)

    def add(self, found: Found, seen_hashes: set[str]) -> None:
        if found.is_folder:
            self.entries.append((found, None))
            return
        content = FileContent(found.path)
        self.entries.append((found, content.sha256))
        if content.sha256 not in seen_hashes:
            seen_hashes.add(content.sha256)
            self.new_contents.append(content)
            self.new_bytes += content.size

    def is_full(self) -> bool:
        return len(self.entries) >= _BATCH_FILES or self.new_bytes >= _BATCH_BYTES

    def files_field(self, upload_ids: dict[str, str]) -> dict[str, Any]:
        files: dict[str, Any] = {}
        for found, sha256 in self.entries:
            fields: dict[str, Any] = {}
            if sha256 is not None:
                fields["upload_id"] = upload_ids[sha256]
            if 0 <= found.info.st_mtime <= _LATEST_TIME:
                fields["modified"] = int(found.info.st_mtime)
            found.add_to(files, fields)
        return files


class LocalItems:
    """Making one looks at every file, so that a bad path raises before any job exists."""

    def __init__(self, paths: Iterable[Any], on_left_out: OnLeftOut) -> None:
        #: The folder that the items are relative to.
        self._base = current_folder()
        self._paths = [with_slashes(os.fsdecode(path)) for path in paths]
        for path in self._paths:
            _stop.check()
            for found in self._find(path, on_left_out):
                if found.is_file:
                    # This raises for a file that cannot be read.
                    os.close(os.open(found.path, os.O_RDONLY))

    def __len__(self) -> int:
        return len(self._paths)

    def upload(self, uploader: Uploader, on_arrived: OnArrived) -> None:
        """Hands the items on in order, in batches, while later ones are still being uploaded."""
        upload_ids: dict[str, str] = {}

        def send(batch: _Batch) -> _Batch:
            hashes = [content.sha256 for content in batch.new_contents]
            batch.upload_ids.update(zip(hashes, uploader.upload(batch.new_contents), strict=True))
            return batch

        def hand_on(batch: _Batch) -> None:
            upload_ids.update(batch.upload_ids)
            on_arrived(batch.items, batch.files_field(upload_ids))

        batches = self._batches()
        # The first item has the link to itself, so that work starts as soon as it can.
        for first in itertools.islice(batches, 1):
            hand_on(send(first))
        _parallel.for_each(send, batches, _BATCHES_AT_ONCE, hand_on)

    def embed(self, uploader: Uploader, job: dict[str, Any]) -> None:
        """Uploads everything, and puts the items and their files in the body of a job."""
        shared_files = job.get("files", {})
        all_items: list[names.ApiText] = []
        all_files = dict(shared_files)

        def add(items: list[names.ApiText], files: dict[str, Any]) -> None:
            if in_both := files.keys() & shared_files.keys():
                raise ValueError(f"{min(in_both)!r} is in an item and in the job's files; send it only once")
            all_items.extend(items)
            all_files.update(files)
            if len(all_files) > _MAX_EMBEDDED_FILES:
                raise ValueError(
                    f"a job of a pipeline or a schedule takes at most {_MAX_EMBEDDED_FILES} files; "
                    "a single job has no such limit"
                )

        self.upload(uploader, add)
        job["items"] = all_items
        job["files"] = all_files

    def _batches(self) -> Iterator[_Batch]:
        """The files are looked for again, since a list of all of them could take much memory."""
        seen_hashes: set[str] = set()
        batch = _Batch()
        for index, path in enumerate(self._paths):
            entries = self._find(path, on_left_out=lambda _name, _reason: None)
            is_large = sum(found.info.st_size for found in entries) >= _BATCH_BYTES
            # The small items before a large one start without waiting for it.
            if is_large and batch.items:
                yield batch
                batch = _Batch()
            for found in entries:
                batch.add(found, seen_hashes)
            batch.items.append(names.to_api(path))
            if index == 0 or batch.is_full():
                yield batch
                batch = _Batch()
        if batch.items:
            yield batch

    def _find(self, path: str, on_left_out: OnLeftOut) -> list[Found]:
        try:
            name = names.of_path(path)
        except ValueError as error:
            rule = "with transfer=True, each item is a path below the current folder"
            raise ValueError(f"{rule}, but {error}") from None
        all_found = tree.find(name, os.path.join(self._base, path), [tree.PYTHON_CACHE], on_left_out)
        if not all(found.is_file or found.is_folder for found in all_found):
            raise ValueError(f"the item {path!r} is a pipe, a socket or a device")
        return all_found
