"""Dask, with a worker process for each machine and a thread for each slot.

Work stealing and queuing are at their defaults. Its profiler is off, which only saves it time.
"""

import asyncio
import contextlib
import multiprocessing
import os
import subprocess
from collections.abc import Callable, Iterator
from multiprocessing.synchronize import Event
from typing import Any

import dask
import distributed.utils
from distributed import Client, Scheduler, Worker

from ..fleet import Machine
from ..trial import Trial
from ..work import Work

HOST = "127.0.0.1"
#: Each trial has a network namespace of its own, so the port is always free.
PORT = 8786
ADDRESS = f"tcp://{HOST}:{PORT}"
ON_LOOPBACK: dict[str, Any] = {"host": HOST, "dashboard": False, "dashboard_address": f"{HOST}:0"}

# Dask learns its address by aiming a socket at a public one, unless it is given another.
distributed.utils.get_ip.__defaults__ = (HOST, 80)
distributed.utils.get_ipv6.__defaults__ = ("::1", 80)


@contextlib.contextmanager
def started(trial: Trial, work: Work) -> Iterator[Callable[[], object]]:
    machines = trial.row.fleet.machines
    dask.config.set({"temporary-directory": str(work.folder), "distributed.worker.profile.enabled": False})
    # Forking saves each process the second that it takes to import Dask.
    forking = multiprocessing.get_context("fork")
    is_listening = forking.Event()
    forking.Process(target=lambda: asyncio.run(_be_scheduler(is_listening)), daemon=True).start()
    is_listening.wait()
    for machine in machines:
        forking.Process(
            target=lambda each: asyncio.run(_be_worker(each)), args=[machine], daemon=True
        ).start()
    with Client(ADDRESS) as client:
        client.wait_for_workers(len(machines))

        def run() -> None:
            commands = [tuple(work.range_command(*batch)) for batch in work.batches(trial.batch_size)]
            client.gather(client.map(_run_command, commands))

        yield run


def _run_command(command: tuple[str, ...]) -> None:
    subprocess.run(command, check=True)


async def _be_scheduler(is_listening: Event) -> None:
    async with Scheduler(port=PORT, **ON_LOOPBACK) as scheduler:
        is_listening.set()
        await scheduler.finished()


async def _be_worker(machine: Machine) -> None:
    os.environ["SPEED"] = str(machine.speed)
    async with Worker(ADDRESS, nthreads=machine.slots, **ON_LOOPBACK) as worker:
        await worker.finished()
