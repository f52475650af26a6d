"""Starts programs so that none outlives the script, and waits for them with a deadline."""

import contextlib
import os
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

Command = Sequence[str | Path]

START_SECONDS = 60
RUN_SECONDS = 1800
#: In front of a command, this ends the program if its parent is killed.
END_WITH_PARENT = ["setpriv", "--pdeathsig", "KILL"]


@dataclass(frozen=True)
class Process:
    """A program that has been started."""

    popen: "subprocess.Popen[bytes]"
    #: The file that has its standard output.
    output: Path
    #: The file that has its standard error.
    log: Path

    def has_exited(self) -> bool:
        return self.popen.poll() is not None

    def wait_for_success(self) -> None:
        """Returns as soon as it exits. `Popen.wait` with a timeout would be up to 50 ms late."""
        deadline = time.monotonic() + RUN_SECONDS
        while not self.has_exited():
            if time.monotonic() > deadline:
                raise self._error(f"did not end in {RUN_SECONDS} s")
            time.sleep(0.005)
        if self.popen.returncode != 0:
            raise self._error(f"exited with {self.popen.returncode}")

    def wait_until(self, is_ready: Callable[[], object]) -> None:
        """Waits for something that this program brings about."""
        deadline = time.monotonic() + START_SECONDS
        while True:
            had_exited = self.has_exited()
            if is_ready():
                return
            if had_exited:
                raise self._error(f"exited with {self.popen.returncode} before it was ready")
            if time.monotonic() > deadline:
                raise self._error(f"was not ready in {START_SECONDS} s")
            time.sleep(0.02)

    def peak_memory_bytes(self) -> int:
        """The most that it has had resident so far, without its children."""
        status = Path(f"/proc/{self.popen.pid}/status").read_text()
        fields = dict(line.split(":", 1) for line in status.splitlines())
        return int(fields["VmHWM"].removesuffix("kB")) * 1024

    def _error(self, what: str) -> RuntimeError:
        log = self.log.read_text(errors="replace")
        return RuntimeError(f"{self.log.stem} {what}. Its log ends:\n{log[-4000:]}")


@contextlib.contextmanager
def running(
    command: Command, home: Path, variables: dict[str, str] | None = None, cwd: Path | None = None
) -> Iterator[Process]:
    """Runs a program in `home`, or in `cwd`. Of the user's variables it gets only the `PATH`.

    So no proxy, key or setting of theirs takes part. What the program prints is kept beside `home`.
    """
    home.mkdir(parents=True, exist_ok=True)
    environment = {"PATH": os.environ["PATH"], "HOME": str(home), "TMPDIR": str(home)} | (variables or {})
    output = home.with_suffix(".output")
    log = home.with_suffix(".log")
    with output.open("wb") as stdout, log.open("wb") as stderr:
        popen = subprocess.Popen(
            [*END_WITH_PARENT, *command],
            cwd=cwd or home,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
        )
    try:
        yield Process(popen, output, log)
    finally:
        popen.terminate()
        try:
            popen.wait(10)
        except subprocess.TimeoutExpired:
            popen.kill()
            popen.wait()


def start_clock() -> float:
    """First writes out all dirty data, so that a run does not pay for what came before it."""
    os.sync()
    return time.monotonic()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
