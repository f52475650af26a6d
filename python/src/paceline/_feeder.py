"""Feeds an open job from an iterator that may be slow or endless, a little ahead of the results."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from . import _more_items
from ._pickling.packer import Packed
from ._transport import Transport

#: This many items may always be ahead of their results, and this many for each slot of the fleet.
_FEWEST_AHEAD = 256
_AHEAD_FOR_A_SLOT = 8
_MOST_AHEAD = 200_000
#: Beyond that, twice as many may be ahead as results were read in this time.
_RATE_SECONDS = 6
#: The most that waits in this process to be sent.
_UNSENT_BYTES = 4 << 20


class Feeder:
    """One thread reads the items and another sends them, so an iterator that blocks holds none back."""

    def __init__(
        self, transport: Transport, job_id: str, items: Iterable[Any], pack: Callable[[Any, int], Packed]
    ) -> None:
        self._transport = transport
        self._job_id = job_id
        #: What the iterator raised, or pickling or sending an item. It is due after the results before it.
        self.error: BaseException | None = None
        #: Whether items have failed to reach the job, so that it may never end.
        self.is_broken = False
        #: Guards the fields below.
        self._changed = threading.Condition()
        self._unsent: deque[Packed] = deque()
        self._unsent_bytes = 0
        self._has_read_all = False
        self._is_stopped = False
        #: The index of the first item that may not be read yet.
        self._limit = _FEWEST_AHEAD
        self._slots = 0
        #: When results were read, and how many had been by then.
        self._readings = deque([(time.monotonic(), 0)])
        iterator = iter(items)
        for target, args in ((self._read, (iterator, pack)), (self._send, ())):
            threading.Thread(target=target, args=args, name="paceline-imap", daemon=True).start()

    def note_results(self, count: int) -> None:
        """Lets more items go, now that the caller has had this many results."""
        now = time.monotonic()
        with self._changed:
            self._readings.append((now, count))
            while len(self._readings) > 2 and now - self._readings[1][0] > _RATE_SECONDS:
                self._readings.popleft()
            self._raise_limit()

    def stop(self) -> None:
        with self._changed:
            self._is_stopped = True
            self._changed.notify_all()

    def _raise_limit(self) -> None:
        count = self._readings[-1][1]
        by_rate = min(2 * (count - self._readings[0][1]), _MOST_AHEAD)
        ahead = max(_FEWEST_AHEAD, _AHEAD_FOR_A_SLOT * self._slots, by_rate)
        self._limit = max(self._limit, count + ahead)
        self._changed.notify_all()

    def _read(self, items: Iterable[Any], pack: Callable[[Any, int], Packed]) -> None:
        try:
            for index, item in enumerate(items):
                packed = pack(item, index)
                with self._changed:
                    if not self._unsent:
                        self._changed.notify_all()
                    self._unsent.append(packed)
                    self._unsent_bytes += len(packed.pickled)
                    while not self._is_stopped and self._is_too_far_ahead(index + 1):
                        self._changed.wait()
                    if self._is_stopped:
                        return
        except BaseException as error:
            self.error = error
        with self._changed:
            self._has_read_all = True
            self._changed.notify_all()

    def _is_too_far_ahead(self, index: int) -> bool:
        return index >= self._limit or self._unsent_bytes >= _UNSENT_BYTES

    def _send(self) -> None:
        sent = 0
        try:
            while (batch := self._take_unsent()) is not None:
                values = {upload_id for packed in batch for upload_id in packed.values}
                pickles = [packed.pickled for packed in batch]
                _more_items.append_pickles(self._transport, self._job_id, sent, pickles, values)
                sent += len(batch)
            if not self._is_stopped:
                self._transport.json("POST", f"/api/jobs/{self._job_id}/close")
        except Exception as error:
            self.error = error
            self.is_broken = True
            self.stop()

    def _take_unsent(self) -> list[Packed] | None:
        """Gives `None` when there will be no more."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._unsent or self._has_read_all or self._is_stopped, 1)
                if self._is_stopped or (self._has_read_all and not self._unsent):
                    return None
                if self._unsent:
                    batch = list(self._unsent)
                    self._unsent.clear()
                    self._unsent_bytes = 0
                    self._changed.notify_all()
                    return batch
            # While the items wait for results, the fleet may be large enough for more.
            slots = self._transport.json("GET", "/api/stats")["slots"]
            with self._changed:
                self._slots = slots
                self._raise_limit()
