"""How code that both `Client` and `AsyncClient` run waits.

Under `Client` each function here blocks its thread. Under `AsyncClient` the same code runs as a `LoopCall`,
and the event loop goes on with other work meanwhile. So such code must never hold a `threading.Lock` while it
waits, makes a request or calls `_stop.check`: the next call on that loop would block the thread for ever.
`_locks` has locks that may be held.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from . import _sockets
from ._platform import IS_WINDOWS, WAIT_STEP_SECONDS, call_in_forked_child

if TYPE_CHECKING:
    import asyncio
    from concurrent.futures import Future

T = TypeVar("T")


class CallOnLoop(Protocol):
    """What the code that runs as a `LoopCall` may ask of it."""

    loop: asyncio.AbstractEventLoop

    def interrupt(self, error: BaseException) -> None: ...
    def start_another(self, function: Callable[[], Any]) -> CallOnLoop: ...
    def sleep(self, seconds: float) -> None: ...
    def give_way(self) -> None: ...
    def wait_for_socket(self, descriptor: int, is_for_writing: bool, timeout: float) -> bool: ...
    def wait_for_future(self, future: Future[Any], timeout: float | None) -> None: ...
    def run_in_thread(self, function: Callable[[], T]) -> T: ...


class _Running(threading.local):
    #: The call of an `AsyncClient` that this thread is running right now.
    call: CallOnLoop | None = None
    #: Whether the garbage collector is running finalizers. It cannot be suspended, so they have to block.
    is_collecting = False


RUNNING = _Running()
call_in_forked_child(lambda: setattr(RUNNING, "call", None))


def loop_call() -> CallOnLoop | None:
    """The running call, if this code is serving an event loop."""
    call = RUNNING.call
    if call is None or RUNNING.is_collecting:
        return None
    return call


def sleep(seconds: float) -> None:
    if call := loop_call():
        call.sleep(seconds)
    else:
        time.sleep(seconds)


def result_of(future: Future[T], timeout: float | None = None) -> T:
    """As `future.result`. A wait that is canceled leaves the future as it is."""
    call = loop_call()
    if call is not None:
        call.wait_for_future(future, timeout)
    elif IS_WINDOWS:
        _wait_in_steps(future, timeout)
    else:
        return future.result(timeout)
    return future.result(0)


def _wait_in_steps(future: Future[Any], timeout: float | None) -> None:
    from concurrent.futures import wait

    deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
    while not future.done() and (seconds_left := deadline - time.monotonic()) > 0:
        wait([future], min(seconds_left, WAIT_STEP_SECONDS))


def off_loop(function: Callable[[], T]) -> T:
    """Calls a function that computes or blocks for long. An event loop leaves it to a thread."""
    if call := loop_call():
        return call.run_in_thread(function)
    return function()


def wait_for_socket(descriptor: int, is_for_writing: bool, timeout: float) -> bool:
    """Gives whether the socket became ready in time."""
    if call := loop_call():
        return call.wait_for_socket(descriptor, is_for_writing, timeout)
    return _sockets.wait(descriptor, is_for_writing, timeout)


def give_way() -> None:
    """Lets an event loop do its other work, if this call has held it for some milliseconds."""
    if call := loop_call():
        call.give_way()
