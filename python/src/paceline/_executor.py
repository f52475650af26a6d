"""A `concurrent.futures.Executor`.

Calls that are submitted close together become the items of one job, so they share its commits and are
chunked like a map's. A few threads take turns to collect the jobs' results.
"""

from __future__ import annotations

import concurrent.futures
import contextlib
import itertools
import pickle
import queue
import threading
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


@dataclass
class _Pending:
    future: Future[Any]
    name: str
    call: bytes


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
        self._client = client or Client()
        self._options = {**options, "keep_going": True}
        self._pending: queue.SimpleQueue[_Pending | None] = queue.SimpleQueue()
        self._batches: queue.SimpleQueue[_Batch | None] = queue.SimpleQueue()
        self._changed = threading.Condition()
        self._unsent: set[Future[Any]] = set()
        self._running: set[Job] = set()
        self._is_shut = self._is_abandoned = False
        self._sender = threading.Thread(target=self._send_all, name="paceline-send", daemon=True)
        self._sender.start()
        for _ in range(_COLLECTORS):
            threading.Thread(target=self._collect_all, name="paceline-collect", daemon=True).start()

    def submit(self, fn: Callable[P, R], /, *args: P.args, **kwargs: P.kwargs) -> Future[R]:
        future: Future[R] = Future()
        function, name = fn.function if isinstance(fn, TaskFunction) else fn, name_of(fn)
        try:
            call = _frames.pack((function, args, kwargs), lambda: f"{name}, or one of its arguments,")
        except pickle.PicklingError as error:
            future.set_exception(error)
            return future
        with self._changed:
            if self._is_shut:
                raise RuntimeError("cannot schedule new futures after shutdown")
            self._unsent.add(future)
            self._pending.put(_Pending(future, name, call))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """With `cancel_futures`, the calls that are on the fleet are stopped too, and raise `JobCanceled`."""
        with self._changed:
            self._is_shut, self._is_abandoned = True, self._is_abandoned or cancel_futures
            self._pending.put(None)
            unsent, running = (list(self._unsent), list(self._running)) if cancel_futures else ([], [])
        for future in unsent:
            future.cancel()
        for job in running:
            job.abandon()
        if wait:
            self._sender.join()

    def __exit__(self, kind: object, *_: object) -> None:
        self.shutdown(cancel_futures=kind is KeyboardInterrupt)

    def _send_all(self) -> None:
        while first := self._pending.get():
            calls = [first]
            with contextlib.suppress(queue.Empty):
                while len(calls) < _CALLS_IN_A_JOB:
                    if (more := self._pending.get_nowait()) is None:
                        self._pending.put(None)
                        break
                    calls.append(more)
            with self._changed:
                self._unsent.difference_update(call.future for call in calls)
            if calls := [call for call in calls if call.future.set_running_or_notify_cancel()]:
                self._send(calls)
        with self._changed:
            self._changed.wait_for(lambda: not self._running)
        for _ in range(_COLLECTORS):
            self._batches.put(None)

    def _send(self, calls: list[_Pending]) -> None:
        try:
            encoder = Encoder(self._client._transport)
            body = encoder.python_job(pickle.dumps(_outcome), calls[0].name, self._options)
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
        if self._is_abandoned:
            job.abandon()
        self._batches.put(_Batch(job, {index: call.future for index, call in enumerate(calls)}))

    def _collect_all(self) -> None:
        while batch := self._batches.get():
            try:
                _collect(batch)
            except Exception as error:
                while batch.futures:
                    batch.futures.popitem()[1].set_exception(error)
            if batch.futures:
                self._batches.put(batch)
                continue
            with self._changed:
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
