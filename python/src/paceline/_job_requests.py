"""Creating a job, and reading its state."""

from typing import Any

from ._errors import ApiError
from ._transport import Transport, new_id

#: How long a wait for progress lasts on a scheduler that cannot end it early.
_POLL_SECONDS = 0.2


def create(transport: Transport, body: dict[str, Any]) -> dict[str, Any]:
    """Creates a job. It always gets its id from the client, which makes the request safe to repeat."""
    created: dict[str, Any] = transport.json("POST", "/api/jobs", {"job_id": new_id(), **body})
    return created


def status(
    transport: Transport, job_id: str, wait: float = 0, done_over: int | None = None
) -> dict[str, Any]:
    """A job's state: after `wait` seconds, or as soon as it ends or over `done_over` of its items have."""
    path = f"/api/jobs/{job_id}"
    if wait and done_over is not None:
        try:
            return dict(transport.json("GET", path, wait=wait, done_over=done_over))
        except ApiError as error:
            if "done_over" not in str(error):
                raise
        wait = min(wait, _POLL_SECONDS)
    return dict(transport.json("GET", path, wait=wait or None))
