"""Runs code that is written as if it blocked on an asyncio event loop, without a thread.

The code runs in a greenlet, which is a stack of its own. Where it would block, `_waiting` registers a
callback with the loop and switches back to it. The callback switches to the greenlet again.
"""

import asyncio
import contextlib
import contextvars
import functools
import gc
import os
import time
import weakref
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import greenlet

from . import _socket_watcher, _stop, _waiting
from ._locks import Semaphore

T = TypeVar("T")

#: How long a call may hold the loop before `give_way` suspends it.
_TIME_SLICE_SECONDS = 0.005
#: Python code gains nothing from many threads, so a loop uses only a few for functions that end quickly.
#: One that takes longer may be blocking, and no longer counts.
_QUICK_THREADS = 2
_QUICK_SECONDS = 0.05
_MOST_THREADS = 64

_QUICK_TURNS: weakref.WeakKeyDictionary[asyncio.AbstractEventLoop, Semaphore] = weakref.WeakKeyDictionary()


class LoopCall:
    """One call of a function. Making it runs the function up to its first wait."""

    def __init__(self, function: Callable[[], Any]) -> None:
        self.loop = asyncio.get_running_loop()
        #: Is done once the function has returned or raised. It must not be canceled.
        self.ended: asyncio.Future[None] = self.loop.create_future()
        self._result: Any = None
        self._error: BaseException | None = None
        #: Counts the waits, so that a late callback of an earlier one is ignored.
        self._wait_number = 0
        self._resumed_at = 0.0
        self._greenlet = greenlet.greenlet(self._run)
        self._greenlet.gr_context = contextvars.copy_context()
        self._enter(self._greenlet.switch, function)

    def result(self) -> Any:
        """Gives or raises what the function did. It has to have ended."""
        if self._error is None:
            return self._result
        try:
            raise self._error
        finally:
            # The traceback leads back here, and such a cycle would keep a local fleet running.
            self._error = None

    def interrupt(self, error: BaseException) -> None:
        """Raises the error where the function is waiting. It may wait again while it cleans up."""
        if not self.ended.done():
            self._enter(self._greenlet.throw, error)
        # Nobody asks for the outcome any more.
        self._error = None

    def start_another(self, function: Callable[[], Any]) -> "LoopCall":
        """Starts a call that runs beside this one."""
        return LoopCall(function)

    def sleep(self, seconds: float) -> None:
        self._suspend(seconds)

    def give_way(self) -> None:
        if time.monotonic() - self._resumed_at >= _TIME_SLICE_SECONDS:
            self._suspend(0)

    def wait_for_socket(self, descriptor: int, is_for_writing: bool, timeout: float) -> bool:
        stop_watching = self.loop.remove_writer if is_for_writing else self.loop.remove_reader
        if not self._start_watching(descriptor, is_for_writing):
            with _socket_watcher.watching(descriptor, is_for_writing) as ready:
                self.wait_for_future(ready, timeout)
                return ready.done()
        try:
            return self._suspend(timeout)
        finally:
            stop_watching(descriptor)

    def wait_for_future(self, future: Future[Any], timeout: float | None) -> None:
        """Returns when the future is done, or when the time is up."""
        if future.done():
            return
        wait_number = self._wait_number

        def wake(_future: object) -> None:
            # The loop may have been closed since.
            with contextlib.suppress(RuntimeError):
                self.loop.call_soon_threadsafe(self._wake, wait_number, True)

        future.add_done_callback(wake)
        self._suspend(timeout)

    def run_in_thread(self, function: Callable[[], T]) -> T:
        """If this is interrupted, the function ends at its next `_stop.check`."""

        def call_unless_stopped() -> T:
            _stop.check()
            return function()

        stop = _stop.Stop()
        context = contextvars.copy_context()
        try:
            with _QUICK_TURNS.setdefault(self.loop, Semaphore(_QUICK_THREADS)):
                future = _threads(os.getpid()).submit(context.run, stop.run, call_unless_stopped)
                self.wait_for_future(future, _QUICK_SECONDS)
            self.wait_for_future(future, None)
        except BaseException:
            stop.set()
            raise
        return future.result()

    def _start_watching(self, descriptor: int, is_for_writing: bool) -> bool:
        """Gives `False` if the loop cannot watch sockets."""
        watch = self.loop.add_writer if is_for_writing else self.loop.add_reader
        try:
            watch(descriptor, self._wake_soon, self._wait_number, True)
        except NotImplementedError:
            return False
        return True

    def _run(self, function: Callable[[], Any]) -> None:
        try:
            self._result = function()
        except BaseException as error:
            self._error = error
        self.ended.set_result(None)

    def _suspend(self, timeout: float | None) -> bool:
        """Gives `False` if it was the timeout that ended the wait."""
        timer = None
        if timeout is not None:
            timer = self.loop.call_later(timeout, self._wake_soon, self._wait_number, False)
        try:
            assert self._greenlet.parent is not None
            return bool(self._greenlet.parent.switch())
        finally:
            self._wait_number += 1
            if timer:
                timer.cancel()

    def _wake_soon(self, wait_number: int, is_ready: bool) -> None:
        """A socket's or a timer's callback must not switch to the greenlet itself.

        uvloop keeps lists on the C stack during those, which a switch moves away. That would crash it.
        """
        self.loop.call_soon(self._wake, wait_number, is_ready)

    def _wake(self, wait_number: int, is_ready: bool) -> None:
        if wait_number == self._wait_number:
            self._enter(self._greenlet.switch, is_ready)

    def _enter(self, switch: Callable[[Any], object], argument: object) -> None:
        """Runs the function until it waits or ends. One call may start or interrupt another."""
        outer_call = _waiting.RUNNING.call
        _waiting.RUNNING.call = self
        self._greenlet.parent = greenlet.getcurrent()
        self._resumed_at = time.monotonic()
        try:
            switch(argument)
        finally:
            _waiting.RUNNING.call = outer_call


@functools.cache
def _threads(_process_id: int) -> ThreadPoolExecutor:
    """A forked child lacks its parent's threads, so each process has its own."""
    return ThreadPoolExecutor(_MOST_THREADS, "paceline")


def _note_collection(phase: str, _info: object) -> None:
    _waiting.RUNNING.is_collecting = phase == "start"


gc.callbacks.append(_note_collection)
