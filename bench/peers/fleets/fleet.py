"""Machines of different speeds, and drawing them at random."""

from dataclasses import dataclass
from random import Random

WIDEST_SPREAD = 50


@dataclass(frozen=True)
class Machine:
    #: An item takes its cost divided by this, in seconds, on any of the machine's slots.
    speed: float
    slots: int


@dataclass(frozen=True)
class Fleet:
    machines: tuple[Machine, ...]

    @classmethod
    def draw(cls, random: Random) -> "Fleet":
        """Two to ten machines of one to four slots, with log-uniform speeds."""
        count = random.randint(2, 10)
        machines = [Machine(WIDEST_SPREAD ** random.random(), random.randint(1, 4)) for _ in range(count)]
        return cls(tuple(machines))

    @property
    def slot_speeds(self) -> list[float]:
        return [machine.speed for machine in self.machines for _ in range(machine.slots)]

    def __str__(self) -> str:
        speeds = self.slot_speeds
        spread = max(speeds) / min(speeds)
        return f"{len(self.machines)} workers, {len(speeds)} slots, speeds {spread:.1f}x apart"
