"""Awaits blocking functions, and deals with their cancellation."""

import asyncio
from collections.abc import AsyncGenerator, Callable
from typing import TypeVar

from .._loop_call import LoopCall

R = TypeVar("R")


async def run(function: Callable[[], R]) -> R:
    """Canceling this raises `CancelledError` within the function, and does not wait for it to clean up."""
    call = LoopCall(function)
    try:
        await asyncio.shield(call.ended)
    except asyncio.CancelledError:
        await cancel(call)
        raise
    result: R = call.result()
    return result


async def finish_cleanups() -> None:
    """Waits until the calls that were canceled on this event loop have ended."""
    if cleanups := _CLEANUPS.get(asyncio.get_running_loop()):
        await cleanups.finish()


async def cancel(call: LoopCall) -> None:
    """Interrupts the call, and leaves it to clean up. This never suspends, so nothing can cancel it."""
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
