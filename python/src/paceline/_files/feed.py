"""Adds each local item to an open job as soon as its files have arrived."""

from typing import Any

from .. import _stop
from .._errors import ApiError, PacelineError
from .._handles import Job
from .._transport import Transport
from .items import LocalItems
from .names import ApiText
from .upload import Uploader


def send_and_close(transport: Transport, job: Job, items: LocalItems) -> None:
    """If the job fails or is canceled before it has all its items, this raises the job's own error."""
    try:
        _send_and_close(transport, job.job_id, items)
    except ApiError as error:
        if error.code == "conflict":
            status = job.status()
            if status["status"] in ("failed", "canceled"):
                raise job.error(status) from None
        raise


def _send_and_close(transport: Transport, job_id: str, items: LocalItems) -> None:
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
    # A job that has more items was begun with another list, and stays open for that one.
    if stored_count == len(items):
        stored_count = transport.json("POST", f"/api/jobs/{job_id}/close")["items"]
    if stored_count != len(items):
        raise PacelineError(f"job {job_id} has {stored_count} items, and this list has {len(items)}")
