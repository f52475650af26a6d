"""`--transfer` against GNU parallel's `--trc` over ssh.

A sample finds the number of slots that suits parallel best, and Paceline's worker gets the same number. Each
run has new files, and is timed from starting the command until it exits. The servers are ready before that.
"""

import contextlib
import shlex
import shutil
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median

from fleets.report import progress

from .cluster import started
from .inputs import CONVERT, Inputs
from .processes import running, start_clock
from .ssh_server import CIPHER, HOST, ssh_connection
from .trial import GB, KB, MB, Figure, Setting, Trial, seconds_text, size_text

SLOT_CHOICES = [2, 4, 8]
#: These are parallel's own, but without compression and without the search for differences.
RSYNC_OPTIONS = "-rlDRW"


@dataclass(frozen=True)
class Load:
    count: int
    file_bytes: int

    def __str__(self) -> str:
        return f"{self.count} files of {size_text(self.file_bytes)}"


def run_small(setting: Setting) -> list[Figure]:
    load = Load(setting.scaled(1000, least=8), 20 * KB)
    sample = replace(load, count=min(load.count, 40))
    # One run takes parallel minutes, and is itself the sum of a thousand transfers.
    return [_compare(setting, "many small files", load, sample, repeats=1, at_least=3)]


def run_large(setting: Setting) -> list[Figure]:
    load = Load(6, setting.scaled(200 * MB))
    sample = replace(load, file_bytes=load.file_bytes // 2)
    return [_compare(setting, "a few large files", load, sample, repeats=3, at_least=1)]


def _compare(setting: Setting, name: str, load: Load, sample: Load, repeats: int, at_least: float) -> Figure:
    theirs = []
    ours = []
    with ssh_connection(setting.folder / "ssh") as ssh:
        # A first run fills the caches that parallel keeps in its home folder.
        _time_parallel(setting, ssh, Load(1, KB), slots=1)
        sample_seconds = {slots: _time_parallel(setting, ssh, sample, slots) for slots in SLOT_CHOICES}
        slots = min(sample_seconds, key=sample_seconds.__getitem__)
        for _ in range(repeats):
            theirs.append(_time_parallel(setting, ssh, load, slots))
            ours.append(_time_paceline(setting, load, slots))
            progress(f"  with {slots} slots, parallel took {theirs[-1]:.2f} s, and Paceline {ours[-1]:.2f} s")
    sweep = ", ".join(f"-j{choice}: {seconds:.2f} s" for choice, seconds in sample_seconds.items())
    basis = (
        f"{seconds_text(theirs)} against {seconds_text(ours)}{', by their medians' if repeats > 1 else ''}; "
        f"{load}; {slots} slots each, parallel's best on {sample} ({sweep}); parallel has one shared ssh "
        f"connection, {CIPHER}, rsync {RSYNC_OPTIONS} (no compression) and a --workdir of its own"
    )
    value = median(theirs) / median(ours)
    return Figure(f"{name}: GNU parallel --trc's time ÷ Paceline's", value, basis, at_least=at_least)


def _time_parallel(setting: Setting, ssh: list[str], load: Load, slots: int) -> float:
    with _checked_inputs(setting, load) as inputs:
        remote = inputs.folder.with_name("remote")
        remote.mkdir()
        # After each job, parallel removes this folder if it is empty, even as another job is about to use it.
        (remote / "keep").touch()
        command: list[str | Path] = ["parallel", "--will-cite", "--jobs", str(slots)]
        # With the number in front, parallel does not ask the host how many cores it has.
        command += ["--ssh", shlex.join(ssh), "--sshlogin", f"{slots}/{HOST}"]
        command += ["--rsync-opts", RSYNC_OPTIONS, "--workdir", remote, "--trc", "{}.out"]
        command += ["--arg-file", inputs.list_file, CONVERT]
        began = start_clock()
        # The plain shell starts sooner than bash.
        variables = {"PARALLEL_SHELL": "/bin/sh"}
        with running(command, setting.folder / "parallel", variables, inputs.folder) as parallel:
            parallel.wait_for_success()
            return time.monotonic() - began


def _time_paceline(setting: Setting, load: Load, slots: int) -> float:
    with (
        _checked_inputs(setting, load) as inputs,
        started(setting.programs, inputs.folder.with_name("cluster")) as cluster,
    ):
        cluster.add_worker(slots)
        began = start_clock()
        cluster.start_transfer(inputs, CONVERT).wait_for_success()
        return time.monotonic() - began


@contextlib.contextmanager
def _checked_inputs(setting: Setting, load: Load) -> Iterator[Inputs]:
    """Gives new inputs. Afterwards it checks their outputs, and removes them with all that is beside them."""
    folder = setting.folder / "run"
    inputs = Inputs.create(folder / "submitter", load.count, load.file_bytes)
    yield inputs
    inputs.check_converted()
    shutil.rmtree(folder)


SMALL_FILES = Trial("parallel-small", run_small, disk_bytes=1 * GB)
LARGE_FILES = Trial("parallel-large", run_large, disk_bytes=9 * GB)
