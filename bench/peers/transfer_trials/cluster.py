"""A new scheduler on loopback, with its workers and its command line, each in a folder of its own."""

import contextlib
import json
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import paceline

from .inputs import Inputs
from .processes import Command, Process, running
from .relay import Relay, relay_to


class Cluster:
    """Make one with `started`. A program that is given a relay reaches the scheduler only through it."""

    def __init__(self, programs: Path, folder: Path, scheduler: Process, stack: contextlib.ExitStack) -> None:
        self._programs = programs
        self._folder = folder
        self._data = folder / "data"
        self._stack = stack
        self.scheduler = scheduler
        self._port = int((self._data / "url").read_text().rpartition(":")[2])
        self.admin = stack.enter_context(paceline.Client(data_dir=self._data))

    def add_relay(self, bytes_per_second: float | None = None) -> Relay:
        return self._stack.enter_context(relay_to(self._port, bytes_per_second))

    def add_worker(self, slots: int, flags: Command = (), relay: Relay | None = None) -> Process:
        """Returns once the worker has joined."""
        count = len(self.admin.workers()) + 1
        home = self._folder / f"worker-{count}"
        command = [self._programs / "worker", "--scheduler", self._url(relay), "--name", home.name]
        command += ["--token-file", self._data / "worker.token", "--cache-dir", home / "cache"]
        command += ["--slots", str(slots), "--allow-commands", *flags]
        worker = self._stack.enter_context(running(command, home))
        worker.wait_until(lambda: len(self.admin.workers()) == count)
        return worker

    def add_user(self, name: str) -> paceline.Client:
        command = [self._programs / "paceline", "user", "add", name, "--json"]
        with running(command, self._folder / "user-add", self._connection(None)) as process:
            process.wait_for_success()
        token = json.loads(process.output.read_text())["token"]
        return self._stack.enter_context(paceline.Client(self._url(None), token))

    def start_run(
        self, flags: Command, cwd: Path, relay: Relay | None = None, prefix: Command = ()
    ) -> Process:
        """Starts `paceline run command` as the admin. `prefix` is a program to run it under."""
        command = [*prefix, self._programs / "paceline", "run", "command", "--quiet", *flags]
        client = running(command, self._folder / "client", self._connection(relay), cwd)
        return self._stack.enter_context(client)

    def start_transfer(
        self, inputs: Inputs, script: str, flags: Command = (), relay: Relay | None = None
    ) -> Process:
        """Starts a `--transfer` job, whose files come back beside the inputs."""
        flags = ["--transfer", "--items-file", inputs.list_file, "--script", script, *flags]
        return self.start_run(flags, inputs.folder, relay)

    def newest_job(self) -> dict[str, Any]:
        return self.admin.jobs(limit=1)[0]

    def _connection(self, relay: Relay | None) -> dict[str, str]:
        token = (self._data / "admin.token").read_text().strip()
        return {"PACELINE_URL": self._url(relay), "PACELINE_TOKEN": token}

    def _url(self, relay: Relay | None) -> str:
        return f"https://127.0.0.1:{relay.port if relay else self._port}"


@contextlib.contextmanager
def started(
    programs: Path, folder: Path, flags: Command = (), variables: dict[str, str] | None = None
) -> Iterator[Cluster]:
    """The flags and the variables are the scheduler's. There is no worker yet."""
    data = folder / "data"
    command = [programs / "scheduler", "--listen", "127.0.0.1:0", "--data-dir", data, "--hide-tokens", *flags]
    with contextlib.ExitStack() as stack:
        scheduler = stack.enter_context(running(command, folder / "scheduler", variables))
        scheduler.wait_until(lambda: (data / "url").exists() and (data / "url").read_text())
        yield Cluster(programs, folder, scheduler, stack)


def can_transfer(programs: Path) -> bool:
    """The released programs have no `--transfer`."""
    return b"--transfer" in subprocess.check_output([programs / "paceline", "run", "command", "--help"])
