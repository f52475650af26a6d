"""Adds items to an open job."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

from . import _command, _frames, _stop
from ._errors import ApiError
from ._files.items import LocalItems
from ._files.job_files import inline
from ._files.upload import Uploader
from ._options import listed
from ._transport import Transport
from ._warn import FilesLeftOut

#: A request takes no further item once it has this much.
_BATCH_BYTES = 1 << 20
#: What a command's item takes in a request beside its text.
_ITEM_OVERHEAD_BYTES = 16


def add(transport: Transport, status: dict[str, Any], iterables: tuple[Iterable[Any], ...]) -> None:
    """`status` is the job's. Its type decides how the items travel."""
    if not iterables:
        raise TypeError("add_items needs a list of items")
    job_id = status["job_id"]
    if status["task_type"] == "python":
        _add_pickles(transport, status, iterables)
        return
    if len(iterables) > 1:
        raise TypeError("a command job takes one list of items")
    [items] = iterables
    if _command.is_path(items):
        items = listed(items)
    if status["params"].get("transfer"):
        _add_files(transport, job_id, items)
    else:
        _add_texts(transport, job_id, items)


def append_pickles(
    transport: Transport, job_id: str, offset: int, pickles: Iterable[bytes], values: Iterable[str] = ()
) -> None:
    """For the only one who adds to a job, and so knows where it ends.

    `values` are the uploads of the pickles.
    """
    upload_ids = sorted(values)
    for frames in _batches(_frames.of_pickles(pickles, offset)):
        body = {"offset": offset, **_pickle_fields(frames, upload_ids)}
        transport.json("POST", f"/api/jobs/{job_id}/items", body)
        offset += len(frames)
        upload_ids = []


def _add_pickles(transport: Transport, status: dict[str, Any], iterables: tuple[Iterable[Any], ...]) -> None:
    from ._encoder import Encoder
    from ._map_items import joined, pack_item

    encoder = Encoder(transport, refers=bool(status["params"].get("runtime")))
    upload_ids: set[str] = set()

    def pack(item: Any, index: int) -> bytes:
        packed = pack_item(encoder, len(iterables) > 1, item, index)
        upload_ids.update(packed.values)
        return packed.pickled

    items = joined(iterables)
    job_end = _JobEnd(transport, status["job_id"], no_items=inline(b""))
    for frames in _batches(_frames.of_pickles(map(pack, items, itertools.count()))):
        job_end.append(_pickle_fields(frames, sorted(upload_ids)))
        upload_ids.clear()


def _pickle_fields(frames: list[bytes], upload_ids: list[str]) -> dict[str, Any]:
    items = {"items": inline(b"".join(frames))}
    return {**items, "values": upload_ids} if upload_ids else items


def _add_texts(transport: Transport, job_id: str, items: Iterable[Any]) -> None:
    job_end = _JobEnd(transport, job_id, no_items=[])
    for texts in _batches(map(_command.text_of, items)):
        job_end.append({"items": texts})


def _add_files(transport: Transport, job_id: str, paths: Iterable[Any]) -> None:
    left_out = FilesLeftOut()
    items = LocalItems(paths, left_out.add)
    left_out.warn()
    job_end = _JobEnd(transport, job_id, no_items=[])
    uploader = Uploader(transport, job_id=job_id)
    items.upload(uploader, lambda batch, files: job_end.append({"items": batch, "files": files}))


def _batches(items: Iterable[Any]) -> Iterator[list[Any]]:
    """Groups texts or frames into lists that each fit a request."""
    batch = []
    size = 0
    for item in items:
        batch.append(item)
        size += len(item["base64"] if isinstance(item, dict) else item) + _ITEM_OVERHEAD_BYTES
        if size >= _BATCH_BYTES:
            yield batch
            batch = []
            size = 0
    if batch:
        yield batch


class _JobEnd:
    """The end of a job's list of items. Each request says where its items go, so it is safe to repeat."""

    def __init__(self, transport: Transport, job_id: str, no_items: object) -> None:
        self._transport = transport
        self._path = f"/api/jobs/{job_id}/items"
        #: An empty list, in the form that the job's type takes.
        self._no_items = no_items

    def append(self, fields: dict[str, Any]) -> None:
        with self._transport.adding_items:
            offset = self._count()
            while True:
                _stop.check()
                try:
                    self._transport.json("POST", self._path, {"offset": offset, **fields})
                    return
                except ApiError as error:
                    # Another program may have added items since they were counted.
                    if error.code != "conflict" or (count := self._count()) == offset:
                        raise
                    offset = count

    def _count(self) -> int:
        """Adding nothing gives the count, which the status of an open job lacks."""
        return int(self._transport.json("POST", self._path, {"items": self._no_items})["items"])
