"""How the Python scripts time work that gives its items back."""

import statistics
import time
from collections.abc import Callable, Iterable
from typing import Any

Work = Callable[[list[Any]], Iterable[Any]]


def rate(work: Work, items: list[Any], runs: int = 1) -> float:
    """Items a second, once the workers are warm. Of several runs it gives the median."""
    list(work(items[:64]))
    rates = []
    for _ in range(runs):
        began = time.perf_counter()
        results = list(work(items))
        rates.append(len(items) / (time.perf_counter() - began))
        assert results == items
    return statistics.median(rates)
