"""How soon real workers finish a command job, on fleets and work that are drawn at random, as JSON.

Each figure is a job's time, from `created_at` to `finished_at`, divided by that of the reference: a schedule
that knows every speed and cost, and gives each item in turn to the slot that would finish it first. No job
option is set. The items only sleep, so several fleets run at once. `fleets/draws.py` has the cases.
"""

import argparse
import contextlib
import functools
import statistics
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path

from fleets import paceline_fleet, schedules
from fleets.draws import ALL_SERIES, FAMILIES, LONGEST_SECONDS, Case, Job, Series, cases_of
from fleets.fleet import Fleet
from fleets.options import common_parser, positive
from fleets.paceline_fleet import Form
from fleets.report import Figure, print_figures, print_table, progress
from fleets.threads import map_at_once
from fleets.work import Work, build_sleeper

#: Starting a fleet takes far more of the processor than running one, so fleets start one at a time.
STARTING = threading.Lock()
#: Cheap items start thousands of commands in a second, for which the fleets would compete.
CHUNK_FLEETS_AT_ONCE = 3


@dataclass(frozen=True)
class Result:
    series: Series
    ratio: float
    #: Whether the job was stopped at `ratio`, so that the true one is larger.
    was_stopped: bool
    #: The calculated ratio of giving each item to the first free slot, with no overhead.
    first_free_slot: float
    description: str

    def __str__(self) -> str:
        ratio = f"over {self.ratio:.3g}" if self.was_stopped else f"{self.ratio:.3f}"
        return f"{ratio} (first free slot {self.first_free_slot:.3f}) {self.series.name}: {self.description}"


@dataclass(frozen=True)
class Summary:
    figure: Figure
    #: The same statistic, for giving each item to the first free slot.
    first_free_slot: float
    #: Whether a job was stopped, so that the true figure is larger.
    is_too_low: bool

    def table_line(self) -> list[str]:
        measured = f"over {self.figure}" if self.is_too_low else str(self.figure)
        return [self.figure.name, measured, f"{self.first_free_slot:.3f}"]


def run_case(programs: Path, sleeper: Path, case: Case) -> list[Result]:
    results = []
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=sleeper.parent)))
        with STARTING:
            client = stack.enter_context(paceline_fleet.started(programs, case.fleet, folder))
        for job in case.jobs:
            work = Work.create(sleeper, folder, job.costs)
            seconds = paceline_fleet.run_job(client, work, job.form, LONGEST_SECONDS)
            if seconds is not None:
                work.check_each_ran_once()
            result = result_of(case.fleet, job, seconds)
            progress(str(result))
            results.append(result)
    return results


def result_of(fleet: Fleet, job: Job, seconds: float | None) -> Result:
    reference = schedules.reference_seconds(fleet, job.costs)
    slowest_item = schedules.slowest_item_seconds(fleet, job.costs)
    return Result(
        series=job.series,
        ratio=(seconds or LONGEST_SECONDS) / reference,
        was_stopped=seconds is None,
        first_free_slot=schedules.first_free_slot_seconds(fleet, job.costs) / reference,
        description=f"{fleet}; {job.description}; reference {reference:.0f} s, "
        f"costliest item on the slowest slot {slowest_item:.1f} s",
    )


def expected_seconds(case: Case) -> float:
    return sum(schedules.first_free_slot_seconds(case.fleet, job.costs) for job in case.jobs)


def summaries_of(series: Series, all_results: list[Result]) -> list[Summary]:
    results = [result for result in all_results if result.series == series]
    if not results:
        return []
    stopped = sum(result.was_stopped for result in results)
    caveat = f"; too low, for {stopped} were stopped at {LONGEST_SECONDS} s" if stopped else ""

    def summary(name: str, ratio: float, at_most: float | None, first_free_slot: float, note: str) -> Summary:
        basis = f"first free slot, computed: {first_free_slot:.3f}; {note}{caveat}"
        return Summary(Figure(f"{series.name}: {name}", ratio, at_most, basis), first_free_slot, stopped > 0)

    mean = statistics.mean(result.ratio for result in results)
    worst = max(results, key=lambda result: result.ratio)
    computed = [result.first_free_slot for result in results]
    return [
        summary("mean", mean, series.mean_at_most, statistics.mean(computed), f"{len(results)} jobs"),
        summary("worst", worst.ratio, series.worst_at_most, max(computed), worst.description),
    ]


def parse_arguments() -> argparse.Namespace:
    parser = common_parser(__doc__, at_once=24)
    add = parser.add_argument
    add("--count", type=positive, default=16, metavar="N", help="fleets in each family (default: 16)")
    add("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES), help="(default: all)")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    cases = [case for name in arguments.families for case in cases_of(name, arguments.seed, arguments.count)]
    # A first job can take many times the reference. If those start first, the others run beside them.
    cases.sort(key=expected_seconds, reverse=True)
    progress(f"{len(cases)} fleets from seed {arguments.seed}, up to {arguments.at_once} at once")
    with tempfile.TemporaryDirectory(prefix="paceline-fleets-") as folder:
        run = functools.partial(run_case, arguments.programs, build_sleeper(Path(folder)))
        long_cases = [case for case in cases if case.jobs[0].form is Form.ONE_ITEM]
        chunk_cases = [case for case in cases if case.jobs[0].form is not Form.ONE_ITEM]
        results_by_case = map_at_once(run, long_cases, arguments.at_once)
        results_by_case += map_at_once(run, chunk_cases, min(arguments.at_once, CHUNK_FLEETS_AT_ONCE))
    results = [result for of_case in results_by_case for result in of_case]
    summaries = [summary for series in ALL_SERIES for summary in summaries_of(series, results)]
    print_table(
        ["finish time ÷ the reference's", "Paceline", "first free slot"],
        [each.table_line() for each in summaries],
    )
    print_figures([each.figure for each in summaries])


if __name__ == "__main__":
    main()
