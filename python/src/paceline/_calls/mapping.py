"""The parts of `Executor.map` that are the same for any executor."""

import contextlib
import itertools
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")


def chunks_of(rows: Iterator[T], size: int) -> Iterator[list[T]]:
    while chunk := list(itertools.islice(rows, size)):
        yield chunk


def results_in_order(
    submitted: deque[Future[T]], later: Iterator[Future[T]], deadline: float | None
) -> Iterator[T]:
    """Takes one of the `later` futures for each result. Any way out cancels the calls that still wait."""
    try:
        while submitted:
            submitted.extend(itertools.islice(later, 1))
            time_left = None if deadline is None else deadline - time.monotonic()
            submitted[0].result(time_left)
            # No variable holds the future, so a result lives only as long as the caller keeps it.
            yield submitted.popleft().result()
    finally:
        # The last calls are the least likely to have been sent.
        while submitted:
            submitted.pop().cancel()


def flattened(chunks: Iterator[Iterable[Any]]) -> Iterator[Any]:
    """The results of each chunk. Closing it closes `chunks`."""
    with contextlib.closing(chunks):  # type: ignore[type-var]
        for results in map(deque, chunks):
            while results:
                yield results.popleft()
