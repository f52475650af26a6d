"""Whether a worker on a slow link fetches and returns files while its one slot runs a command."""

import time

from .cluster import started
from .inputs import CONVERT, Inputs
from .processes import start_clock
from .trial import GB, MB, Figure, Setting, Trial, size_text

ITEMS = 16
FILE_BYTES = 4 * MB
LINK_BYTES_PER_SECOND = 10 * MB
COMMAND_SECONDS = 1
#: The command prints when it began and when it ended, so that its time has no transfer in it.
SCRIPT = f"date +%s.%N; sleep {COMMAND_SECONDS}; {CONVERT} && date +%s.%N"


def run(setting: Setting) -> list[Figure]:
    inputs = Inputs.create(setting.folder / "submitter", setting.scaled(ITEMS, least=4), FILE_BYTES)
    with started(setting.programs, setting.folder / "cluster") as cluster:
        cluster.add_worker(slots=1, relay=cluster.add_relay(LINK_BYTES_PER_SECOND))
        began = start_clock()
        client = cluster.start_transfer(inputs, SCRIPT)
        client.wait_for_success()
        job_seconds = time.monotonic() - began
    inputs.check_converted()
    moments = [float(line) for line in client.output.read_text().split()]
    command_seconds = sum(end - start for start, end in zip(moments[::2], moments[1::2], strict=True))
    one_way_seconds = FILE_BYTES / LINK_BYTES_PER_SECOND
    # Nothing can hide the first fetch and the last return.
    best = 1 + 2 * one_way_seconds / command_seconds
    worst = 1 + 2 * one_way_seconds * len(inputs.names) / command_seconds
    basis = (
        f"{job_seconds:.2f} s for paceline run, and {command_seconds:.2f} s in commands; {inputs}, each "
        f"{one_way_seconds:g} s each way at {size_text(LINK_BYTES_PER_SECOND)}/s; one slot; "
        f"computed, full overlap gives {best:.2f} and none gives {worst:.2f}"
    )
    name = "on a slow link: the job's time ÷ the sum of its commands' times"
    return [Figure(name, job_seconds / command_seconds, basis)]


TRIAL = Trial("overlap", run, disk_bytes=1 * GB)
