"""A real scheduler and real workers on loopback, and command jobs with no option set."""

import contextlib
import os
import subprocess
import time
from collections.abc import Callable, Iterator
from datetime import datetime
from enum import Enum
from pathlib import Path
from typing import Any

import paceline

from .fleet import Fleet
from .work import Work

START_SECONDS = 60


class Form(Enum):
    """How a command takes its items."""

    ONE_ITEM = "{}"
    ITEMS = "{items}"
    RANGE = "{start} {end}"


@contextlib.contextmanager
def started(programs: Path, fleet: Fleet, folder: Path) -> Iterator[paceline.Client]:
    """Gives a client once every worker has joined."""
    data = folder / "data"
    log = folder / "paceline.log"
    with contextlib.ExitStack() as stack:
        scheduler = [programs / "scheduler", "--listen", "127.0.0.1:0", "--data-dir", data, "--hide-tokens"]
        stack.enter_context(_running(scheduler, {}, log))
        _wait_until(lambda: (data / "url").exists() and (data / "url").read_text() != "", log)
        client = stack.enter_context(paceline.Client(data_dir=data))
        for number, machine in enumerate(fleet.machines):
            name = f"machine-{number}"
            worker = [programs / "worker", "--data-dir", data, "--cache-dir", folder / name]
            worker += ["--name", name, "--slots", str(machine.slots), "--allow-commands"]
            stack.enter_context(_running(worker, {"SPEED": str(machine.speed)}, log))
        _wait_until(lambda: len(client.workers()) == len(fleet.machines), log)
        yield client


def run_job(client: paceline.Client, work: Work, form: Form, timeout: float | None = None) -> float | None:
    """Gives the seconds from the job's creation to its end, as the scheduler has recorded them.

    After `timeout` seconds it cancels the job, and gives `None`.
    """
    job = client.create_job("command", **_fields(client, work, form))
    try:
        status = job.wait(timeout)
    except TimeoutError:
        job.cancel()
        return None
    if status["status"] != "finished":
        raise job.error(status)
    return (_parse_time(status["finished_at"]) - _parse_time(status["created_at"])).total_seconds()


def _fields(client: paceline.Client, work: Work, form: Form) -> dict[str, Any]:
    if form is Form.ONE_ITEM:
        return {"command": work.items_command(form.value), "range": [0, work.count]}
    if form is Form.RANGE:
        return {"command": work.range_command("{start}", "{end}"), "range": [0, work.count]}
    items = work.folder / "items"
    items.write_text("".join(f"{item}\n" for item in range(work.count)))
    return {"command": work.items_command(form.value), "items_file": {"upload_id": client.upload(items)}}


def _parse_time(text: str) -> datetime:
    # Python 3.10 does not read the letter Z as a time zone.
    return datetime.fromisoformat(text.replace("Z", "+00:00"))


@contextlib.contextmanager
def _running(command: list[Any], variables: dict[str, str], log: Path) -> Iterator[None]:
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("PACELINE_")}
    with log.open("ab") as output:
        # With setpriv, the program also ends if this script is killed.
        process = subprocess.Popen(
            ["setpriv", "--pdeathsig", "KILL", *command],
            cwd=log.parent,
            env=inherited | variables,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
    try:
        yield
    finally:
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _wait_until(is_ready: Callable[[], bool], log: Path) -> None:
    deadline = time.monotonic() + START_SECONDS
    while not is_ready():
        if time.monotonic() > deadline:
            raise RuntimeError(f"the fleet did not start in {START_SECONDS} s:\n{log.read_text()}")
        time.sleep(0.05)
