"""Runs measurements side by side."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def map_at_once(function: Callable[[T], R], inputs: Iterable[T], at_once: int) -> list[R]:
    """Gives the results in order. After an error or Ctrl-C, calls that have begun end, and no more begin."""
    pool = ThreadPoolExecutor(at_once)
    try:
        futures = [pool.submit(function, each) for each in inputs]
        for future in as_completed(futures):
            future.result()
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)
