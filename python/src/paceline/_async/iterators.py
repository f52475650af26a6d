"""Makes an async generator of a blocking iterator."""

import asyncio
import types
from collections.abc import AsyncGenerator, Callable, Generator, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, TypeVar

from .. import _stop, _waiting
from .._loop_call import LoopCall
from . import calls, items

R = TypeVar("R")

_VALUES_AT_ONCE = 1000


@dataclass
class _Raised:
    """Takes the place of a value for which the iterator has raised, if it may give more afterwards."""

    error: Exception


class Values(AsyncGenerator[R, None]):
    """The values of the iterator that `start` gives. Closing or canceling this closes that iterator.

    Unlike a plain async generator, it can go on after an exception, as an `imap` with `keep_going` does.
    """

    def __init__(self, start: Callable[..., Iterator[R]], iterables: Iterable[Any]) -> None:
        self._outcomes = _outcomes(start, iterables)

    async def asend(self, value: None) -> R:
        outcome: R | _Raised = await self._outcomes.asend(value)
        if isinstance(outcome, _Raised):
            raise outcome.error
        return outcome

    async def athrow(self, *error: Any) -> Any:
        return await self._outcomes.athrow(*error)

    async def aclose(self) -> None:
        await self._outcomes.aclose()


async def _outcomes(
    start: Callable[..., Iterator[Any]], iterables: Iterable[Any]
) -> AsyncGenerator[Any, None]:
    relay = _Relay()
    with items.as_blocking(iterables) as blocking:
        call = LoopCall(lambda: relay.fill(lambda: start(*blocking)))
        try:
            while outcomes := await relay.take():
                for outcome in outcomes:
                    yield outcome
        except GeneratorExit:
            await calls.cancel(call)
            await asyncio.shield(call.ended)
            raise
        except BaseException:
            await calls.cancel(call)
            raise
    call.result()


class _Relay:
    """Passes values from a `LoopCall` to a coroutine, several at a time. Both run on the same event loop."""

    def __init__(self) -> None:
        #: The values that have come and are not yet taken.
        self._values: list[Any] = []
        self._has_ended = False
        #: Is set while there is something for `take` to give.
        self._can_take = asyncio.Event()
        #: Is done while the coroutine waits in `take`, and before its first call.
        self._is_wanted: Future[None] = Future()
        self._is_wanted.set_result(None)

    def fill(self, start: Callable[[], Iterator[Any]]) -> None:
        values = None
        try:
            values = start()
            self._read(values)
        finally:
            self._has_ended = True
            self._can_take.set()
            if isinstance(values, Generator):
                values.close()

    async def take(self) -> list[Any]:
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

    def _read(self, values: Iterator[Any]) -> None:
        while True:
            try:
                for value in values:
                    self._add(value)
                return
            except Exception as error:
                # A plain generator has ended once it has raised.
                if isinstance(values, types.GeneratorType):
                    raise
                self._add(_Raised(error))

    def _add(self, value: Any) -> None:
        """It returns only while the coroutine waits, so large values do not pile up."""
        self._values.append(value)
        self._can_take.set()
        if len(self._values) >= _VALUES_AT_ONCE:
            _waiting.sleep(0)
        _stop.check()
        if not self._is_wanted.done():
            _waiting.result_of(self._is_wanted)
