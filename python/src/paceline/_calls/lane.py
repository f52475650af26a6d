"""The calls that have the same options, and how many of them to send next."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .batch import Batch, Call

#: The scheduler is kept supplied with the calls that the lane finishes in this time.
_AHEAD_SECONDS = 2.0
#: It is also kept supplied with this many calls for each slot: one that runs, and one to follow it.
_CALLS_FOR_A_SLOT = 2
#: A batch may have this many calls before their speed is known. They show an autoscaler that there is work.
_FIRST_BATCH_CALLS = 256
_MAX_BATCH_CALLS = 10_000
#: A batch takes no further call once it has this much, so that its first calls start soon.
_FULL_BATCH_BYTES = 16 << 20
#: The values of a job's `waiting_for` which mean that a free slot would not help it.
_PARKED_FOR = ("worker", "time", "parent")


@dataclass(eq=False)
class Lane:
    """Each lane is sent by itself, so calls that no worker can take hold up no others."""

    key: str
    #: The options of the calls' `@task`.
    options: Mapping[str, Any]
    #: The least time between two starts, from `max_starts_per_second`.
    start_interval: float
    #: In the order of their submission. Withdrawn calls stay until they are first.
    waiting: deque[Call] = field(default_factory=deque)
    batches: list[Batch] = field(default_factory=list)
    #: The calls a second of the last batch that had news, and that time. Under a limit it is for one place.
    rate: float = 0
    measured_at: float = 0
    #: Whether its last job waited for something other than a slot.
    is_parked: bool = False
    #: The earliest time for the next batch, under `max_starts_per_second`.
    next_start_at: float = 0

    def has_waiting(self) -> bool:
        while self.waiting and self.waiting[0].is_withdrawn:
            self.waiting.popleft()
        return bool(self.waiting)

    def may_start(self, now: float) -> bool:
        """A job spaces only its own starts, so with `max_starts_per_second` the jobs go one after another."""
        if not self.start_interval:
            return True
        return now >= self.next_start_at and not any(batch.has_unstarted for batch in self.batches)

    def size_without_limit(self, now: float, slots: int) -> int:
        """The most calls for the next batch. It is 0 while the scheduler has enough."""
        enough = _CALLS_FOR_A_SLOT * max(slots, 1) + self._calls_ahead(now)
        if sum(len(batch.calls) for batch in self.batches) >= enough:
            return 0
        return max(enough, _FIRST_BATCH_CALLS)

    def size_within_limit(self, now: float, free_places: int, limit: int) -> int:
        """The most calls for a batch that gets the free places. Only quick calls share a place."""
        by_speed = free_places * self._calls_ahead(now)
        fair_share = math.ceil(len(self.waiting) * free_places / limit)
        return max(free_places, min(by_speed, fair_share))

    def take(self, most: int) -> list[Call]:
        """Removes the first calls."""
        calls: list[Call] = []
        most = min(most, _MAX_BATCH_CALLS)
        size = 0
        while len(calls) < most and size < _FULL_BATCH_BYTES and self.has_waiting():
            call = self.waiting.popleft()
            size += len(call.pickled)
            calls.append(call)
        return calls

    def put_back(self, calls: list[Call]) -> None:
        """Calls that were taken back get their old turns. The rate that they were sent by is forgotten."""
        self.waiting = deque(sorted([*calls, *self.waiting], key=lambda call: call.number))
        self.rate = 0

    def note_status(self, now: float, batch: Batch, status: dict[str, Any]) -> None:
        """Learns from a new state of one of its jobs."""
        ended = ended_items(status)
        if ended > ended_items(batch.status):
            batch.news_at = now
            self.rate = ended / max(now - batch.sent_at, 1e-3) / (batch.max_running or 1)
            self.measured_at = now
        batch.status = status
        if not batch.is_recalled:
            self.is_parked = status["waiting_for"] in _PARKED_FOR
        if batch.has_unstarted:
            self.next_start_at = now + self.start_interval
        total = status["items_total"]
        batch.has_unstarted = not batch.is_paused and (not total or ended + status["running_chunks"] < total)

    def _calls_ahead(self, now: float) -> int:
        is_recent = now - self.measured_at <= _AHEAD_SECONDS
        return int(self.rate * _AHEAD_SECONDS) if is_recent else 0


def ended_items(status: Mapping[str, Any]) -> int:
    """How many of a job's items have finished or failed for good."""
    return int(status.get("items_done", 0) + status.get("items_failed", 0))
