"""Calls that wait until a test lets them go, and calls that show when they ran."""

import sys
import time

import cloudpickle

# Workers cannot import this file.
cloudpickle.register_pickle_by_value(sys.modules[__name__])


class Gate:
    """Calls of `wait` block until the test leaves the gate's `with` block."""

    def __init__(self, folder):
        self._entries = folder / "entries"
        self._entries.mkdir(parents=True)
        self._opened = folder / "opened"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._opened.touch()

    def wait(self, number):
        # A call that runs twice fails here.
        (self._entries / str(number)).touch(exist_ok=False)
        while not self._opened.exists():
            time.sleep(0.01)
        return number

    def entered(self):
        """The numbers of the calls that have started."""
        return {int(entry.name) for entry in self._entries.iterdir()}


def span(seconds):
    """Sleeps, and gives the times before and after."""
    began = time.time()
    time.sleep(seconds)
    return began, time.time()


def most_at_once(spans):
    return max(sum(start <= moment < end for start, end in spans) for moment, _ in spans)
