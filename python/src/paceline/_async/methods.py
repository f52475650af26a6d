"""What the async classes make their methods of."""

import functools
from collections.abc import AsyncGenerator, AsyncIterable, Callable, Coroutine, Iterable, Iterator
from typing import Any, Concatenate, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

Items = Iterable[Any] | AsyncIterable[Any]


async def run(function: Callable[..., R], *iterables: Items) -> R:
    """Awaits a blocking function. It gets the iterables as ordinary ones, and must read them side by side."""
    from . import calls, items

    if not any(isinstance(each, AsyncIterable) for each in iterables):
        return await calls.run(lambda: function(*iterables))
    # They are read here, so that no thread has to wait for them.
    with items.as_blocking(iterables) as blocking:
        columns = await calls.run(lambda: items.read_side_by_side(blocking))
    return await calls.run(lambda: function(*columns))


def each(start: Callable[..., Iterator[R]], *iterables: Items) -> AsyncGenerator[R, None]:
    """The values of a blocking iterator. `start` gets the iterables as ordinary ones."""
    from .iterators import Values

    return Values(start, iterables)


def awaited(
    method: Callable[Concatenate[Any, P], R],
) -> Callable[Concatenate[Any, P], Coroutine[Any, Any, R]]:
    """Makes an async method that calls this one on `self.blocking`."""

    @functools.wraps(method)
    async def call(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> R:
        return await run(lambda: method(self.blocking, *args, **kwargs))

    return call
