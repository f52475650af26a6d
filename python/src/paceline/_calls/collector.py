"""Settles the futures of one batch as its job goes on."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from .._errors import PacelineError
from .._handles import Job
from .._pickling import sources
from .._printing import Printer
from .._result_reader import ENDED, download_value
from . import outcomes
from .backlog import Backlog
from .batch import Batch, Progress
from .future import settle
from .lane import ended_items
from .recall import Recaller

_RANGES_IN_A_REQUEST = 100


@dataclass
class Shared:
    """What all of an executor's collectors use."""

    backlog: Backlog
    recaller: Recaller
    #: Is told of a failure that breaks the whole executor.
    on_broken: Callable[[outcomes.BrokenCall], None]
    #: Is held while a future is settled. As in a pool, two callbacks never run at once.
    settling: threading.RLock
    #: What every call fails with, once the executor is broken.
    broken: outcomes.BrokenCall | None = None


class Collector:
    """One thread at a time uses it."""

    def __init__(self, shared: Shared, batch: Batch, job: Job, shows_prints: bool) -> None:
        self.batch = batch
        self.job = job
        self._shared = shared
        self._backlog = shared.backlog
        self._printer = Printer(job._transport, job.job_id) if shows_prints else None
        #: How many results and how many failures have been fetched.
        self._results = 0
        self._failures = 0

    def look(self, wait: float) -> bool:
        """Waits this long for news, and settles the calls that have ended. Gives whether any are left."""
        batch = self.batch
        try:
            with sources.downloading_with(functools.partial(download_value, self.job._transport)):
                self._look(wait)
            is_unfinished = batch.is_recalled and batch.status["status"] not in ENDED
        except BaseException as error:
            fail_all(self._shared, batch, error)
            is_unfinished = batch.status.get("status") not in ENDED
        if batch.calls:
            return True
        if is_unfinished:
            self.job.abandon()
        with self._backlog.changed:
            self._backlog.remove(batch)
        return False

    def _look(self, wait: float) -> None:
        batch = self.batch
        progress = None
        if batch.is_recalled:
            with contextlib.suppress(PacelineError):
                progress = self._shared.recaller.take_back(batch)
        known = max(self._results + self._failures, ended_items(batch.status))
        has_retries = progress is not None and bool(self._waiting_for_a_retry(progress))
        status = self.job._status(0 if has_retries else wait, done_over=known)
        with self._backlog.changed:
            self._backlog.note_status(batch, status)
        if self._printer:
            # A standard output that is closed is no reason to lose results.
            with contextlib.suppress(OSError, ValueError):
                self._printer.show(status)

        has_ended = status["status"] in ENDED
        if status["items_done"] > self._results or has_ended:
            self._settle_results()
        if status["items_failed"] > (0 if has_ended else self._failures):
            self._settle_failures()
        if has_ended and batch.calls:
            raise self.job.error(status)
        with self._backlog.changed:
            if progress:
                self._retry_elsewhere(progress)
            self._backlog.changed.notify_all()

    def _settle_results(self) -> None:
        with self._backlog.changed:
            ranges = _as_ranges(self.batch.calls)
        if not ranges:
            return
        for index, pickled in self.job.pickles(0, ranges=ranges):
            if self._settle(index, outcomes.of_result, pickled):
                self._results += 1

    def _settle_failures(self) -> None:
        failures = self.job.failures()
        self._failures = len(failures)
        for failure in failures:
            if outcomes.is_in_initializer(failure):
                error = outcomes.broken(failure["message"], outcomes.of_failure(failure))
                self._shared.on_broken(error)
                raise error
            self._settle(failure["index"], lambda each: (False, outcomes.of_failure(each)), failure)

    def _settle(self, index: int, outcome_of: Callable[[Any], outcomes.Outcome], sent: Any) -> bool:
        """Gives whether the call was still open. No variable keeps its result alive after this step."""
        if index not in self.batch.calls:
            return False
        outcome = outcome_of(sent)
        with self._backlog.changed:
            call = self._backlog.take_ended(self.batch, index)
        if call:
            with self._shared.settling:
                settle(call, *outcome)
        return True

    def _waiting_for_a_retry(self, progress: Progress) -> set[int]:
        with self._backlog.changed:
            return (progress.tried - progress.taken) & self.batch.calls.keys()

    def _retry_elsewhere(self, progress: Progress) -> None:
        """A paused job retries nothing. `progress` is older than the failures, so none of these is final."""
        indexes = self._waiting_for_a_retry(progress)
        for index in indexes:
            self.batch.calls[index].was_tried = True
        self._backlog.put_back(self.batch, indexes)


def fail_all(shared: Shared, batch: Batch, error: BaseException) -> None:
    """Gives this exception to the batch's calls that have no outcome yet."""
    with shared.backlog.changed:
        calls = list(batch.calls.values())
        batch.calls.clear()
    with shared.settling:
        for call in calls:
            settle(call, False, shared.broken or error)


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
