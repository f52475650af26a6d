"""What the tests of modules and requirements build: files, wheels, environments and scripts."""

import os
import subprocess
import sys
import sysconfig
import textwrap
import zipfile
from pathlib import Path

from conftest import Fleet

import paceline


def write_tree(folder, files):
    """Makes files by their relative names. Their text may be indented."""
    for name, text in files.items():
        path = Path(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text))


def distribution_files(name, version, files, requires=(), extra_records=None):
    """A package's files with its `.dist-info`, as a wheel holds them and as they are installed."""
    info = f"{name.replace('-', '_')}-{version}.dist-info"
    headers = [f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"]
    headers += [f"Requires-Dist: {each}\n" for each in requires]
    records = {
        "METADATA": "".join(headers),
        "WHEEL": "Wheel-Version: 1.0\nGenerator: test\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "RECORD": "",
        **(extra_records or {}),
    }
    files = files | {f"{info}/{record}": text for record, text in records.items()}
    files[f"{info}/RECORD"] = "".join(f"{file},,\n" for file in files)
    return files


def build_wheel(folder, name, version, files, requires=()):
    Path(folder).mkdir(parents=True, exist_ok=True)
    path = Path(folder, f"{name.replace('-', '_')}-{version}-py3-none-any.whl")
    with zipfile.ZipFile(path, "w") as wheel:
        for file, text in distribution_files(name, version, files, requires).items():
            wheel.writestr(file, textwrap.dedent(text))
    return path


class Environment:
    """A virtual environment with nothing installed, not even pip."""

    def __init__(self, folder):
        subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
        self.python = Path(folder, "bin/python")
        [self.site_packages] = Path(folder).glob("lib/python3.*/site-packages")

    def with_paceline(self):
        """Lets it import what the tests can, so that it can be a caller's."""
        folders = [sysconfig.get_path("purelib"), str(Path(paceline.__file__).parents[1])]
        (self.site_packages / "tests.pth").write_text("\n".join(folders))
        return self

    def install(self, *arguments):
        """Installs from this machine alone."""
        command = [sys.executable, "-m", "uv", "pip", "install", "--quiet", "--python", self.python]
        command += ["--no-index", "--no-cache", "--no-build-isolation", *arguments]
        subprocess.run(command, check=True)


class BareFleet(Fleet):
    """A fleet of one slot, on a worker called `bare` whose Python has nothing installed."""

    def __init__(self, folder):
        super().__init__(folder)
        self.environment = Environment(folder / "bare")
        flags = ["--scheduler", self.address, "--token-file", "data/worker.token", "--cache-dir", "cache"]
        flags += ["--name", "bare", "--slots", "1", "--python", self.environment.python]
        variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        variables["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
        self.start("worker", *flags, says="has joined", env=variables)


def run_script(folder, source, env=None, python=sys.executable):
    """Runs a script in its folder, and gives what it has printed. Its own assertions are the test's."""
    write_tree(folder, {"script.py": source})
    variables = {**(env or os.environ), "PYTHONDONTWRITEBYTECODE": ""}
    ended = subprocess.run(
        [python, "script.py"], cwd=folder, env=variables, capture_output=True, text=True, timeout=180
    )
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended
