"""Makes a virtual environment, and installs a job's requirements in it: with uv, or else with pip."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

from . import settings

#: Paceline's own form of line: what follows is a constraint, and not the name of a file.
_CONSTRAINT = "--constraint "
#: With any of these, an installer would look at other packages or write to another place.
_MISLEADING_VARIABLES = ("PYTHONPATH", "PIP_TARGET", "PIP_PREFIX", "PIP_ROOT", "PIP_PYTHON", "PIP_DRY_RUN")


def main() -> None:
    """The argument is the environment's folder. Standard input has the requirements' lines, as JSON."""
    del sys.path[0]
    prefix = Path(sys.argv[1])
    lines: list[str] = json.load(sys.stdin)
    for name in _MISLEADING_VARIABLES:
        os.environ.pop(name, None)
    try:
        venv.create(prefix, symlinks=True)
        with tempfile.TemporaryDirectory(dir=prefix.parent) as scratch:
            _install(str(prefix / "bin/python"), lines, Path(scratch))
    except OSError as error:
        sys.exit(str(error))


def _install(python: str, lines: list[str], scratch: Path) -> None:
    # The PATH has the programs of the worker's own virtual environment too.
    uv = shutil.which("uv")
    if uv:
        lines, variables = settings.for_uv(lines, os.environ)
        command = [uv, "pip", "install", "--quiet", "--color", "never", "--python", python]
        _run("uv", command + _file_arguments(lines, scratch), variables)
    else:
        variables = settings.for_pip(os.environ)
        command = [*_find_pip(python, scratch), "install", "--quiet", "--no-input"]
        _run("pip", command + _file_arguments(lines, scratch), variables)


def _find_pip(python: str, scratch: Path) -> list[str]:
    """The start of a command that runs some pip for the new environment, which has none."""
    own_pip = importlib.util.find_spec("pip")
    if own_pip and own_pip.origin:
        # pip imports from the folder that it lies in, and would take the other packages there for installed.
        link = scratch / "pip"
        link.symlink_to(Path(own_pip.origin).parent)
        return [python, str(link)]

    # Debian and Ubuntu leave ensurepip out unless python3-venv is installed.
    bootstrap = subprocess.run([python, "-m", "ensurepip"], capture_output=True, check=False)
    if bootstrap.returncode == 0:
        return [python, "-m", "pip"]

    other_pip = shutil.which("pip3") or shutil.which("pip")
    if other_pip:
        return [other_pip, "--python", python]
    sys.exit(
        f"it has neither uv nor pip, and {sys.executable} has no ensurepip. "
        "Put uv on the worker's PATH, or install pip for that Python"
    )


def _file_arguments(lines: list[str], scratch: Path) -> list[str]:
    """Writes the requirements and the constraints to files, and gives the arguments that name those."""
    requirements = [line for line in lines if not line.startswith(_CONSTRAINT)]
    constraints = [line.removeprefix(_CONSTRAINT) for line in lines if line.startswith(_CONSTRAINT)]
    arguments = ["-r", _write(scratch / "requirements.txt", requirements)]
    if constraints:
        arguments += ["-c", _write(scratch / "constraints.txt", constraints)]
    return arguments


def _write(path: Path, lines: list[str]) -> str:
    # Without the mark, pip reads the file in the locale's encoding.
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8-sig")
    return str(path)


def _run(name: str, command: list[str], variables: dict[str, str]) -> None:
    """Exits with the installer's own message if it fails."""
    ran = subprocess.run(
        command,
        env=variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        check=False,
    )
    if ran.returncode != 0:
        printed = ran.stdout.strip() or f"nothing, and ended with status {ran.returncode}"
        sys.exit(f"{name} says: {printed}")
