"""Follows any number of jobs with a bounded number of threads and connections.

A job has a thread of its own, which waits at the scheduler for news. When there are too many jobs for that,
one more thread sweeps the others: it lists them in one request, and looks at those that have changed.
"""

import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

from .._errors import PacelineError
from .._transport import Transport
from .collector import Collector

_THREAD_NAME = "paceline-executor"
_MAX_WATCHERS = 32
#: While more jobs than this have their own threads, a quiet one gives its thread up.
_MANY_WATCHERS = 24
#: How long a watcher waits for news. Between two waits it shows what the calls have printed.
_WAIT_SECONDS = 1.0
_SWEEP_SECONDS = 0.2
#: The sweeper rests for at least this many times as long as its list took.
_REST_FOR_A_LIST = 3
#: A list does not show that a job has printed, so a swept job that runs gets a look this often.
_LONGEST_UNSEEN_SECONDS = 10.0
_CHANGING_FIELDS = ("status", "items_done", "items_failed", "running_chunks", "waiting_for")


class Watchers:
    """`id_prefix` starts the id of each job that it is given."""

    def __init__(self, transport: Transport, id_prefix: str) -> None:
        self._transport = transport
        self._id_prefix = id_prefix
        #: Guards the fields below.
        self._lock = threading.Lock()
        self._watchers = 0
        #: The jobs that have no thread of their own, each with the time of its last look.
        self._swept: dict[Collector, float] = {}
        self._has_sweeper = False

    def add(self, collector: Collector) -> None:
        with self._lock:
            if self._watchers < _MAX_WATCHERS and start_thread(lambda: self._watch(collector)):
                self._watchers += 1
            else:
                self._sweep_later(collector)

    def sweep_if_unattended(self) -> None:
        """Does the sweeper's work while no thread can be started, as when some versions of Python exit."""
        if self._swept and not self._has_sweeper:
            with self._lock:
                if self._has_sweeper:
                    return
                self._has_sweeper = True
            self._sweep()
            self._has_sweeper = False

    def _sweep_later(self, collector: Collector) -> None:
        self._swept[collector] = time.monotonic()
        if not self._has_sweeper:
            self._has_sweeper = start_thread(self._sweep_until_done)

    def _watch(self, collector: Collector) -> None:
        batch = collector.batch
        # A batch that holds places, but that no worker can take, should be known as such at once.
        wait = 0 if batch.max_running and batch.options else _WAIT_SECONDS
        while are_calls_left := collector.look(wait):
            wait = _WAIT_SECONDS
            if self._watchers > _MANY_WATCHERS and time.monotonic() - batch.news_at >= _WAIT_SECONDS:
                break
        with self._lock:
            self._watchers -= 1
            if are_calls_left:
                self._sweep_later(collector)

    def _sweep_until_done(self) -> None:
        while True:
            list_seconds = self._sweep()
            with self._lock:
                if not self._swept:
                    self._has_sweeper = False
                    return
            time.sleep(max(_SWEEP_SECONDS, _REST_FOR_A_LIST * list_seconds))

    def _sweep(self) -> float:
        """Looks at the jobs that may have changed, and gives how long it took to list them."""
        with self._lock:
            swept = list(self._swept.items())
        began = time.monotonic()
        listed = self._list({collector.batch.status.get("status") for collector, _ in swept})
        list_seconds = time.monotonic() - began
        for collector, seen_at in swept:
            if not _needs_a_look(collector, listed.get(collector.job.job_id), began - seen_at):
                continue
            are_calls_left = collector.look(0)
            with self._lock:
                if are_calls_left:
                    self._swept[collector] = time.monotonic()
                else:
                    del self._swept[collector]
        return list_seconds

    def _list(self, statuses: set[str | None]) -> dict[str, dict[str, Any]]:
        """By id, the jobs in these states. It is empty if they cannot be listed, so each then gets a look."""
        listed = {}
        try:
            for status in statuses - {None}:
                for job in self._transport.pages("/api/jobs", status=status, id_part=self._id_prefix):
                    listed[job["job_id"]] = job
        except PacelineError:
            return {}
        return listed


def _needs_a_look(collector: Collector, listed: Mapping[str, Any] | None, unseen_seconds: float) -> bool:
    batch = collector.batch
    if listed is None or any(listed[name] != batch.status.get(name) for name in _CHANGING_FIELDS):
        return True
    if batch.is_recalled and len(batch.calls) != listed["running_chunks"]:
        return True
    return unseen_seconds >= _LONGEST_UNSEEN_SECONDS


def start_thread(target: Callable[[], None]) -> bool:
    """Gives whether it could. The interpreter waits for the thread before it exits."""
    try:
        threading.Thread(target=target, name=_THREAD_NAME, daemon=False).start()
    except RuntimeError:
        return False
    return True
