"""A `concurrent.futures.Executor`.

Calls that are submitted close together become the items of one job, so they share its commits and are
chunked like a map's. A few threads take turns to collect the jobs' results. They live only while there
is work, and the interpreter waits for them at its exit.
"""

from __future__ import annotations

import concurrent.futures
import contextlib
import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from . import _errors, _frames, _options, _submit
from ._base_client import BaseClient
from ._call import finish
from ._encoder import Encoder
from ._handles import ENDED, POLL_SECONDS, Job
from ._options import Options
from ._surroundings import points_at_worker
from ._tasks import TaskFunction, name_of

if TYPE_CHECKING:
    from typing_extensions import Unpack

P = ParamSpec("P")
R = TypeVar("R")

#: The most threads that wait for results at once.
_MAX_COLLECTORS = 8
_CALLS_IN_A_JOB = 10_000
_RANGES_IN_A_REQUEST = 100
_NO_OPTIONS: dict[str, Any] = {}


@dataclass
class _Pending:
    """A call that is not yet sent."""

    future: Future[Any]
    name: str
    #: The pickle of the function and its arguments.
    pickled: bytes
    #: The options of its `@task`.
    options: dict[str, Any]


@dataclass
class _Batch:
    """The calls that were sent as one job."""

    job: Job
    #: By index, in order: those that have no result yet.
    futures: dict[int, Future[Any]]
    #: How many results have been fetched.
    collected: int = 0


class Executor(concurrent.futures.Executor):
    """Runs calls on a `Client`'s fleet.

    An exception is the call's outcome and is not retried. A crash is, and so is an exception that shows
    a missing library or program, or a full disk.
    """

    def __init__(self, client: BaseClient | None = None, **options: Unpack[Options]) -> None:
        _options.check(options)
        if "job_id" in options:
            raise TypeError("an executor makes many jobs, so it takes no job_id")
        self._client = client or BaseClient()
        self._options = {**options, "keep_going": True}
        #: Guards the fields below, and is notified when the sender or a job ends.
        self._changed = threading.Condition()
        self._pending: deque[_Pending] = deque()
        #: The batches that wait for a collector's turn.
        self._batches: deque[_Batch] = deque()
        #: The jobs whose futures are not all done.
        self._running: set[Job] = set()
        #: How many threads are collecting a batch.
        self._collectors = 0
        #: Whether a thread is sending the pending calls. At most one is.
        self._is_sending = False
        self._is_shut_down = False
        #: Whether a shutdown has canceled the futures.
        self._is_canceled = False

    def submit(self, fn: Callable[P, R], /, *args: P.args, **kwargs: P.kwargs) -> Future[R]:
        future: Future[R] = Future()
        function: Callable[..., Any] = fn
        options = _NO_OPTIONS
        if isinstance(fn, TaskFunction):
            function = fn.function
            options = fn.fields
        name = name_of(fn)
        try:
            pickled = _frames.pack((function, args, kwargs), lambda: f"{name}, or one of its arguments,")
        except pickle.PicklingError as error:
            future.set_exception(error)
            return future
        with self._changed:
            if self._is_shut_down:
                raise RuntimeError("cannot schedule new futures after shutdown")
            if not self._is_sending:
                _start_thread(self._send_all)
                self._is_sending = True
            self._pending.append(_Pending(future, name, pickled, options))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """With `cancel_futures`, the calls that are on the fleet are stopped too, and raise `JobCanceled`."""
        unsent: list[_Pending] = []
        running: list[Job] = []
        with self._changed:
            self._is_shut_down = True
            if cancel_futures:
                self._is_canceled = True
                unsent = list(self._pending)
                running = list(self._running)
        for call in unsent:
            call.future.cancel()
        for job in running:
            job.abandon()
        if wait:
            with self._changed:
                self._changed.wait_for(lambda: not self._is_sending and not self._running)

    def __exit__(self, kind: object, *_: object) -> None:
        self.shutdown(cancel_futures=kind is KeyboardInterrupt)

    def _send_all(self) -> None:
        """Sends jobs until no call is pending, and then becomes a collector."""
        while calls := self._next_calls():
            not_canceled = [call for call in calls if call.future.set_running_or_notify_cancel()]
            if not_canceled:
                self._send(not_canceled)
            if self._pending and self._collectors < _MAX_COLLECTORS:
                # While the interpreter exits there may be no new threads, and this one collects later.
                with contextlib.suppress(RuntimeError):
                    _start_thread(self._collect_all)
        self._collect_all()

    def _next_calls(self) -> list[_Pending]:
        """Takes calls that have the same options. If none is left, this thread stops being the sender."""
        calls: list[_Pending] = []
        with self._changed:
            while self._pending and len(calls) < _CALLS_IN_A_JOB:
                if calls and self._pending[0].options != calls[0].options:
                    break
                calls.append(self._pending.popleft())
            self._is_sending = bool(calls)
            self._changed.notify_all()
        return calls

    def _send(self, calls: list[_Pending]) -> None:
        try:
            job = self._create_job(calls)
        except Exception as error:
            for call in calls:
                call.future.set_exception(error)
            return
        futures = {index: call.future for index, call in enumerate(calls)}
        with self._changed:
            self._running.add(job)
            self._batches.append(_Batch(job, futures))
        if self._is_canceled:
            job.abandon()

    def _create_job(self, calls: list[_Pending]) -> Job:
        encoder = Encoder(self._client._transport)
        options = {**calls[0].options, **self._options, "job_id": None, "xcom_push": None}
        body = encoder.python_job(pickle.dumps(_outcome), calls[0].name, options)
        encoder.warn_of_files_left_out()
        pack_header = _frames.HEADER.pack
        frames = (pack_header(index, len(call.pickled)) + call.pickled for index, call in enumerate(calls))
        body["items"] = _submit.items_field(encoder, frames)
        return self._client._create(body)

    def _collect_all(self) -> None:
        """Gives each batch a turn, until none waits or there are enough other collectors."""
        while True:
            with self._changed:
                if not self._batches or self._collectors >= _MAX_COLLECTORS:
                    return
                self._collectors += 1
                batch = self._batches.popleft()
            try:
                _collect(batch)
            except Exception as error:
                while batch.futures:
                    _, future = batch.futures.popitem()
                    future.set_exception(error)
            with self._changed:
                self._collectors -= 1
                if batch.futures:
                    self._batches.append(batch)
                else:
                    self._running.remove(batch.job)
                    self._changed.notify_all()


