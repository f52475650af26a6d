"""Starting programs, and waiting for them."""

import socket
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

TIMEOUT_SECONDS = 120


def until(what: str, holds: Callable[[], object]) -> None:
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not holds():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting until {what}")
        time.sleep(0.02)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def run(command: list[Any], exit_code: int = 0, **options: Any) -> str:
    """Runs a program to its end, and gives what it printed."""
    ended = subprocess.run(command, capture_output=True, timeout=TIMEOUT_SECONDS, **options)
    if ended.returncode != exit_code:
        raise RuntimeError(f"{command} ended with {ended.returncode}:\n{ended.stderr.decode()}")
    return ended.stdout.decode(errors="replace")


def start(command: list[Any], log: Path, ready_text: str, **options: Any) -> subprocess.Popen[bytes]:
    """Starts a server, and returns once it has logged `ready_text`."""
    with log.open("w") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, **options)
    until(f"{command[0]} is ready", lambda: ready_text in log.read_text() or process.poll() is not None)
    if process.poll() is not None:
        raise RuntimeError(f"{command} ended:\n{log.read_text()}")
    return process


def stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    process.wait(TIMEOUT_SECONDS)
