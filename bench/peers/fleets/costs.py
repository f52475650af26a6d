"""Shapes that the costs of a job's items can have. Only their proportions matter."""

from collections.abc import Callable
from random import Random

Shape = Callable[[Random, int], list[float]]


def even(_: Random, count: int) -> list[float]:
    return [1.0] * count


def noisy(random: Random, count: int) -> list[float]:
    return [random.lognormvariate(0, 0.3) for _ in range(count)]


def rising(_: Random, count: int) -> list[float]:
    """The last item costs four times as much as the first."""
    return [1 + 3 * item / (count - 1) for item in range(count)]


def falling(random: Random, count: int) -> list[float]:
    return rising(random, count)[::-1]


def heavy_tailed(random: Random, count: int) -> list[float]:
    return [random.paretovariate(1.5) for _ in range(count)]


def cheap_then_costly(count: int, costly_share: float, cheap_cost: float) -> list[float]:
    """The costly items come last, and cost 1 each."""
    costly_count = round(count * costly_share)
    return [cheap_cost] * (count - costly_count) + [1.0] * costly_count
