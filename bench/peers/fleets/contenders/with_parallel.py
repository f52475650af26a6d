"""GNU parallel, with a job slot for each slot of the fleet. It is spared the ssh that a real fleet needs."""

import contextlib
import os
import shlex
import subprocess
from collections.abc import Callable, Iterator

import psutil

from ..trial import Trial
from ..work import Work

IDLE_SECONDS = 0.1


@contextlib.contextmanager
def started(trial: Trial, work: Work) -> Iterator[Callable[[], object]]:
    speeds = trial.row.fleet.slot_speeds
    variables = {f"SPEED_{slot}": str(speed) for slot, speed in enumerate(speeds, start=1)}
    # The plain shell starts sooner than bash, and a new home leaves out the user's own settings.
    variables |= {"PARALLEL_SHELL": "/bin/sh", "HOME": str(work.folder), "PATH": os.environ["PATH"]}
    # `{%}` is the job slot's number, and so picks its speed.
    script = "SPEED=$SPEED_{%} exec " + shlex.join(work.range_command("{1}", "{2}"))
    command = ["parallel", "--will-cite", "--jobs", str(len(speeds)), "--colsep", " ", script]
    # A first run fills the caches that it keeps in the home folder.
    subprocess.run(["parallel", "--will-cite", "true", ":::", "1"], env=variables, check=True)
    process = subprocess.Popen(command, env=variables, stdin=subprocess.PIPE, text=True)
    _wait_until_idle(process.pid)

    def run() -> None:
        process.communicate("".join(f"{start} {end}\n" for start, end in work.batches(trial.batch_size)))
        if process.returncode != 0:
            raise RuntimeError(f"parallel exited with {process.returncode}")

    yield run


def _wait_until_idle(pid: int) -> None:
    """It gives no sign of being ready, except that it stops using the processor to wait for its input."""
    process = psutil.Process(pid)
    while process.cpu_percent(IDLE_SECONDS) > 0 or process.status() != psutil.STATUS_SLEEPING:
        pass
