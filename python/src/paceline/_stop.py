"""Lets one thread end the transfers of another, as after an error, Ctrl-C or a canceled coroutine."""

import contextvars
from collections.abc import Callable
from typing import TypeVar

from . import _waiting

R = TypeVar("R")


class Stopped(BaseException):
    """Ends work whose result nobody waits for any more."""


class Stop:
    """A request to stop. One that is made during another's `run` is also set when that one is."""

    def __init__(self) -> None:
        self._outer = _CURRENT.get()
        self._is_set = False

    def set(self) -> None:
        self._is_set = True

    def is_set(self) -> bool:
        return self._is_set or (self._outer is not None and self._outer.is_set())

    def run(self, function: Callable[[], R]) -> R:
        """Calls the function. Within it, `check` raises once this is set."""
        token = _CURRENT.set(self)
        try:
            return function()
        finally:
            _CURRENT.reset(token)


_CURRENT: contextvars.ContextVar[Stop | None] = contextvars.ContextVar("paceline_stop", default=None)


def check() -> None:
    """Raises `Stopped` if this thread has been asked to stop. Long loops call it at each step.

    It is also where an event loop gets to do its other work.
    """
    _waiting.give_way()
    stop = _CURRENT.get()
    if stop is not None and stop.is_set():
        raise Stopped
