"""A job for `sleep_items.c`: the items' costs, the commands that run them, and the ledger of what ran."""

import subprocess
from array import array
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple


class LedgerLine(NamedTuple):
    start: int
    end: int
    #: When these items ended, on the clock of `time.monotonic`.
    ended_at: float


def build_sleeper(folder: Path) -> Path:
    """Compiles the program into a folder, and gives its path."""
    source = Path(__file__).with_name("sleep_items.c")
    sleeper = folder / "sleep_items"
    subprocess.run(["cc", "-O2", "-o", sleeper, source], check=True)
    return sleeper


@dataclass(frozen=True)
class Work:
    sleeper: Path
    folder: Path
    count: int

    @classmethod
    def create(cls, sleeper: Path, folder: Path, costs: list[float]) -> "Work":
        """Replaces any earlier work in the folder, so that a second job has the same command line."""
        (folder / "costs").write_bytes(array("d", costs).tobytes())
        (folder / "ledger").write_text("")
        return cls(sleeper, folder, len(costs))

    def range_command(self, start: int | str, end: int | str) -> list[str]:
        return [str(self.sleeper), str(self.folder), "range", str(start), str(end)]

    def items_command(self, placeholder: str) -> list[str]:
        return [str(self.sleeper), str(self.folder), "items", placeholder]

    def batches(self, size: int) -> list[tuple[int, int]]:
        """The start and end of each batch."""
        return [(start, min(start + size, self.count)) for start in range(0, self.count, size)]

    def is_complete(self) -> bool:
        return len(self._runs_by_item()) >= self.count

    def last_item_ended_at(self) -> float:
        return max(line.ended_at for line in self._ledger())

    def check_none_ran_twice(self) -> None:
        repeated = [item for item, runs in self._runs_by_item().items() if runs > 1]
        if repeated:
            raise RuntimeError(f"{len(repeated)} items ran more than once, among them {repeated[:10]}")

    def check_each_ran_once(self) -> None:
        self.check_none_ran_twice()
        missing = sorted(set(range(self.count)) - set(self._runs_by_item()))
        if missing:
            raise RuntimeError(f"{len(missing)} items never ran, among them {missing[:10]}")

    def _runs_by_item(self) -> Counter[int]:
        return Counter(item for line in self._ledger() for item in range(line.start, line.end))

    def _ledger(self) -> list[LedgerLine]:
        # What follows the last line end is empty, or is still being written.
        *lines, _ = (self.folder / "ledger").read_text().split("\n")
        fields = map(str.split, lines)
        return [LedgerLine(int(start), int(end), float(ended_at)) for start, end, ended_at in fields]
