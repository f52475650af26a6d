"""One timed run of one contender, on a new cluster in namespaces of its own.

The network namespace has only loopback, so a peer that listens everywhere can neither be reached nor reach
out. The process namespace ends every process of the cluster with `trial_main.py`, which is its first.
"""

import contextlib
import os
import pickle
import select
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from pathlib import Path

from .rows import Row
from .work import Work

#: How long a cluster may take to start, and to say that it has finished.
REPLY_SECONDS = 60
#: A run is stopped at this many times the reference. Paceline gets longer, for its time is in every figure.
PEER_CAP = 2
PACELINE_CAP = 10


class Contender(Enum):
    """Each has a module in `contenders`: `with_` and then its name in lower case."""

    PACELINE = "Paceline"
    PARALLEL = "GNU parallel"
    HYPERQUEUE = "HyperQueue"
    DASK = "Dask"


@dataclass(frozen=True)
class Trial:
    programs: Path
    sleeper: Path
    row: Row
    contender: Contender
    #: How many items a peer gets in each task. Paceline takes no such setting.
    batch_size: int

    def __str__(self) -> str:
        setting = "" if self.contender is Contender.PACELINE else f", batch size {self.batch_size}"
        return f"{self.row.name}: {self.contender.value}{setting}"


@dataclass(frozen=True)
class Outcome:
    trial: Trial
    #: The time from submitting to the end of the last item, divided by the reference's.
    ratio: float
    #: Whether the run was stopped at `ratio`, so that the true one is larger.
    was_stopped: bool = False

    def __str__(self) -> str:
        return f"over {self.ratio:.3g}" if self.was_stopped else f"{self.ratio:.3f}"


class Cluster:
    """The process that holds a trial's cluster. `trial_main.py` is the other end of its pipes."""

    def __init__(self, trial: Trial, work: Work, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin
        assert process.stdout
        self._trial = trial
        self._work = work
        self._requests = process.stdin
        self._replies = process.stdout

    def wait_until_ready(self) -> None:
        self._read_reply()

    def submit(self) -> float:
        """Gives the moment at which the contender got the work, on the clock of `time.monotonic`."""
        self._requests.write(b"submit\n")
        return float(self._read_reply())

    def outcome(self, submitted_at: float) -> Outcome:
        """Waits for the work to end, or to reach its cap."""
        cap = PACELINE_CAP if self._trial.contender is Contender.PACELINE else PEER_CAP
        reference = self._trial.row.kind.reference_seconds
        time_left = submitted_at + cap * reference - time.monotonic()
        if not self.has_reply(time_left) and not self._work.is_complete():
            self._work.check_none_ran_twice()
            return Outcome(self._trial, cap, was_stopped=True)
        self._read_reply()
        self._work.check_each_ran_once()
        seconds = self._work.last_item_ended_at() - submitted_at
        return Outcome(self._trial, seconds / reference)

    def has_reply(self, seconds: float) -> bool:
        """Waits for one, for at most this long."""
        readable, _, _ = select.select([self._replies], [], [], max(seconds, 0))
        return bool(readable)

    def _read_reply(self) -> bytes:
        reply = self._replies.readline() if self.has_reply(REPLY_SECONDS) else b""
        if not reply:
            log = (self._work.folder / "log").read_text(errors="replace")
            raise RuntimeError(f"the cluster failed or hung. Its log ends:\n{log[-4000:]}")
        return reply


@contextlib.contextmanager
def cluster_for(trial: Trial) -> Iterator[Cluster]:
    with tempfile.TemporaryDirectory(dir=trial.sleeper.parent) as name:
        folder = Path(name)
        work = Work.create(trial.sleeper, folder, list(trial.row.costs))
        (folder / "trial").write_bytes(pickle.dumps((trial, work)))
        process = _start_in_namespaces(folder)
        try:
            yield Cluster(trial, work, process)
        except RuntimeError as error:
            raise RuntimeError(f"{trial}: {error}") from None
        finally:
            _stop(process)


def _start_in_namespaces(folder: Path) -> "subprocess.Popen[bytes]":
    command = ["unshare", "--net", "--uts", "--pid", "--mount-proc", "--fork", "--kill-child"]
    if os.geteuid() != 0:
        command.append("--map-root-user")
    # Only here, where it is certain to be inside the new namespaces, is the network set up.
    command += ["sh", "-c", 'PATH=$PATH:/usr/sbin ip link set lo up && hostname localhost && exec "$@"', "sh"]
    command += [sys.executable, "-m", "fleets.trial_main", str(folder / "trial")]
    with (folder / "log").open("wb") as log:
        return subprocess.Popen(
            command,
            cwd=Path(__file__).parents[1],
            env=os.environ | {"TMPDIR": str(folder)},
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
        )


def _stop(process: "subprocess.Popen[bytes]") -> None:
    """Closing its input is the request to end."""
    try:
        process.communicate(timeout=5)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
