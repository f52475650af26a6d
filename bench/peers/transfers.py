"""What it costs to send files to workers and bring their outputs back, as JSON.

Each trial starts its own scheduler and workers on loopback, makes new random data, and checks all that comes
back. The data goes in the folder for temporary files: set TMPDIR to choose the disk, and do not use a tmpfs.
Programs that have no `--transfer` run only the trial of returned files.
"""

import argparse
import json
import os
import shutil
import tempfile
import time
from dataclasses import asdict
from pathlib import Path

from fleets.report import progress
from transfer_trials import (
    against_parallel,
    bytes_sent,
    overlap,
    peak_memory,
    returned_files,
    through_scheduler,
    tiny_latency,
)
from transfer_trials.cluster import can_transfer
from transfer_trials.trial import Figure, Setting, Trial, size_text

TRIALS = [
    returned_files.TRIAL,
    against_parallel.SMALL_FILES,
    against_parallel.LARGE_FILES,
    bytes_sent.TRIAL,
    peak_memory.TRIAL,
    tiny_latency.TRIAL,
    through_scheduler.TRIAL,
    overlap.TRIAL,
]


def programs_folder(text: str) -> Path:
    folder = Path(text).resolve()
    for name in ("scheduler", "worker", "paceline"):
        if not os.access(folder / name, os.X_OK):
            raise argparse.ArgumentTypeError(f"{folder} has no program called {name}")
    return folder


def fraction(text: str) -> float:
    if not 0 < float(text) <= 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not above 0 and at most 1")
    return float(text)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    programs_help = "holds scheduler, worker and paceline"
    add("--programs", type=programs_folder, required=True, metavar="DIR", help=programs_help)
    names = [trial.name for trial in TRIALS]
    only_help = "run only this trial; repeat it for more: %(choices)s"
    add("--only", action="append", choices=names, metavar="NAME", help=only_help)
    scale_help = "use this share of the data, for a quick look; the targets are for 1"
    add("--scale", type=fraction, default=1.0, metavar="FRACTION", help=scale_help)
    return parser.parse_args()


def chosen_trials(programs: Path, only: list[str] | None) -> list[Trial]:
    trials = [trial for trial in TRIALS if only is None or trial.name in only]
    if can_transfer(programs):
        return trials
    progress(f"these programs have no --transfer, so only {returned_files.TRIAL.name} can run")
    return [trial for trial in trials if trial is returned_files.TRIAL]


def check_free_disk(trials: list[Trial], scale: float) -> None:
    folder = tempfile.gettempdir()
    free = shutil.disk_usage(folder).free
    for trial in trials:
        if (needed := trial.disk_bytes * scale) > free:
            raise SystemExit(
                f"{trial.name} needs {size_text(needed)} in {folder}, which has {size_text(free)} free: "
                "make room, set TMPDIR, or use --only or --scale"
            )


def run_trial(trial: Trial, programs: Path, scale: float) -> list[Figure]:
    progress(f"{trial.name}:")
    began = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="paceline-transfers-") as folder:
        figures = trial.run(Setting(programs, Path(folder), scale))
    for figure in figures:
        progress(f"  {figure.name}: {figure.value:.3g} ({figure.basis})")
    progress(f"  the trial took {time.monotonic() - began:.0f} s")
    return figures


def main() -> None:
    arguments = parse_arguments()
    trials = chosen_trials(arguments.programs, arguments.only)
    check_free_disk(trials, arguments.scale)
    figures = [figure for trial in trials for figure in run_trial(trial, arguments.programs, arguments.scale)]
    print(json.dumps([asdict(figure) for figure in figures], indent=2))


if __name__ == "__main__":
    main()
