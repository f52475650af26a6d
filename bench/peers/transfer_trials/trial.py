"""What every trial is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

KB = 1000
MB = 1000 * KB
GB = 1000 * MB


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    #: The measurements and sizes behind it.
    basis: str
    at_most: float | None = None
    at_least: float | None = None


@dataclass(frozen=True)
class Setting:
    #: The folder that holds `scheduler`, `worker` and `paceline`.
    programs: Path
    #: An empty folder, which is removed after the trial.
    folder: Path
    #: The share of the full amount of data to use.
    scale: float

    def scaled(self, amount: int, least: int = MB) -> int:
        """A size in bytes, or with another `least` a count, at this scale."""
        return max(least, round(amount * self.scale))


@dataclass(frozen=True)
class Trial:
    name: str
    run: Callable[[Setting], list[Figure]]
    #: The most that its folder holds at full scale.
    disk_bytes: int


def size_text(size: float) -> str:
    for unit, name in [(GB, "GB"), (MB, "MB")]:
        if size >= unit:
            return f"{size / unit:.4g} {name}"
    return f"{size / KB:.4g} KB"


def seconds_text(times: list[float]) -> str:
    return ", ".join(f"{seconds:.2f}" for seconds in times) + " s"
