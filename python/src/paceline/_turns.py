"""Limits the requests that one event loop has under way to a scheduler, and so its connections.

A thread needs no such limit, since it makes one request at a time.
"""

import time
import weakref
from typing import NamedTuple

from ._locks import Semaphore

#: Each kind of request has its own limit, so that the slow kinds never hold up the quick one.
_QUICK_REQUESTS = 32
_UPLOADS = 16
_LONG_POLLS = 48
_LOOKS = 8
#: A caller that gets no long poll looks without waiting. All of them together look about this often.
_LOOKS_PER_SECOND = 500
_SHORTEST_PAUSE_SECONDS = 0.1


class Turn(NamedTuple):
    """The right to make one request."""

    #: What to release when the reply has begun. Its body may be read slowly, and cause more requests.
    semaphore: Semaphore
    #: How long the request may ask the scheduler to wait.
    wait: float | None = None


class Turns:
    """The limits of one event loop and one scheduler. Each method waits for a turn."""

    def __init__(self) -> None:
        self._quick_requests = Semaphore(_QUICK_REQUESTS)
        self._uploads = Semaphore(_UPLOADS)
        self._long_polls = Semaphore(_LONG_POLLS)
        self._looks = Semaphore(_LOOKS)

    def for_quick_request(self) -> Turn:
        self._quick_requests.acquire()
        return Turn(self._quick_requests)

    def for_upload(self) -> Turn:
        self._uploads.acquire()
        return Turn(self._uploads)

    def for_long_poll(self, wait: float) -> Turn:
        """If all long polls are taken, this pauses and then gives a turn for a look that does not wait.

        So a job's end is noticed even while thousands of other jobs are awaited.
        """
        pause = _SHORTEST_PAUSE_SECONDS + self._long_polls.queue_length() / _LOOKS_PER_SECOND
        deadline = time.monotonic() + wait
        if self._long_polls.acquire(timeout=min(pause, wait)):
            return Turn(self._long_polls, wait=max(0, round(deadline - time.monotonic(), 3)))
        self._looks.acquire()
        return Turn(self._looks)


#: By event loop, and then by the scheduler's URLs.
_ALL: weakref.WeakKeyDictionary[object, dict[tuple[str, ...], Turns]] = weakref.WeakKeyDictionary()


def of(loop: object, urls: tuple[str, ...]) -> Turns:
    by_urls = _ALL.setdefault(loop, {})
    if urls not in by_urls:
        by_urls[urls] = Turns()
    return by_urls[urls]
