"""Adds each local item to an open job as soon as its files have arrived."""

from typing import Any

from .. import _stop
from .._errors import PacelineError
from .._transport import Transport
from .items import LocalItems
from .names import ApiText
from .upload import Uploader


def send(transport: Transport, job_id: str, items: LocalItems, closes: bool) -> None:
    """Every request says where its items go, so a second call for the same job adds only what is missing."""
    added_count = 0
    stored_count = 0

    def add(batch: list[ApiText], files: dict[str, Any]) -> None:
        nonlocal added_count, stored_count
        body = {"offset": added_count, "items": batch, "files": files}
        stored_count = transport.json("POST", f"/api/jobs/{job_id}/items", body)["items"]
        added_count += len(batch)

    items.upload(Uploader(transport, job_id=job_id), add)
    _stop.check()
    if not closes:
        return
    # A job that has more items was begun with another list, and stays open for that one.
    if stored_count == len(items):
        stored_count = transport.json("POST", f"/api/jobs/{job_id}/close")["items"]
    if stored_count != len(items):
        raise PacelineError(f"job {job_id} has {stored_count} items, and this list has {len(items)}")
