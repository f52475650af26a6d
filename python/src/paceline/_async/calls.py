"""Awaits blocking functions and iterators, and deals with their cancellation."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator, Callable, Generator, Iterable, Iterator
from concurrent.futures import Future
from typing import Any, Generic, TypeVar

from .. import _stop, _waiting
from .._loop_call import LoopCall
from . import items

R = TypeVar("R")

_VALUES_AT_ONCE = 1000


async def run(function: Callable[[], R]) -> R:
    """Canceling this raises `CancelledError` within the function, and does not wait for it to clean up."""
    call = LoopCall(function)
    try:
        await asyncio.shield(call.ended)
    except asyncio.CancelledError:
        await _cancel(call)
        raise
    result: R = call.result()
    return result


async def each(start: Callable[..., Iterator[R]], iterables: Iterable[Any]) -> AsyncGenerator[R, None]:
    """The values of the iterator that `start` gives. Closing or canceling this closes that iterator."""
    relay: _Relay[R] = _Relay()
    with items.as_blocking(iterables) as blocking:
        call = LoopCall(lambda: relay.fill(lambda: start(*blocking)))
        try:
            while values := await relay.take():
                for value in values:
                    yield value
        except GeneratorExit:
            await _cancel(call)
            await asyncio.shield(call.ended)
            raise
        except BaseException:
            await _cancel(call)
            raise
    call.result()


async def finish_cleanups() -> None:
    """Waits until the calls that were canceled on this event loop have ended."""
    if cleanups := _CLEANUPS.get(asyncio.get_running_loop()):
        await cleanups.finish()


async def _cancel(call: LoopCall) -> None:
    """It never suspends, so a second cancellation cannot break in."""
    call.interrupt(asyncio.CancelledError())
    if call.ended.done():
        return
    if call.loop not in _CLEANUPS:
        _CLEANUPS[call.loop] = _Cleanups()
        await anext(_CLEANUPS[call.loop].keeper)
    _CLEANUPS[call.loop].add(call)


class _Cleanups:
    """The canceled calls of one event loop that have not ended, such as a map that is canceling its job."""

    def __init__(self) -> None:
        self._pending: set[asyncio.Future[None]] = set()
        #: The last thing that `asyncio.run` does is to close the async generators that are still open.
        #: Closing this one waits for the calls. A task would not do, since it would be canceled or missed.
        self.keeper = self._finish_when_closed()

    def add(self, call: LoopCall) -> None:
        self._pending.add(call.ended)
        call.ended.add_done_callback(self._pending.discard)

    async def finish(self) -> None:
        if self._pending:
            await asyncio.wait(self._pending)

    async def _finish_when_closed(self) -> AsyncGenerator[None, None]:
        try:
            yield
        finally:
            await self.finish()
            del _CLEANUPS[asyncio.get_running_loop()]


_CLEANUPS: dict[asyncio.AbstractEventLoop, _Cleanups] = {}


class _Relay(Generic[R]):
    """Passes values from a `LoopCall` to a coroutine, several at a time. Both run on the same event loop."""

    def __init__(self) -> None:
        #: The values that have come and are not yet taken.
        self._values: list[R] = []
        self._has_ended = False
        #: Is set while there is something for `take` to give.
        self._can_take = asyncio.Event()
        #: Is done while the coroutine waits in `take`, and before its first call.
        self._is_wanted: Future[None] = Future()
        self._is_wanted.set_result(None)

    def fill(self, start: Callable[[], Iterator[R]]) -> None:
        """It reads on only while the coroutine waits, so large values do not pile up."""
        try:
            with _closing(start()) as values:
                for value in values:
                    self._values.append(value)
                    self._can_take.set()
                    if len(self._values) >= _VALUES_AT_ONCE:
                        _waiting.sleep(0)
                    if not self._is_wanted.done():
                        _waiting.result_of(self._is_wanted)
                    _stop.check()
        finally:
            self._has_ended = True
            self._can_take.set()

    async def take(self) -> list[R]:
        """Waits for values. It gives none only at the end."""
        if not self._is_wanted.done():
            self._is_wanted.set_result(None)
        await self._can_take.wait()
        if not self._has_ended:
            self._can_take.clear()
        self._is_wanted = Future()
        values = self._values
        self._values = []
        return values


def _closing(values: Iterator[R]) -> contextlib.AbstractContextManager[Iterator[R]]:
    if isinstance(values, Generator):
        return contextlib.closing(values)
    return contextlib.nullcontext(values)
