"""Every test runs against the real programs, which `cargo build --workspace` has built."""

import os
import socket
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import cloudpickle
import pytest
from relay import Relay

from paceline import Client

ROOT = Path(__file__).parents[2]
PROGRAMS = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "debug"


def pytest_collection_modifyitems(items):
    # The tests' functions travel by value, as those of a script do.
    for module in {item.module for item in items}:
        cloudpickle.register_pickle_by_value(module)


def wait_until(holds):
    deadline = time.monotonic() + 60
    while not (seen := holds()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return seen


@pytest.fixture
def until():
    return wait_until


def write(name, content="x"):
    """Makes a file with the folders that hold it."""
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


class Fleet:
    """A scheduler in this folder, with the workers that a test starts."""

    def __init__(self, folder, scheduler_flags=(), scheduler_env=None):
        self.folder = folder
        self.scheduler_flags = scheduler_flags
        self.scheduler_env = scheduler_env or {}
        self.processes = []
        self.address = free_address()
        self.start_scheduler()
        self.token = (folder / "data/admin.token").read_text().strip()
        self.client = Client(self.address, self.token)
        self.env = {**os.environ, "PACELINE_URL": self.address, "PACELINE_TOKEN": self.token}

    def start(self, *command, says, env=None):
        """Starts one of the programs, and waits until it has printed `says`."""
        log = self.folder / f"{len(self.processes)}.log"
        with log.open("w") as out:
            process = subprocess.Popen(
                [PROGRAMS / command[0], *command[1:]], stdout=out, stderr=out, cwd=self.folder, env=env
            )
        self.processes.append(process)
        wait_until(lambda: says in log.read_text() or process.poll() is not None)
        assert says in log.read_text(), log.read_text()
        return process

    def start_scheduler(self):
        # Without git, no made-up repository can make it dial another machine.
        self.scheduler = self.start(
            "scheduler",
            "--listen",
            self.address,
            "--data-dir",
            "data",
            *self.scheduler_flags,
            says="is listening",
            env={"PATH": "/nonexistent", **self.scheduler_env},
        )

    def start_worker(self, *flags, says="has joined"):
        place = ["--scheduler", self.address, "--token-file", "data/worker.token", "--cache-dir", "cache"]
        return self.start("worker", *place, "--python", sys.executable, "--allow-commands", *flags, says=says)

    def stop(self):
        for process in reversed(self.processes):
            process.terminate()
            process.wait()


@pytest.fixture(scope="session", autouse=True)
def program():
    os.environ["PACELINE_PROGRAM"] = str(PROGRAMS / "paceline")


@pytest.fixture
def bare_fleet(tmp_path):
    fleet = Fleet(tmp_path)
    yield fleet
    fleet.stop()


@pytest.fixture(scope="session")
def fleet(tmp_path_factory):
    fleet = Fleet(tmp_path_factory.mktemp("fleet"))
    fleet.start_worker("--slots", "2")
    yield fleet
    fleet.stop()


@pytest.fixture
def client(fleet):
    return fleet.client


@pytest.fixture
def relay(fleet):
    """A link to the scheduler that a test can watch and break."""
    with Relay(fleet.address) as relay:
        yield relay


@pytest.fixture
def relayed_client(fleet, relay):
    with Client(relay.address, fleet.token) as client:
        yield client


@pytest.fixture
def own_folder(tmp_path_factory, monkeypatch):
    """Makes a new, empty folder the current one."""
    folder = tmp_path_factory.mktemp("submitter")
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def run_script(fleet, tmp_path):
    """Runs a script in a process of its own, as a user would, and gives how that ended."""

    def run(source, *arguments, env=None):
        script = write(tmp_path / "script.py", textwrap.dedent(source))
        command = [sys.executable, script, *arguments]
        ended = subprocess.run(
            command, env=env or fleet.env, cwd=tmp_path, capture_output=True, text=True, timeout=120
        )
        assert ended.returncode == 0, ended.stdout + ended.stderr
        return ended

    return run
