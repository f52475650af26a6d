"""Decides how long a transfer that gets no further is tried again."""

import time

from .. import _stop, _waiting

#: The pause between attempts doubles, from the first of these to the second.
_FIRST_PAUSE_SECONDS = 0.02
_LONGEST_PAUSE_SECONDS = 1.0


class Failures:
    """The failures of one transfer since it last got further."""

    def __init__(self) -> None:
        self._first_at: float | None = None
        self._pause = _FIRST_PAUSE_SECONDS

    def forget(self) -> None:
        self._first_at = None
        self._pause = _FIRST_PAUSE_SECONDS

    def pause_or_raise(self, error: Exception, retry_for: float, retry_after: float = 0) -> None:
        """Raises the error if the failures have gone on for `retry_for` seconds."""
        now = time.monotonic()
        self._first_at = self._first_at or now
        if now - self._first_at >= retry_for:
            raise error
        _waiting.sleep(self._pause + retry_after)
        self._pause = min(2 * self._pause, _LONGEST_PAUSE_SECONDS)
        _stop.check()
