"""Files that a command returns, against a synced copy of them on the same disk."""

import shlex
import shutil
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from fleets.report import progress

from .cluster import started
from .inputs import Inputs
from .processes import RUN_SECONDS, start_clock
from .trial import GB, MB, Figure, Setting, Trial, seconds_text, size_text

FILES = 30
FILE_BYTES = 50 * MB
SLOTS = 2
REPEATS = 3
AT_LEAST = 0.5


@dataclass(frozen=True)
class RunSeconds:
    """Both times begin when `paceline run` is started."""

    until_finished: float
    until_exited: float


def run(setting: Setting) -> list[Figure]:
    copies = []
    runs = []
    for _ in range(REPEATS):
        folder = setting.folder / "repeat"
        sources = Inputs.create(folder / "sources", FILES, setting.scaled(FILE_BYTES))
        copies.append(_time_copy(sources, folder / "copy"))
        runs.append(_time_paceline(setting.programs, sources, folder))
        progress(f"  the copy took {copies[-1]:.2f} s, and Paceline {runs[-1].until_exited:.2f} s")
        shutil.rmtree(folder)

    def figure(until: str, times: list[float]) -> Figure:
        basis = (
            f"the medians of {seconds_text(copies)} for cp -r and sync -f, and of {seconds_text(times)} for "
            f"paceline run --output-dir; {sources}, {size_text(sources.total_bytes)} in all; "
            f"one worker of {SLOTS} slots"
        )
        name = f"returned files, until {until}: a synced copy's time ÷ Paceline's"
        return Figure(name, median(copies) / median(times), basis, at_least=AT_LEAST)

    return [
        figure("the job has finished", [each.until_finished for each in runs]),
        figure("the submitter has them", [each.until_exited for each in runs]),
    ]


def _time_copy(sources: Inputs, target: Path) -> float:
    began = start_clock()
    # A reflink would write no data.
    subprocess.run(["cp", "-r", "--reflink=never", sources.folder, target], check=True)
    subprocess.run(["sync", "-f", target], check=True)
    seconds = time.monotonic() - began
    sources.check_copied_to(target)
    shutil.rmtree(target)
    return seconds


def _time_paceline(programs: Path, sources: Inputs, folder: Path) -> RunSeconds:
    submitter = folder / "submitter"
    submitter.mkdir()
    script = f'cp --reflink=never {shlex.quote(str(sources.folder))}/{{}} "$PACELINE_OUTPUT_DIR"'
    flags = ["--items-file", sources.list_file, "--output-dir", "returned", "--script", script]
    with started(programs, folder / "cluster") as cluster:
        cluster.add_worker(SLOTS)
        began = start_clock()
        client = cluster.start_run(flags, submitter)
        client.wait_until(cluster.admin.jobs)
        cluster.admin.job(cluster.newest_job()["job_id"]).wait(RUN_SECONDS)
        until_finished = time.monotonic() - began
        client.wait_for_success()
        until_exited = time.monotonic() - began
    sources.check_copied_to(submitter / "returned")
    return RunSeconds(until_finished, until_exited)


TRIAL = Trial("returned-files", run, disk_bytes=8 * GB)
