"""Creating a job, and reading its state. Callers that do so at the same time share requests."""

import functools
import re
import time
import weakref
from typing import Any, NamedTuple

from ._errors import ApiError
from ._platform import call_in_forked_child
from ._read_ahead import ReadAhead, Status
from ._sharing import SharedRequests
from ._transport import Request, Transport, new_id, to_json

#: A larger job is sent by itself, so that it delays no other.
_LARGEST_SHARED_BYTES = 32 << 10
#: A job is waited for in a shared request for this long. After that it has a request of its own, so that
#: its caller is not woken whenever another job ends.
_SHARED_WAIT_SECONDS = 0.25
#: How long a wait for progress lasts on a scheduler that cannot end it early.
_POLL_SECONDS = 0.2
#: An id as `new_id` makes them. Only such a job is read ahead, since no later job will take its id.
_GENERATED_ID = re.compile(r"[0-9a-f]{8}-[0-9a-f]{4}-7[0-9a-f]{3}-[0-9a-f]{4}-[0-9a-f]{12}")

#: An entry of a shared reply. It has `job`, or `problem`, or nothing if the job has not ended.
_Outcome = dict[str, Any]


class _Wanted(NamedTuple):
    job_id: str
    wait: float
    #: Its number for reading ahead, if it has one.
    number: int | None


class _Shared:
    """What the callers of one transport share."""

    def __init__(self) -> None:
        self.creations: SharedRequests[bytes, _Outcome] = SharedRequests(longest_delay=0.05)
        self.looks: SharedRequests[_Wanted, _Outcome] = SharedRequests(longest_delay=0.01)
        #: The request under way may be waiting for a slow job, so it holds the next back only briefly.
        self.waits: SharedRequests[_Wanted, _Outcome] = SharedRequests(longest_delay=0.002)
        self.read_ahead = ReadAhead()
        #: Whether the scheduler has been found to lack the routes for many jobs, and `done_over`.
        self.is_scheduler_old = False


_SHARED: weakref.WeakKeyDictionary[Transport, _Shared] = weakref.WeakKeyDictionary()
# A child has none of the threads that lead its parent's groups, or hold their locks.
call_in_forked_child(_SHARED.clear)


def _shared(transport: Transport) -> _Shared:
    return _SHARED.get(transport) or _SHARED.setdefault(transport, _Shared())


def create(transport: Transport, body: dict[str, Any]) -> dict[str, Any]:
    """Creates a job. It always gets its id from the client, which makes the request safe to repeat."""
    if body.get("job_id") is None:
        body = {**body, "job_id": new_id()}
    content = to_json(body)
    shared = _shared(transport)
    outcome = None
    if len(content) <= _LARGEST_SHARED_BYTES and not shared.is_scheduler_old:
        outcome = shared.creations.ask(content, functools.partial(_create_all, transport), len(content))
    # A job that was refused is sent again by itself, which raises its error or waits for that to pass.
    created: dict[str, Any] = (outcome or {}).get("job") or _create_one(transport, content)
    if body.get("task_type") == "python" and _GENERATED_ID.fullmatch(created["job_id"]):
        shared.read_ahead.note_created(created["job_id"])
    return created


def status(transport: Transport, job_id: str, wait: float = 0, done_over: int | None = None) -> Status:
    """A job's state: after `wait` seconds, or as soon as it ends or over `done_over` of its items have."""
    if wait and done_over is not None:
        return _wait_for_progress(transport, job_id, wait, done_over)
    shared = _shared(transport)
    # The scheduler is left to refuse a `wait` that makes no sense.
    if shared.is_scheduler_old or not wait >= 0:
        return _read_one(transport, job_id, wait)
    if wait:
        return _wait_for_end(transport, shared, job_id, wait)
    outcome = shared.looks.ask(_Wanted(job_id, 0, None), functools.partial(_read_all, transport))
    return (outcome or {}).get("job") or _read_one(transport, job_id, 0)


def forget(transport: Transport, job_id: str) -> None:
    """Drops what has been read ahead of a job. Call it when the job is deleted."""
    _shared(transport).read_ahead.forget(job_id)


def _create_one(transport: Transport, content: bytes) -> dict[str, Any]:
    created: dict[str, Any] = transport.send(Request("POST", "/api/jobs", {}, content))
    return created


def _create_all(transport: Transport, contents: list[bytes]) -> list[_Outcome]:
    if len(contents) == 1:
        return [{"job": _create_one(transport, contents[0])}]
    body = b'{"jobs":[%b]}' % b",".join(contents)
    reply = _send_shared(transport, Request("POST", "/api/create_jobs", {}, body))
    return reply["jobs"] if reply else [{} for _ in contents]


def _wait_for_end(transport: Transport, shared: _Shared, job_id: str, wait: float) -> Status:
    fetched, number = shared.read_ahead.take(job_id)
    if fetched:
        return fetched
    began = time.monotonic()
    waited = 0.0
    while waited < min(wait, _SHARED_WAIT_SECONDS) and not shared.is_scheduler_old:
        wanted = _Wanted(job_id, min(wait, _SHARED_WAIT_SECONDS) - waited, number)
        outcome = shared.waits.ask(wanted, functools.partial(_read_all, transport))
        waited = time.monotonic() - began
        if outcome is None or "problem" in outcome:
            break
        found: Status | None = outcome.get("job")
        if found and (found["finished_at"] or waited >= wait):
            return found
    return _read_one(transport, job_id, max(0, wait - waited))


def _read_one(transport: Transport, job_id: str, wait: float, **query: int) -> Status:
    found: Status = transport.json("GET", f"/api/jobs/{job_id}", wait=wait or None, **query)
    return found


def _read_all(transport: Transport, wanted: list[_Wanted]) -> list[_Outcome]:
    read_ahead = _shared(transport).read_ahead
    first = wanted[0]
    ahead = [] if first.number is None else read_ahead.ids_after(first.number)
    if len(wanted) == 1 and not ahead:
        return [{"job": _read_one(transport, first.job_id, first.wait)}]
    body = to_json({"job_ids": [each.job_id for each in wanted], "if_finished": ahead})
    query = {"wait": min(each.wait for each in wanted) or None}
    reply = _send_shared(transport, Request("POST", "/api/job_statuses", query, body))
    if reply is None:
        return [{"problem": None} for _ in wanted]
    if ahead:
        read_ahead.keep(reply["finished"])
    return [outcome or {} for outcome in reply["jobs"]]


def _send_shared(transport: Transport, request: Request) -> Any:
    """Gives None if the request as a whole is refused, which one bad entry may be enough for."""
    try:
        return transport.send(request)
    except ApiError as error:
        if error.status == 404:
            _shared(transport).is_scheduler_old = True
        # The transport gives up on these only after the caller's whole patience.
        if error.status in (429, 503):
            raise
        return None


def _wait_for_progress(transport: Transport, job_id: str, wait: float, done_over: int) -> Status:
    shared = _shared(transport)
    if not shared.is_scheduler_old:
        try:
            return _read_one(transport, job_id, wait, done_over=done_over)
        except ApiError as error:
            if not error.args[0].startswith("done_over: unknown parameter"):
                raise
            shared.is_scheduler_old = True
    deadline = time.monotonic() + wait
    while True:
        time_left = max(0, deadline - time.monotonic())
        found = _read_one(transport, job_id, min(time_left, _POLL_SECONDS))
        has_news = found["finished_at"] or found["items_done"] + found["items_failed"] > done_over
        if has_news or time_left <= _POLL_SECONDS:
            return found
