"""HyperQueue, with a worker process for each machine and a program task for each batch."""

import contextlib
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator
from multiprocessing.synchronize import Barrier
from pathlib import Path

from hyperqueue import Job, LocalCluster
from hyperqueue.cluster import WorkerConfig

from ..fleet import Machine
from ..trial import Trial
from ..work import Work

#: The link in a server's folder that tells workers and clients where that server is.
CURRENT_SERVER = "hq-current"


@contextlib.contextmanager
def started(trial: Trial, work: Work) -> Iterator[Callable[[], object]]:
    machines = trial.row.fleet.machines
    server_folder = work.folder / "server"
    # The workers are forked before the server has threads. They pass this barrier once when the server is
    # up, and again when they have joined it.
    forking = multiprocessing.get_context("fork")
    barrier = forking.Barrier(len(machines) + 1)
    for number, machine in enumerate(machines):
        arguments = (machine, work.folder / f"machine-{number}", server_folder, barrier)
        forking.Process(target=_be_worker, args=arguments, daemon=True).start()
    cluster = LocalCluster(str(server_folder))
    barrier.wait()
    barrier.wait()
    client = cluster.client()

    def run() -> None:
        job = Job()
        for start, end in work.batches(trial.batch_size):
            # This spares it the two files that it would otherwise create for each task.
            job.program(work.range_command(start, end), stdout=None, stderr=None)
        client.wait_for_jobs([client.submit(job)])

    yield run


def _be_worker(machine: Machine, folder: Path, server_folder: Path, barrier: Barrier) -> None:
    """The Python package starts a worker only as a thread beside a server, so all would share one SPEED.

    Each worker therefore has a process with an unused server, whose folder is pointed at the real one.
    """
    os.environ["SPEED"] = str(machine.speed)
    unused = LocalCluster(str(folder))
    barrier.wait()
    (folder / CURRENT_SERVER).unlink()
    (folder / CURRENT_SERVER).symlink_to((server_folder / CURRENT_SERVER).resolve())
    unused.start_worker(WorkerConfig(cores=machine.slots))
    barrier.wait()
    signal.pause()
