"""All of an executor's calls that have no outcome yet, and which of them go next. It makes no requests."""

import itertools
import threading
import time
from collections.abc import Iterable, Mapping
from typing import Any

from .batch import Batch, Call
from .lane import Lane

#: A crowded batch is taken back when none of its calls has ended for this long.
_STALLED_SECONDS = 1.0
#: While places are free, it is taken back once it is this old.
_UNEVEN_SECONDS = 0.25


class Backlog:
    """Hold `changed` for every call of a method.

    Under a limit, each batch holds some of the limit's places, and its job's `max_running` keeps it to those.
    """

    def __init__(self, limit: int | None, start_rate: float | None) -> None:
        #: Is notified when there may be something to send, to take back or to stop waiting for.
        self.changed = threading.Condition()
        #: Whether a job can limit how many of its calls run. If not, a batch has one call for each place.
        self.can_share_places = True
        self._limit = limit
        self._start_rate = start_rate
        #: By key. A lane goes when it has no calls, so what it has learnt never misleads later ones.
        self._lanes: dict[str, Lane] = {}
        self._numbers = itertools.count()

    def add(self, call: Call, key: str, options: Mapping[str, Any]) -> None:
        lane = self._lanes.get(key)
        if lane is None:
            start_rate = self._start_rate or options.get("max_starts_per_second")
            lane = self._lanes[key] = Lane(key, options, 1 / start_rate if start_rate else 0)
        call.number = next(self._numbers)
        if not lane.has_waiting():
            self.changed.notify_all()
        lane.waiting.append(call)

    def is_empty(self) -> bool:
        return not any(lane.batches or lane.has_waiting() for lane in self._lanes.values())

    def has_outstanding(self) -> bool:
        """Unlike `is_empty`, it leaves out the batches whose calls all have their outcomes."""
        for lane in self._lanes.values():
            if lane.has_waiting() or any(batch.calls for batch in lane.batches):
                return True
        return False

    def has_cancelable(self) -> bool:
        return any(call.goes_with_shutdown for lane in self._lanes.values() for call in lane.waiting)

    def spare_first(self) -> None:
        """Lets the first call be sent, if it waits only because nothing has been sent yet."""
        lanes = self._waiting_lanes()
        if lanes and not any(batch.calls for batch in self.batches()):
            lanes[0].waiting[0].is_spared = True

    def batches(self) -> list[Batch]:
        return [batch for lane in self._lanes.values() for batch in lane.batches]

    def waits_for_slots(self) -> bool:
        """Whether more calls could be sent if the fleet were larger."""
        return any(self._limit_of(lane) is None for lane in self._waiting_lanes())

    def next_batch(self, slots: int) -> Batch | None:
        """Takes the calls that should be sent now to a fleet of this many slots."""
        now = time.monotonic()
        for lane in self._waiting_lanes():
            places = self._free_places(lane)
            size = self._size(now, lane, slots, places)
            if not size:
                continue
            calls = dict(enumerate(lane.take(size)))
            max_running = None if places is None else min(places, len(calls))
            batch = Batch(lane.key, lane.options, calls, max_running, sent_at=now, news_at=now)
            for index, call in calls.items():
                call.batch = batch
                call.is_spared = False
                call.index = index
            lane.batches.append(batch)
            return batch
        self._drop_empty_lanes()
        return None

    def batch_in_the_way(self) -> Batch | None:
        """A batch that should be taken back, because under the limit it keeps calls from running."""
        now = time.monotonic()
        are_places_wanted = any(not lane.is_parked for lane in self._waiting_lanes())
        for lane in self._lanes.values():
            if self._limit_of(lane) is None:
                continue
            has_free_places = bool(self._free_places(lane))
            is_blocking = lane.is_parked and self._limit and are_places_wanted and not has_free_places
            for batch in lane.batches:
                if batch.is_recalled or not batch.status:
                    continue
                is_stalled = now - batch.news_at >= _STALLED_SECONDS
                is_uneven = has_free_places and now - batch.sent_at >= _UNEVEN_SECONDS
                if is_blocking or (batch.is_crowded and (is_stalled or is_uneven)):
                    return batch
        return None

    def note_status(self, batch: Batch, status: dict[str, Any]) -> None:
        lane = self._lanes[batch.lane_key]
        lane.note_status(time.monotonic(), batch, status)
        if lane.is_parked and self._limit:
            self.changed.notify_all()

    def take_ended(self, batch: Batch, index: int) -> Call | None:
        """Removes a call that has its outcome, unless that has been done."""
        call = batch.calls.pop(index, None)
        if batch.max_running is not None and not batch.is_crowded:
            self.changed.notify_all()
        return call

    def put_back(self, batch: Batch, indexes: Iterable[int]) -> None:
        """These calls of the batch wait again."""
        calls = [batch.calls.pop(index) for index in indexes]
        if not calls:
            return
        for call in calls:
            call.batch = None
        self._lanes[batch.lane_key].put_back(calls)
        self.changed.notify_all()

    def withdraw(self, call: Call) -> bool:
        """Makes sure that a call will not run, if it waits here and has never started."""
        if call.batch is None and not call.was_tried:
            call.is_withdrawn = True
        return call.is_withdrawn

    def withdraw_waiting(self, all_of_them: bool) -> list[Call]:
        """Withdraws the calls that wait here, and gives them."""
        withdrawn = []
        for lane in self._lanes.values():
            for call in lane.waiting:
                if call.goes_with_shutdown or (all_of_them and not call.is_withdrawn):
                    call.is_withdrawn = True
                    withdrawn.append(call)
        return withdrawn

    def remove(self, batch: Batch) -> None:
        """Forgets a batch whose futures are all settled."""
        self._lanes[batch.lane_key].batches.remove(batch)
        self._drop_empty_lanes()
        self.changed.notify_all()

    def _drop_empty_lanes(self) -> None:
        for lane in list(self._lanes.values()):
            if not lane.batches and not lane.has_waiting() and time.monotonic() >= lane.next_start_at:
                del self._lanes[lane.key]

    def _waiting_lanes(self) -> list[Lane]:
        """The one with the oldest call is first, and those that are parked are last."""
        lanes = [lane for lane in self._lanes.values() if lane.has_waiting()]
        return sorted(lanes, key=lambda lane: (lane.is_parked, lane.waiting[0].number))

    def _size(self, now: float, lane: Lane, slots: int, free_places: int | None) -> int:
        limit = self._limit_of(lane)
        if not lane.may_start(now):
            return 0
        if limit is None or free_places is None:
            return lane.size_without_limit(now, slots)
        if not self.can_share_places:
            return free_places
        return lane.size_within_limit(now, free_places, limit)

    def _limit_of(self, lane: Lane) -> int | None:
        limits = [self._limit, lane.options.get("max_running")]
        return min((limit for limit in limits if limit is not None), default=None)

    def _free_places(self, lane: Lane) -> int | None:
        """How many more of the lane's calls may run; `None` if it has no limit."""
        free = []
        if self._limit is not None:
            free.append(self._limit - sum(batch.places for batch in self.batches()))
        if lane.options.get("max_running") is not None:
            free.append(lane.options["max_running"] - sum(batch.places for batch in lane.batches))
        return min(free, default=None)
