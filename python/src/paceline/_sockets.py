"""Blocks until a socket is ready, with `poll` where the system has it and with `select` on Windows."""

import select
import sys
import time

from ._platform import WAIT_STEP_SECONDS

#: The system takes no longer timeout.
_LONGEST_POLL_MILLISECONDS = 2**31 - 1


def _wait_with_select(descriptor: int, is_for_writing: bool, timeout: float) -> bool:
    readers = [] if is_for_writing else [descriptor]
    writers = [descriptor] if is_for_writing else []
    deadline = time.monotonic() + timeout
    while True:
        seconds_left = max(0, deadline - time.monotonic())
        # Windows tells of a failed connection in the third list alone.
        if any(select.select(readers, writers, writers, min(seconds_left, WAIT_STEP_SECONDS))):
            return True
        if seconds_left <= WAIT_STEP_SECONDS:
            return False


if sys.platform != "win32" and hasattr(select, "poll"):

    def wait(descriptor: int, is_for_writing: bool, timeout: float) -> bool:
        """Gives whether the socket became ready in time. Unix's `select` takes no descriptor over 1023."""
        poll = select.poll()
        poll.register(descriptor, select.POLLOUT if is_for_writing else select.POLLIN)
        return bool(poll.poll(min(1000 * timeout, _LONGEST_POLL_MILLISECONDS)))

else:
    wait = _wait_with_select