def _start_thread(target: Callable[[], None]) -> None:
    threading.Thread(target=target, name="paceline-executor", daemon=False).start()


def _outcome(call: tuple[Callable[..., Any], tuple[Any, ...], dict[str, Any]]) -> tuple[bool, Any]:
    """Runs on a worker, and gives whether the call succeeded, with its result or its exception.

    Pickles refer to it by name, so it stays in this module.
    """
    function, args, kwargs = call
    try:
        return True, finish(function(*args, **kwargs))
    except Exception as error:
        if points_at_worker(error):
            # As the item's failure, it makes the scheduler try other workers.
            raise
        return False, _errors.describe(error)


def _collect(batch: _Batch) -> None:
    """Waits a moment for the batch's job, and completes the futures whose calls have ended."""
    status = batch.job.status(POLL_SECONDS)
    if status["items_done"] > batch.collected:
        for index, pickled in batch.job.pickles(0, ranges=_as_ranges(batch.futures)):
            if future := batch.futures.pop(index, None):
                batch.collected += 1
                _complete(future, pickled)
    if status["items_failed"]:
        for failure in batch.job.failures():
            if future := batch.futures.pop(failure["index"], None):
                future.set_exception(_errors.rebuild({**failure, "item": None}))
    if status["status"] in ENDED and batch.futures:
        raise batch.job.error(status)


def _as_ranges(indexes: Iterable[int]) -> str:
    """Rising indexes as a query's `ranges`, such as `0-10,25-26`. If they are many, the last has no end."""
    starts: list[int] = []
    ends: list[int] = []
    for index in indexes:
        if ends and ends[-1] == index:
            ends[-1] += 1
        else:
            starts.append(index)
            ends.append(index + 1)
    ranges = [f"{start}-{end}" for start, end in zip(starts, ends, strict=True)]
    if len(ranges) > _RANGES_IN_A_REQUEST:
        ranges[_RANGES_IN_A_REQUEST:] = [f"{starts[_RANGES_IN_A_REQUEST]}-"]
    return ",".join(ranges)


def _complete(future: Future[Any], pickled_outcome: bytes) -> None:
    try:
        has_succeeded, value = pickle.loads(pickled_outcome)
    except Exception as error:
        future.set_exception(error)
        return
    if has_succeeded:
        future.set_result(value)
    else:
        future.set_exception(_errors.rebuild(value))
