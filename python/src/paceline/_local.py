"""A private scheduler and worker, which end with the process that started them."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
import weakref
from collections.abc import Sequence
from pathlib import Path

from ._errors import PacelineError
from ._platform import IS_WINDOWS

_START_SECONDS = 60
#: A shell script that runs the fleet. Its standard input is a pipe that closes however this process ends,
#: and then it stops the fleet and removes its folder.
_KEEPER = """
folder=$1; shift
exec 3<&0
"$@" &
fleet=$!
(read -r _ <&3; kill "$fleet") &
wait "$fleet"
touch "$folder/ended"
wait
rm -rf "$folder"
"""


class LocalFleet:
    """Runs `paceline up` in a temporary folder, and waits until its worker has joined."""

    def __init__(self, slots: int | None, flags: Sequence[str]) -> None:
        if IS_WINDOWS:
            raise PacelineError(
                "Client.local() needs a scheduler and a worker, and those do not run on Windows; "
                "start them on another machine, and use Client(url, token)"
            )
        program = _program()
        folder = Path(tempfile.mkdtemp(prefix="paceline-"))
        self.data_dir = folder / "data"
        command = [program, "up", "--listen", "127.0.0.1:0", "--hide-tokens"]
        command += ["--data-dir", str(self.data_dir), "--cache-dir", str(folder / "cache")]
        command += ["--python", sys.executable, "--allow-commands", "--allow-path", "/"]
        if slots:
            command += ["--slots", str(slots)]
        command += flags
        variables = {name: value for name, value in os.environ.items() if not name.startswith("PACELINE_")}
        variables["PACELINE_HOOK_PATH"] = json.dumps([os.path.abspath(entry) for entry in sys.path])
        variables["PACELINE_PYTHON_PACKAGE"] = _folder_with_this_package(folder)
        with (folder / "log").open("wb") as log:
            # In a session of its own, Ctrl-C leaves it running long enough to cancel the job.
            keeper = subprocess.Popen(
                ["sh", "-c", _KEEPER, "sh", folder, *command],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=variables,
                start_new_session=True,
            )
        #: Ends the fleet. It is also called when this object is collected, and at exit.
        self.stop = weakref.finalize(self, _stop, keeper, os.getpid())
        self._wait_until_joined(folder)

    def _wait_until_joined(self, folder: Path) -> None:
        log = folder / "log"
        deadline = time.monotonic() + _START_SECONDS
        while "has joined" not in log.read_text(errors="replace"):
            if (folder / "ended").exists() or time.monotonic() > deadline:
                printed = log.read_text(errors="replace")
                self.stop()
                cause = printed[printed.find("error:") :].strip()
                raise PacelineError(f"the local fleet did not start: {cause}")
            time.sleep(0.01)


def _folder_with_this_package(parent: Path) -> str:
    """The worker uses this package in place of the one that it carries, which may be older."""
    folder = parent / "package"
    folder.mkdir()
    (folder / "paceline").symlink_to(Path(__file__).parent.absolute())
    return str(folder)


def _stop(keeper: "subprocess.Popen[bytes]", owner: int) -> None:
    # A forked child holds the pipe open too, so a line is what says that it is time.
    if os.getpid() == owner:
        keeper.communicate(b"\n")


def _program() -> str:
    folders = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    program = os.environ.get("PACELINE_PROGRAM") or shutil.which("paceline", path=folders)
    if not program:
        raise PacelineError(
            "Client.local() needs the `paceline` program: install it (`cargo install --locked --path cli`), "
            "or set PACELINE_PROGRAM to its path"
        )
    return program
