"""The fleets and the work of `against_peers.py`. A seed always gives the same ones."""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from . import costs, schedules
from .fleet import Fleet, Machine
from .paceline_fleet import Form

#: The fleet of the `sizing` group.
EIGHT_WORKERS = Fleet(tuple(Machine(speed, slots=1) for speed in [1, 1, 2, 2, 4, 4, 16, 50]))


@dataclass(frozen=True)
class Kind:
    """A kind of work."""

    name: str
    draw_costs: Callable[[Random], list[float]]
    #: The command that a user of Paceline would write for it.
    form: Form
    reference_seconds: float
    #: Where the sweep starts. It goes on from the best of these.
    batch_sizes: tuple[int, ...]


def _long_costs(random: Random) -> list[float]:
    return costs.noisy(random, 200)


def _tiny_costs(random: Random) -> list[float]:
    return costs.noisy(random, 5000)


def _cheap_then_costly(_: Random) -> list[float]:
    return costs.cheap_then_costly(2000, costly_share=0.2, cheap_cost=0.001)


KINDS = {
    "long": Kind("long items", _long_costs, Form.ONE_ITEM, 20, (2, 4)),
    "tiny": Kind("tiny items", _tiny_costs, Form.RANGE, 10, (8, 16, 32, 64)),
    "cheap-first": Kind("cheap then costly", _cheap_then_costly, Form.RANGE, 10, (2, 4, 8)),
}


@dataclass(frozen=True)
class Row:
    """The work that every contender runs, and the fleet that it runs on."""

    name: str
    kind: Kind
    fleet: Fleet
    costs: tuple[float, ...]

    @property
    def first_free_slot(self) -> float:
        """The calculated ratio of giving each item to the first free slot, with no overhead."""
        return schedules.first_free_slot_seconds(self.fleet, list(self.costs)) / self.kind.reference_seconds


def rows_of(kind: Kind, seed: int) -> list[Row]:
    random = Random(f"{kind.name} {seed}")
    return [
        _draw_row(random, kind, "eight workers", lambda _: EIGHT_WORKERS),
        _draw_row(random, kind, "a random fleet", Fleet.draw),
    ]


def _draw_row(random: Random, kind: Kind, fleet_name: str, draw_fleet: Callable[[Random], Fleet]) -> Row:
    """No contender has seen the fleet, so this draws until the slowest slot can finish any item in time."""
    while True:
        fleet = draw_fleet(random)
        scaled = schedules.scaled(fleet, kind.draw_costs(random), kind.reference_seconds)
        if schedules.slowest_item_seconds(fleet, scaled) <= kind.reference_seconds:
            return Row(f"{kind.name} on {fleet_name}", kind, fleet, tuple(scaled))
