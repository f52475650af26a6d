"""The thread that sends an executor's calls, and the ways in which an executor ends."""

import contextlib
import math
import sys
import threading
import time
from collections.abc import Mapping
from typing import Any

from .._errors import ApiError, JobCanceled, PacelineError
from .._warn import warn
from .backlog import Backlog
from .batch import Batch, Call
from .collector import Collector, Shared, fail_all
from .future import cancel_withdrawn, settle
from .outcomes import BrokenCall, broken
from .recall import Recaller
from .sender import Sender
from .watchers import Watchers, start_thread

#: Some of the dispatcher's decisions depend on the time, so it looks this often without being woken.
_TICK_SECONDS = 0.1
#: While calls wait for slots, the fleet's size is read this often.
_FLEET_SECONDS = 0.5
_JOIN_SECONDS = 1.0
#: How long the running calls of an executor without `max_workers` get after a shutdown that cancels.
_GRACE_SECONDS = 5.0


class Dispatcher:
    """Its thread lives only while there are calls. The backlog's lock guards its fields."""

    def __init__(self, sender: Sender, limit: int | None, start_rate: float | None) -> None:
        self._sender = sender
        self._backlog = Backlog(limit, start_rate)
        self.recaller = Recaller(sender.transport, self._backlog)
        self._shared = Shared(self._backlog, self.recaller, self._break, threading.RLock())
        self._watchers = Watchers(sender.transport, sender.id_prefix)
        self._has_thread = False
        #: The fleet's slots, and when they were read. None are counted on before that.
        self._slots = 0
        self._slots_read_at = -_FLEET_SECONDS
        #: Whether it takes no more calls, cancels those that wait, and stops the others too.
        self._is_shut_down = False
        self._is_canceling = False
        self._is_stopped = False
        #: When it stops the calls that still run.
        self._stop_at = math.inf

    def check_open(self) -> None:
        """Raises unless a call may be added."""
        if error := self._shared.broken:
            raise broken(f"the executor is broken: {error}", error.__cause__)
        if self._is_shut_down:
            raise RuntimeError("cannot schedule new futures after shutdown")
        main_thread = threading.main_thread()
        # In an `atexit` function, nobody would wait for the call.
        if threading.get_ident() == main_thread.ident and not self._has_thread and not main_thread.is_alive():
            raise RuntimeError("cannot schedule new futures after interpreter shutdown")

    def has_outstanding(self) -> bool:
        with self._backlog.changed:
            return self._backlog.has_outstanding()

    def add(self, call: Call, lane_key: str, options: Mapping[str, Any]) -> None:
        with self._backlog.changed:
            self.check_open()
            if not self._has_thread and not start_thread(self._run):
                raise RuntimeError("cannot schedule new futures: no thread can be started")
            self._has_thread = True
            self._backlog.add(call, lane_key, options)

    def shut_down(self, cancels: bool = False) -> None:
        """Takes no more calls. With `cancels`, those that have not started never will."""
        with self._backlog.changed:
            self._is_shut_down = True
            if cancels and not self._is_canceling:
                # An idle pool starts a call as it is submitted. So it gets its chance at an idle fleet too.
                self._backlog.spare_first()
                self._is_canceling = True
            self._backlog.changed.notify_all()
        self._drop_waiting()

    def stop(self) -> None:
        """Cancels the calls that wait, and stops those that are on the fleet."""
        with self._backlog.changed:
            self._is_stopped = True
            jobs = [batch.job for batch in self._backlog.batches() if batch.job and batch.calls]
        self.shut_down(cancels=True)
        for job in jobs:
            job.abandon()

    def stop_after_grace(self) -> None:
        """Gives the calls on the fleet a little time to finish, and then stops them."""
        self._stop_at = min(self._stop_at, time.monotonic() + _GRACE_SECONDS)

    def join(self) -> None:
        """Waits until every future is done and its callbacks have run."""
        if self._is_settling():
            raise RuntimeError("a future's callback cannot wait for its executor; use shutdown(wait=False)")
        with self._backlog.changed:
            # Python misses a Ctrl-C that comes just as a wait begins, until that wait ends.
            while self._has_thread:
                self._backlog.changed.wait(_JOIN_SECONDS)

    def _is_settling(self) -> bool:
        """Whether this thread is in one of this executor's callbacks."""
        return bool(self._shared.settling._is_owned())  # type: ignore[attr-defined]

    def _break(self, error: BrokenCall) -> None:
        self._shared.broken = self._shared.broken or error
        self.stop()

    def _run(self) -> None:
        backlog = self._backlog
        while True:
            if not self._is_stopped and _was_interrupted():
                self.stop()
            if self._is_grace_over():
                self._end_grace()
            self._drop_waiting()
            self._watchers.sweep_if_unattended()
            with backlog.changed:
                if backlog.is_empty():
                    self._has_thread = False
                    backlog.changed.notify_all()
                    return
                to_send = None if self.recaller.is_holding() else self._batch_to_send()
                to_recall = None if to_send else self._batch_to_recall()
                is_fleet_unknown = time.monotonic() - self._slots_read_at >= _FLEET_SECONDS
                if not (to_send or to_recall or (is_fleet_unknown and backlog.waits_for_slots())):
                    backlog.changed.wait(_TICK_SECONDS)
                    continue
            if to_send:
                self._send(to_send)
            elif to_recall:
                # If this fails, the batch's watcher tries again.
                with contextlib.suppress(PacelineError):
                    self.recaller.take_back(to_recall)
            else:
                self._read_slots()

    def _is_grace_over(self) -> bool:
        """It lasts at least until the calls that have not started are taken back, to be canceled."""
        if self._is_stopped or time.monotonic() < self._stop_at:
            return False
        with self._backlog.changed:
            return self._backlog.has_outstanding() and self._batch_to_recall() is None

    def _end_grace(self) -> None:
        self.stop()
        # A filter may turn the warning into an exception, which would end this thread with futures unsettled.
        with contextlib.suppress(Warning):
            warn(
                f"calls still ran {_GRACE_SECONDS:g} s after shutdown(cancel_futures=True), and were "
                "stopped; an executor with max_workers lets them finish, as a pool does"
            )

    def _batch_to_send(self) -> Batch | None:
        if self._is_stopped or (self._is_canceling and self._backlog.has_cancelable()):
            return None
        return self._backlog.next_batch(self._slots)

    def _batch_to_recall(self) -> Batch | None:
        if self._is_stopped:
            return None
        if not self._is_canceling:
            return self._backlog.batch_in_the_way()
        for batch in self._backlog.batches():
            if not batch.is_recalled and not all(call.was_tried for call in batch.calls.values()):
                return batch
        return None

    def _read_slots(self) -> None:
        # If the scheduler stays away, the watchers fail the calls.
        with contextlib.suppress(PacelineError):
            self._slots = self._sender.fleet_slots()
        self._slots_read_at = time.monotonic()

    def _drop_waiting(self) -> None:
        """After a shutdown that cancels, settles the calls that wait in the backlog."""
        if not self._is_canceling:
            return
        with self._backlog.changed:
            calls = self._backlog.withdraw_waiting(all_of_them=self._is_stopped)
        for call in calls:
            if self._shared.broken or call.was_tried:
                settle(call, False, self._shared.broken or JobCanceled("the executor was stopped"))
            else:
                cancel_withdrawn(call)

    def _send(self, batch: Batch) -> None:
        try:
            job = self._sender.send(batch)
        except BaseException as error:
            self._handle_refusal(batch, error)
            return
        with self._backlog.changed:
            batch.job = job
            is_stopped = self._is_stopped
        batch.is_sent.set()
        shows_prints = self._sender.options_of(batch).get("show_prints", True)
        self._watchers.add(Collector(self._shared, batch, job, shows_prints))
        if is_stopped:
            job.abandon()

    def _handle_refusal(self, batch: Batch, error: BaseException) -> None:
        backlog = self._backlog
        # A scheduler of the first release has no such field.
        if isinstance(error, ApiError) and "max_running" in str(error) and batch.is_crowded:
            with backlog.changed:
                backlog.can_share_places = False
                backlog.put_back(batch, list(batch.calls))
        batch.is_sent.set()
        fail_all(self._shared, batch, error)
        with backlog.changed:
            backlog.remove(batch)


def _was_interrupted() -> bool:
    """Whether Ctrl-C has ended the script, which now only waits for its threads."""
    is_last_error = isinstance(getattr(sys, "last_value", None), KeyboardInterrupt)
    return is_last_error and not hasattr(sys, "ps1") and not threading.main_thread().is_alive()
