"""Asks which of the calls that were sent have started, and takes back those that have not."""

import contextlib
import time
from collections.abc import Iterator

from .._errors import ApiError, PacelineError
from .._transport import Transport
from .backlog import Backlog
from .batch import Batch, Call, Progress

#: A job's progress is not read again sooner than this, since a script may ask about each of its futures.
_FRESH_SECONDS = 0.05
#: A worker gives back the rest of a slow chunk within this time.
_LONGEST_DECISION_SECONDS = 2.0
#: After a cancel has taken calls back, the next cancels have this long before those calls are sent again.
_HOLD_SECONDS = 0.05


class Recaller:
    """Its requests are not repeated, since `cancel` and `running` must not wait for an absent scheduler."""

    def __init__(self, transport: Transport, backlog: Backlog) -> None:
        self._address = transport.address
        self._impatient: Transport | None = None
        self._backlog = backlog
        #: How many cancels are taking calls back, and when the last ended. The backlog's lock guards both.
        self._cancels = 0
        self._canceled_at = -_HOLD_SECONDS

    def is_holding(self) -> bool:
        """Whether nothing should be sent, because calls are being canceled."""
        return self._cancels > 0 or time.monotonic() - self._canceled_at < _HOLD_SECONDS

    def is_running(self, call: Call) -> bool:
        with self._backlog.changed:
            batch = call.batch
            index = call.index
        if batch is None or batch.job is None:
            return False
        try:
            return index in self._recent_progress(batch).running
        except PacelineError:
            # It cannot be canceled now, so it counts as running.
            return True

    def withdraw(self, call: Call) -> bool:
        """Makes sure that a call will not run, and gives whether that could be done."""
        while True:
            with self._backlog.changed:
                batch = call.batch
                index = call.index
                if batch is None:
                    return self._backlog.withdraw(call)
            batch.is_sent.wait()
            with contextlib.suppress(PacelineError):
                if batch.job and not self._recent_progress(batch).is_too_late_for(index):
                    with self._holding():
                        self.take_back(batch, waits_for=index)
            # Otherwise it has come back, and may even have been sent again.
            if call.batch is batch:
                return False

    def take_back(self, batch: Batch, waits_for: int | None = None) -> Progress | None:
        """Pauses the job, and the calls that no worker has had wait again. `None` means that it had ended.

        If a worker holds the item `waits_for` behind others, this waits until it is run or given back.
        """
        with batch.taking_back:
            batch.is_recalled = True
            if not self._pause(batch):
                return None
            deadline = time.monotonic() + _LONGEST_DECISION_SECONDS
            progress = self._read_progress(batch)
            while waits_for in progress.undecided and time.monotonic() < deadline:
                time.sleep(_FRESH_SECONDS)
                progress = self._read_progress(batch)
            with self._backlog.changed:
                untouched = batch.calls.keys() - progress.taken - progress.tried
                self._backlog.put_back(batch, untouched)
                is_empty = not batch.calls
            if is_empty and batch.job:
                # This ends its watcher's wait at once.
                with contextlib.suppress(PacelineError):
                    self._transport().json("POST", f"/api/jobs/{batch.job.job_id}/cancel")
            return progress

    def _pause(self, batch: Batch) -> bool:
        if batch.job and not batch.is_paused:
            try:
                self._transport().json("POST", f"/api/jobs/{batch.job.job_id}/pause")
                batch.is_paused = True
            except ApiError as error:
                if error.code != "conflict":
                    raise
        return batch.is_paused

    def _recent_progress(self, batch: Batch) -> Progress:
        if batch.progress:
            progress, read_at = batch.progress
            if time.monotonic() - read_at < _FRESH_SECONDS:
                return progress
        return self._read_progress(batch)

    def _read_progress(self, batch: Batch) -> Progress:
        assert batch.job
        progress = Progress.of(self._transport().pages(f"/api/jobs/{batch.job.job_id}/chunks", logs=False))
        batch.progress = (progress, time.monotonic())
        return progress

    def _transport(self) -> Transport:
        if self._impatient is None:
            self._impatient = Transport(self._address, retry_for=0)
        return self._impatient

    @contextlib.contextmanager
    def _holding(self) -> Iterator[None]:
        with self._backlog.changed:
            self._cancels += 1
        try:
            yield
        finally:
            with self._backlog.changed:
                self._cancels -= 1
                self._canceled_at = time.monotonic()
                self._backlog.changed.notify_all()
