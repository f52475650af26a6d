"""Lets `Client`'s code read the items that an `AsyncClient` is given, without blocking the event loop."""

import asyncio
import collections
import concurrent.futures
import contextlib
import itertools
from collections.abc import AsyncIterable, Iterable, Iterator, Sized
from dataclasses import dataclass
from typing import Any

from .. import _waiting
from .._errors import PacelineError

#: How far an async iterable is read ahead, so that its items need not cross to a thread one by one.
_ITEMS_AHEAD = 64


@contextlib.contextmanager
def as_blocking(iterables: Iterable[Any]) -> Iterator[list[Any]]:
    """Gives the iterables, with an ordinary iterator in place of each async one."""
    with contextlib.ExitStack() as stack:
        blocking = []
        for items in iterables:
            if isinstance(items, AsyncIterable):
                items = stack.enter_context(contextlib.closing(_AsyncItems(items)))
            blocking.append(items)
        yield blocking


def read_side_by_side(iterables: list[Iterable[Any]]) -> list[list[Any]]:
    """A list for each iterable. They are as long as the shortest, as with `zip`."""
    iterators = [each if isinstance(each, _AsyncItems | Sized) else _off_loop(each) for each in iterables]
    columns: list[list[Any]] = [[] for _ in iterables]
    for row in zip(*iterators, strict=False):
        for column, item in zip(columns, row, strict=True):
            column.append(item)
    return columns


def _off_loop(items: Iterable[Any]) -> Iterator[Any]:
    """An ordinary iterator may block, so a thread takes each of its items."""
    iterator = iter(items)
    while taken := _waiting.off_loop(lambda: list(itertools.islice(iterator, 1))):
        yield from taken


@dataclass
class _End:
    """Comes after the last item."""

    #: `StopIteration`, or what the iterable has raised.
    error: BaseException


class _AsyncItems:
    """An iterator for a thread or a `LoopCall`. A task reads its source on the event loop."""

    def __init__(self, source: AsyncIterable[Any]) -> None:
        self._loop = asyncio.get_running_loop()
        self._queue: asyncio.Queue[Any] = asyncio.Queue(_ITEMS_AHEAD)
        self._reading = self._loop.create_task(self._read(source))
        #: What has been taken from the queue, and not yet from this iterator.
        self._taken: collections.deque[Any] = collections.deque()
        #: The iterator's latest wait for the queue.
        self._taking: concurrent.futures.Future[list[Any]] | None = None
        self._is_closed = False

    def __iter__(self) -> Iterator[Any]:
        return self

    def __next__(self) -> Any:
        if not self._taken:
            self._taken.extend(self._wait_for_items())
        if isinstance(self._taken[0], _End):
            raise self._taken[0].error
        return self._taken.popleft()

    def close(self) -> None:
        """Whoever still reads gets an error, so that a part of the items never passes for all."""
        self._is_closed = True
        self._reading.cancel()
        if self._taking:
            self._taking.cancel()

    def _wait_for_items(self) -> list[Any]:
        taking: concurrent.futures.Future[list[Any]] = concurrent.futures.Future()
        self._taking = taking
        if not self._is_closed:
            self._loop.call_soon_threadsafe(self._hand_over)
            with contextlib.suppress(concurrent.futures.CancelledError):
                return _waiting.result_of(taking)
        raise PacelineError("the call that was given these items has ended")

    def _hand_over(self) -> None:
        """Empties the queue if the iterator is waiting for it."""
        if self._taking and not self._taking.done() and not self._queue.empty():
            self._taking.set_result([self._queue.get_nowait() for _ in range(self._queue.qsize())])

    async def _read(self, source: AsyncIterable[Any]) -> None:
        try:
            async for item in source:
                await self._put(item)
        except (Exception, asyncio.CancelledError) as error:
            if self._is_closed:
                raise
            await self._put(_End(error))
        else:
            await self._put(_End(StopIteration()))

    async def _put(self, item: Any) -> None:
        await self._queue.put(item)
        if self._queue.qsize() == 1:
            self._loop.call_soon(self._hand_over)
