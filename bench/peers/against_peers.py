"""Paceline against GNU parallel, HyperQueue and Dask, on the same mismatched fleets and work, as JSON.

Each run is timed from submitting the work to the end of its last item, on a new cluster that is ready and
idle. Its score is that time divided by the reference's: a schedule that knows every speed and cost, and gives
each item in turn to the slot that would finish it first. Paceline has no option set. A peer runs one item in
each task by default, and a sweep finds its best batch size. `fleets/rows.py` has the fleets and the work.
"""

import argparse
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import psutil
from fleets.options import common_parser
from fleets.report import Figure, print_figures, print_table, progress
from fleets.rows import KINDS, Row, rows_of
from fleets.side_by_side import run_trials
from fleets.trial import Contender, Outcome, Trial
from fleets.work import build_sleeper

PEERS = [contender for contender in Contender if contender is not Contender.PACELINE]
PACELINE_RUNS = 3
DEFAULT_BATCH_SIZE = 1
#: Paceline's time, divided by a peer's, may be at most these.
AGAINST_DEFAULT = 1.0
AGAINST_BEST = 1.02


@dataclass
class Comparison:
    """The runs of one row so far."""

    programs: Path
    sleeper: Path
    row: Row
    outcomes: list[Outcome] = field(default_factory=list)

    def next_trials(self) -> list[Trial]:
        """The sweep ends when half and double each peer's best batch size have both been tried."""
        if not self.outcomes:
            sizes = [DEFAULT_BATCH_SIZE, *self.row.kind.batch_sizes]
            ours = [self._trial(Contender.PACELINE, DEFAULT_BATCH_SIZE)] * PACELINE_RUNS
            return ours + [self._trial(peer, size) for size in sizes for peer in PEERS]
        return [self._trial(peer, size) for peer in PEERS for size in self._untried_neighbours(peer)]

    def runs(self, contender: Contender) -> list[Outcome]:
        """They are in order of batch size."""
        runs = [outcome for outcome in self.outcomes if outcome.trial.contender is contender]
        return sorted(runs, key=lambda outcome: outcome.trial.batch_size)

    def paceline(self) -> Outcome:
        """The median run."""
        return sorted(self.runs(Contender.PACELINE), key=lambda outcome: outcome.ratio)[PACELINE_RUNS // 2]

    def default(self, peer: Contender) -> Outcome:
        return self.runs(peer)[0]

    def best(self, peer: Contender) -> Outcome:
        return min(self.runs(peer), key=lambda outcome: outcome.ratio)

    def _untried_neighbours(self, peer: Contender) -> list[int]:
        best = self.best(peer)
        if best.was_stopped:
            return []
        tried = {outcome.trial.batch_size for outcome in self.runs(peer)}
        neighbours = [best.trial.batch_size // 2, best.trial.batch_size * 2]
        return [size for size in neighbours if 1 <= size <= len(self.row.costs) and size not in tried]

    def _trial(self, contender: Contender, batch_size: int) -> Trial:
        return Trial(self.programs, self.sleeper, self.row, contender, batch_size)


def sweep(comparisons: list[Comparison], at_once: int) -> None:
    by_row = {comparison.row.name: comparison for comparison in comparisons}
    while trials := [trial for comparison in comparisons for trial in comparison.next_trials()]:
        progress(f"{len(trials)} runs to go in this round")
        for outcome in run_trials(trials, at_once):
            by_row[outcome.trial.row.name].outcomes.append(outcome)


def paceline_figure(comparison: Comparison) -> Figure:
    row = comparison.row
    runs = ", ".join(map(str, comparison.runs(Contender.PACELINE)))
    basis = f"the median of {runs}; first free slot, computed: {row.first_free_slot:.3f}; {row.fleet}"
    return Figure(f"{row.name}: Paceline ÷ the reference", comparison.paceline().ratio, None, basis)


def peer_figures(comparison: Comparison, peer: Contender) -> list[Figure]:
    """Against its default, and against its best. If its run was stopped, the true figure is smaller."""
    ours = comparison.paceline()
    default = comparison.default(peer)
    best = comparison.best(peer)
    name = f"{comparison.row.name}: Paceline ÷ {peer.value}"
    sweep_text = ", ".join(f"{run.trial.batch_size}: {run}" for run in comparison.runs(peer))
    best_basis = f"{ours} against {best}; by batch size, {sweep_text}"
    return [
        Figure(f"{name}'s default", ours.ratio / default.ratio, AGAINST_DEFAULT, f"{ours} against {default}"),
        Figure(f"{name}'s best", ours.ratio / best.ratio, AGAINST_BEST, best_basis),
    ]


def print_scores(comparisons: list[Comparison]) -> None:
    headings = ["finish time ÷ the reference's", "first free slot", "Paceline"]
    for peer in PEERS:
        headings += [peer.value, "best (batch)"]
    lines = []
    for comparison in comparisons:
        line = [comparison.row.name, f"{comparison.row.first_free_slot:.3f}", str(comparison.paceline())]
        for peer in PEERS:
            best = comparison.best(peer)
            line += [str(comparison.default(peer)), f"{best} ({best.trial.batch_size})"]
        lines.append(line)
    print_table(headings, lines)


def print_verdicts(comparisons: list[Comparison]) -> None:
    lines = [
        [comparison.row.name, peer.value, *map(str, peer_figures(comparison, peer))]
        for comparison in comparisons
        for peer in PEERS
    ]
    print_table(["Paceline's time ÷ a peer's", "peer", "its default", "its best"], lines)


def parse_arguments() -> argparse.Namespace:
    parser = common_parser(__doc__, at_once=8)
    parser.add_argument("--work", nargs="+", choices=KINDS, default=list(KINDS), help="(default: all)")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    kinds = [kind for name, kind in KINDS.items() if name in arguments.work]
    rows = [row for kind in kinds for row in rows_of(kind, arguments.seed)]
    for row in rows:
        progress(f"{row.name}: {len(row.costs)} items; {row.fleet}; reference {row.kind.reference_seconds} s")
    with tempfile.TemporaryDirectory(prefix="paceline-peers-") as folder:
        sleeper = build_sleeper(Path(folder))
        comparisons = [Comparison(arguments.programs, sleeper, row) for row in rows]
        psutil.cpu_percent()
        sweep(comparisons, arguments.at_once)
        # Other work on the machine slows most the contenders that start the most tasks.
        progress(f"the cores were {psutil.cpu_percent():.0f}% busy; near 100%, the figures are not fair")
    print_scores(comparisons)
    print_verdicts(comparisons)
    figures = []
    for comparison in comparisons:
        figures.append(paceline_figure(comparison))
        figures += [figure for peer in PEERS for figure in peer_figures(comparison, peer)]
    print_figures(figures)


if __name__ == "__main__":
    main()
