"""The cases of `random_fleets.py`. A seed always gives the same ones."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from . import costs, schedules
from .fleet import Fleet
from .paceline_fleet import Form

REFERENCE_SECONDS = 20
#: A job is stopped after this long. Long items that have no target are made small enough to end first.
LONGEST_SECONDS = 100

# A family's cases take the entries of these lists in turn.
LONG_SHAPES = [costs.even, costs.noisy, costs.rising, costs.falling]
CHUNK_FORMS = [Form.ITEMS, Form.RANGE]


@dataclass(frozen=True)
class Series:
    """Jobs whose ratios are reported together."""

    name: str
    mean_at_most: float | None = None
    worst_at_most: float | None = None


NEW_FLEET = Series("long items on a new fleet", 1.05, 1.15)
FIRST_JOB = Series("long items on any fleet, first job")
SECOND_JOB = Series("long items on any fleet, second job", 1.05, 1.15)
HEAVY_TAILED = Series("heavy-tailed long items")
CHEAP_FIRST = Series("whole chunks, cheap then costly", worst_at_most=1.15)
FREE_FIRST = Series("whole chunks, free then a few costly")
ALL_SERIES = [NEW_FLEET, FIRST_JOB, SECOND_JOB, HEAVY_TAILED, CHEAP_FIRST, FREE_FIRST]


@dataclass(frozen=True)
class Job:
    series: Series
    description: str
    form: Form
    costs: list[float]


@dataclass(frozen=True)
class Case:
    """Jobs that run one after another on a fleet that has run nothing before."""

    fleet: Fleet
    jobs: list[Job]


def new_fleet(random: Random, number: int) -> Case:
    """No speed is known until it is measured, so this draws until any slot can run any item in time."""
    while True:
        fleet = Fleet.draw(random)
        job = _long_job(random, fleet, NEW_FLEET, LONG_SHAPES[number % len(LONG_SHAPES)])
        if schedules.slowest_item_seconds(fleet, job.costs) <= REFERENCE_SECONDS:
            return Case(fleet, [job])


def two_jobs(random: Random, number: int) -> Case:
    """The first job shows the scheduler the speeds, so no draw is left out."""
    fleet = Fleet.draw(random)
    first = _long_job(random, fleet, FIRST_JOB, random.choice(LONG_SHAPES))
    second = _long_job(random, fleet, SECOND_JOB, LONG_SHAPES[number % len(LONG_SHAPES)])
    return Case(fleet, [first, second])


def heavy_tailed(random: Random, _: int) -> Case:
    """Only the items that start at once must fit any slot. To ask it of all would cut off the tail."""
    while True:
        fleet = Fleet.draw(random)
        job = _long_job(random, fleet, HEAVY_TAILED, costs.heavy_tailed)
        first_items = job.costs[: len(fleet.slot_speeds)]
        reference = schedules.reference_seconds(fleet, job.costs)
        if schedules.slowest_item_seconds(fleet, first_items) <= reference:
            return Case(fleet, [job])


def cheap_first(random: Random, number: int) -> Case:
    costly_share = _log_uniform(random, 0.1, 0.5)
    cheap_cost = 1 / _log_uniform(random, 100, 1000)
    return _whole_chunks(random, number, CHEAP_FIRST, costly_share, cheap_cost)


def free_first(random: Random, number: int) -> Case:
    """This is harder, for free items say nothing of a worker's speed."""
    costly_share = _log_uniform(random, 0.02, 0.1)
    return _whole_chunks(random, number, FREE_FIRST, costly_share, cheap_cost=0)


FAMILIES: dict[str, Callable[[Random, int], Case]] = {
    "new-fleet": new_fleet,
    "two-jobs": two_jobs,
    "heavy-tailed": heavy_tailed,
    "cheap-first": cheap_first,
    "free-first": free_first,
}


def cases_of(family: str, seed: int, count: int) -> list[Case]:
    """A case is the same whichever others are drawn with it."""
    return [FAMILIES[family](Random(f"{family} {seed} {number}"), number) for number in range(count)]


def _long_job(random: Random, fleet: Fleet, series: Series, shape: costs.Shape) -> Job:
    count = random.randint(45, 200)
    scaled = schedules.scaled(fleet, shape(random, count), REFERENCE_SECONDS)
    if series.worst_at_most is None:
        # At worst, the slowest slot starts the costliest item just as the others finish.
        worst_seconds = REFERENCE_SECONDS + schedules.slowest_item_seconds(fleet, scaled)
        factor = min(1, 0.9 * LONGEST_SECONDS / worst_seconds)
        scaled = [cost * factor for cost in scaled]
    shape_name = shape.__name__.replace("_", "-")
    return Job(series, f"{count} {shape_name} items", Form.ONE_ITEM, scaled)


def _whole_chunks(
    random: Random, number: int, series: Series, costly_share: float, cheap_cost: float
) -> Case:
    """The fleet is new, so this draws until the slowest slot can finish a costly item in time."""
    form = CHUNK_FORMS[number % len(CHUNK_FORMS)]
    while True:
        fleet = Fleet.draw(random)
        count = round(_log_uniform(random, 2_000, 50_000))
        proportions = costs.cheap_then_costly(count, costly_share, cheap_cost)
        scaled = schedules.scaled(fleet, proportions, REFERENCE_SECONDS)
        if schedules.slowest_item_seconds(fleet, scaled) <= REFERENCE_SECONDS:
            description = f"{count} items as {form.value}, the last {costly_share:.0%} costly"
            return Case(fleet, [Job(series, description, form, scaled)])


def _log_uniform(random: Random, least: float, most: float) -> float:
    return least * math.pow(most / least, random.random())
