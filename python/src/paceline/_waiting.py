"""How code that both `Client` and `AsyncClient` run waits."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import Future

T = TypeVar("T")


def sleep(seconds: float) -> None:
    time.sleep(seconds)


def result_of(future: Future[T], timeout: float | None = None) -> T:
    return future.result(timeout)


def off_loop(function: Callable[[], T]) -> T:
    return function()
