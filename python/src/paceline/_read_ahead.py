"""Fetches the states of finished jobs before they are waited for.

A script that submits many jobs mostly reads their results in the same order. So the request for one job also
asks for those that were created after it. Only a finished job's state is kept, since that cannot change.
"""

import collections
import threading
import time
from typing import Any

Status = dict[str, Any]

#: The newest this many jobs are remembered until they are waited for.
_MOST_UNREAD = 1 << 16
#: States are kept up to this number and this age. For so long, a job that another client deletes is missed.
_MOST_KEPT = 1 << 14
_KEEP_SECONDS = 10.0
#: The number of jobs that a request asks ahead for follows how many were finished the last time.
_FEWEST_AHEAD = 4
_MOST_AHEAD = 256


class ReadAhead:
    """Threads may share one."""

    def __init__(self) -> None:
        #: Never held during a wait. A signal handler may take it again.
        self._lock = threading.RLock()
        #: How many jobs have been created. Each has its place in that order as its number.
        self._created = 0
        #: The jobs that have been neither waited for nor fetched, by number and by id.
        self._unread_ids: dict[int, str] = {}
        self._unread_numbers: dict[str, int] = {}
        #: The fetched states, oldest first, each with the time at which it expires.
        self._kept: collections.OrderedDict[str, tuple[float, Status]] = collections.OrderedDict()
        self._ahead = _FEWEST_AHEAD

    def note_created(self, job_id: str) -> None:
        with self._lock:
            self.forget(job_id)
            self._created += 1
            self._unread_ids[self._created] = job_id
            self._unread_numbers[job_id] = self._created
            if too_old := self._unread_ids.get(self._created - _MOST_UNREAD):
                self._take_number(too_old)

    def forget(self, job_id: str) -> None:
        with self._lock:
            self._take_number(job_id)
            self._kept.pop(job_id, None)

    def take(self, job_id: str) -> tuple[Status | None, int | None]:
        """For a job that is waited for: its state if that was fetched, or else its number if it has one."""
        with self._lock:
            self._drop_old_states()
            if kept := self._kept.pop(job_id, None):
                return kept[1], None
            return None, self._take_number(job_id)

    def ids_after(self, number: int) -> list[str]:
        """The jobs to ask for together with the one of this number."""
        following = map(self._unread_ids.get, range(number + 1, number + 1 + self._ahead))
        return [job_id for job_id in following if job_id]

    def keep(self, finished: list[Status]) -> None:
        """Takes what a request for `ids_after` has given."""
        expires_at = time.monotonic() + _KEEP_SECONDS
        with self._lock:
            self._ahead = min(max(_FEWEST_AHEAD, 2 * len(finished)), _MOST_AHEAD)
            for status in finished:
                # Meanwhile it may have been waited for, or deleted.
                if self._take_number(status["job_id"]) is not None:
                    self._kept[status["job_id"]] = (expires_at, status)
            self._drop_old_states()

    def _take_number(self, job_id: str) -> int | None:
        number = self._unread_numbers.pop(job_id, None)
        if number is not None:
            self._unread_ids.pop(number, None)
        return number

    def _drop_old_states(self) -> None:
        now = time.monotonic()
        while self._kept:
            expires_at, _ = next(iter(self._kept.values()))
            if expires_at > now and len(self._kept) <= _MOST_KEPT:
                return
            self._kept.popitem(last=False)
