"""Lets callers that ask at the same time share one request.

A caller that finds no request under way sends its own at once. Those that arrive during a request form a
group, whose first member, the leader, sends the next request for them all. Whatever goes wrong with that,
each of the others asks by itself. So one caller's error, interruption or stall is never another's, and every
request that is made here must be safe to repeat.
"""

import concurrent.futures
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

from . import _waiting

Entry = TypeVar("Entry")
Answer = TypeVar("Answer")

#: A group holds at most as many entries as the scheduler takes, and few enough bytes for any proxy.
_MOST_ENTRIES = 256
_FULL_AT_BYTES = 256 << 10
#: A member asks by itself after waiting this long. Its leader may be on an event loop that stands still, or
#: on the member's own thread, if the member is a signal handler or a finalizer.
_TRUST_SECONDS = 2.0


class _Group(Generic[Entry, Answer]):
    def __init__(self) -> None:
        #: By each member's ticket. A member that leaves before the request is sent takes its entry along.
        self.entries: dict[object, Entry] = {}
        self.bytes = 0
        self.sent_at: float | None = None
        #: By ticket too. It is empty if the request has failed.
        self.answers: concurrent.futures.Future[dict[object, Answer]] = concurrent.futures.Future()


class SharedRequests(Generic[Entry, Answer]):
    """One kind of request to one scheduler. A request holds the next back for at most `longest_delay`."""

    def __init__(self, longest_delay: float) -> None:
        self._longest_delay = longest_delay
        #: Guards the two groups. It is never held during a wait, and a signal handler may take it again.
        self._lock = threading.RLock()
        #: The group that a new caller joins, if there is one.
        self._open: _Group[Entry, Answer] | None = None
        #: The newest group that has not been answered.
        self._last: _Group[Entry, Answer] | None = None

    def ask(
        self, entry: Entry, send: Callable[[list[Entry]], Sequence[Answer]], size: int = 0
    ) -> Answer | None:
        """Gives the entry's answer, or None if the caller must ask by itself.

        If the caller leads a group, `send` gets the group's entries, of which the first is its own.
        """
        ticket = object()
        led: _Group[Entry, Answer] = _Group()
        answers: dict[object, Answer] = {}
        try:
            with self._lock:
                before = self._last
                group = self._join(led, ticket, entry, size)
            if group is not led:
                return _follow(group, ticket)
            if before:
                self._wait_for_turn(before)
            entries = self._close(led)
            answers = dict(zip(entries, send(list(entries.values())), strict=True))
            return answers[ticket]
        finally:
            if led.entries:
                self._dissolve(led, answers)

    def _join(
        self, new: _Group[Entry, Answer], ticket: object, entry: Entry, size: int
    ) -> _Group[Entry, Answer]:
        """Puts the entry in the open group, or else opens `new` with it."""
        group = self._open or new
        group.entries[ticket] = entry
        group.bytes += size
        if group is new:
            self._last = new
        is_full = len(group.entries) >= _MOST_ENTRIES or group.bytes >= _FULL_AT_BYTES
        self._open = None if is_full else group
        return group

    def _wait_for_turn(self, before: _Group[Entry, Answer]) -> None:
        seconds = self._longest_delay
        if before.sent_at is not None:
            seconds -= time.monotonic() - before.sent_at
        if seconds > 0:
            _answers_within(before, seconds)

    def _close(self, group: _Group[Entry, Answer]) -> dict[object, Entry]:
        with self._lock:
            if self._open is group:
                self._open = None
        group.sent_at = time.monotonic()
        return group.entries.copy()

    def _dissolve(self, group: _Group[Entry, Answer], answers: dict[object, Answer]) -> None:
        with self._lock:
            if self._open is group:
                self._open = None
            if self._last is group:
                self._last = None
        group.answers.set_result(answers)


def _follow(group: _Group[Any, Answer], ticket: object) -> Answer | None:
    try:
        return _answers_within(group, _TRUST_SECONDS).get(ticket)
    finally:
        if group.sent_at is None:
            group.entries.pop(ticket, None)


def _answers_within(group: _Group[Any, Answer], seconds: float) -> dict[object, Answer]:
    try:
        return _waiting.result_of(group.answers, seconds)
    except concurrent.futures.TimeoutError:
        return {}
