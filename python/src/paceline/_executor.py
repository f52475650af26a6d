"""A `concurrent.futures.Executor`.

Calls that are submitted close together become the items of one job, so they share its commits and are
chunked like a map's. A few threads take turns to collect the jobs' results. They live only while there
is work, and the interpreter waits for them at its exit.
"""

from __future__ import annotations

import concurrent.futures
import contextlib
import itertools
import pickle
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from . import _errors, _frames, _options, _submit
from ._call import finish
from ._handles import ENDED, POLL_SECONDS, Job
from ._options import Encoder, Options
from ._tasks import TaskFunction, name_of

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._client import Client

P = ParamSpec("P")
R = TypeVar("R")

_COLLECTORS = 8
_CALLS_IN_A_JOB = 10_000
_RANGES_IN_A_REQUEST = 100
_NO_OPTIONS: dict[str, Any] = {}


@dataclass
class _Pending:
    future: Future[Any]
    name: str
    call: bytes
    #: The options of its `@task`.
    own: dict[str, Any]


@dataclass
class _Batch:
    job: Job
    #: By index, in order: those that have no result yet.
    futures: dict[int, Future[Any]]
    collected: int = 0


class Executor(concurrent.futures.Executor):
    """Runs calls on a fleet. An exception is the call's outcome and is not retried; a crash is."""

    def __init__(self, client: Client | None = None, **options: Unpack[Options]) -> None:
        from ._client import Client

        _options.check(options)
        if "job_id" in options:
            raise TypeError("an executor makes many jobs, so it takes no job_id")
        self._client = client or Client()
        self._options = {**options, "keep_going": True}
        self._changed = threading.Condition()
        self._pending: deque[_Pending] = deque()
        self._batches: deque[_Batch] = deque()
        self._running: set[Job] = set()
        self._collectors = 0
        self._is_sending = self._is_shut = self._is_abandoned = False

    def submit(self, fn: Callable[P, R], /, *args: P.args, **kwargs: P.kwargs) -> Future[R]:
        future: Future[R] = Future()
        function, own = (fn.function, fn.fields) if isinstance(fn, TaskFunction) else (fn, _NO_OPTIONS)
        name = name_of(fn)
        try:
            call = _frames.pack((function, args, kwargs), lambda: f"{name}, or one of its arguments,")
        except pickle.PicklingError as error:
            future.set_exception(error)
            return future
        with self._changed:
            if self._is_shut:
                raise RuntimeError("cannot schedule new futures after shutdown")
            if not self._is_sending:
                threading.Thread(target=self._send_all, name="paceline-executor", daemon=False).start()
                self._is_sending = True
            self._pending.append(_Pending(future, name, call, own))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """With `cancel_futures`, the calls that are on the fleet are stopped too, and raise `JobCanceled`."""
        with self._changed:
            self._is_shut, self._is_abandoned = True, self._is_abandoned or cancel_futures
            unsent, running = (list(self._pending), list(self._running)) if cancel_futures else ([], [])
        for call in unsent:
            call.future.cancel()
        for job in running:
            job.abandon()
        with self._changed:
            self._changed.wait_for(lambda: not wait or not (self._is_sending or self._running))

    def __exit__(self, kind: object, *_: object) -> None:
        self.shutdown(cancel_futures=kind is KeyboardInterrupt)

    def _send_all(self) -> None:
        while calls := self._next_calls():
            if calls := [call for call in calls if call.future.set_running_or_notify_cancel()]:
                self._send(calls)
            if self._pending and self._collectors < _COLLECTORS:
                # While the interpreter exits there may be no new threads, and this one collects later.
                with contextlib.suppress(RuntimeError):
                    threading.Thread(target=self._collect_all, name="paceline-executor", daemon=False).start()
        self._collect_all()

    def _next_calls(self) -> list[_Pending]:
        """Calls with the same options. With none left, the caller is no longer the sender."""
        calls: list[_Pending] = []
        with self._changed:
            pending = self._pending
            while pending and len(calls) < _CALLS_IN_A_JOB and (not calls or pending[0].own == calls[0].own):
                calls.append(pending.popleft())
            self._is_sending = bool(calls)
            self._changed.notify_all()
        return calls

    def _send(self, calls: list[_Pending]) -> None:
        try:
            encoder = Encoder(self._client._transport)
            options = {**calls[0].own, **self._options, "job_id": None, "xcom_push": None}
            body = encoder.python_job(pickle.dumps(_outcome), calls[0].name, options)
            frames = (
                _frames.HEADING.pack(index, len(each.call)) + each.call for index, each in enumerate(calls)
            )
            job = self._client._create({**body, "items": _submit.framed(encoder, frames)})
        except Exception as error:
            for call in calls:
                call.future.set_exception(error)
            return
        with self._changed:
            self._running.add(job)
            self._batches.append(_Batch(job, {index: call.future for index, call in enumerate(calls)}))
        if self._is_abandoned:
            job.abandon()

    def _collect_all(self) -> None:
        while True:
            with self._changed:
                if not self._batches or self._collectors >= _COLLECTORS:
                    return
                self._collectors += 1
                batch = self._batches.popleft()
            try:
                _collect(batch)
            except Exception as error:
                while batch.futures:
                    batch.futures.popitem()[1].set_exception(error)
            with self._changed:
                self._collectors -= 1
                if batch.futures:
                    self._batches.append(batch)
                else:
                    self._running.remove(batch.job)
                    self._changed.notify_all()


def _outcome(call: tuple[Callable[..., Any], tuple[Any, ...], dict[str, Any]]) -> tuple[bool, Any]:
    """On a worker."""
    function, args, kwargs = call
    try:
        return True, finish(function(*args, **kwargs))
    except Exception as error:
        return False, {"message": _errors.summary(error), "detail": _errors.describe(error)}


def _collect(batch: _Batch) -> None:
    status = batch.job.status(POLL_SECONDS)
    if status["items_done"] > batch.collected:
        runs = [
            [index for _, index in run]
            for _, run in itertools.groupby(enumerate(batch.futures), lambda it: it[1] - it[0])
        ]
        ranges = [f"{run[0]}-{run[-1] + 1}" for run in runs]
        if len(runs) > _RANGES_IN_A_REQUEST:
            ranges[_RANGES_IN_A_REQUEST:] = [f"{runs[_RANGES_IN_A_REQUEST][0]}-"]
        for index, packed in batch.job.pickles(0, ranges=",".join(ranges)):
            if future := batch.futures.pop(index, None):
                batch.collected += 1
                _settle(future, packed)
    for failure in batch.job.failures() if status["items_failed"] else ():
        if future := batch.futures.pop(failure["index"], None):
            future.set_exception(_errors.rebuild({**failure, "item": None}))
    if status["status"] in ENDED and batch.futures:
        raise batch.job.error(status)


def _settle(future: Future[Any], packed: bytes) -> None:
    try:
        has_succeeded, value = pickle.loads(packed)
    except Exception as error:
        future.set_exception(error)
        return
    if has_succeeded:
        future.set_result(value)
    else:
        future.set_exception(_errors.rebuild(value))
