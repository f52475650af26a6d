"""The release's programs in a temporary folder, all talking to its scheduler through the proxy."""

import contextlib
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from . import processes
from .postgres import Postgres
from .proxy import Proxy
from .scheduler import Scheduler

PROGRAMS = Path(os.environ["PACELINE_RELEASE"])
SOURCE = Path(os.environ["PACELINE_RELEASE_SOURCE"])

#: The path by which walk jobs know the folder `tree`.
TREE = "/srv/tree"
#: More commits than the first chunk of a complexity job takes.
COMMITS = 40


class Fleet(contextlib.ExitStack):
    """Leaving its `with` block stops all that it has started."""

    def __init__(self, on_postgres: bool = False) -> None:
        super().__init__()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory())).resolve()
        # Running a copy keeps the checkout's path out of what is recorded.
        shutil.copytree(SOURCE / "python/src", self.folder / "package")
        self.env = {"PATH": os.environ["PATH"], "PYTHONPATH": str(self.folder / "package")}
        self._make_inputs()

        # No lease may run out while a request is held back.
        flags = ["--lease-seconds", "600", "--repo-root", str(self.folder)]
        self.postgres = Postgres() if on_postgres else None
        if self.postgres:
            self.callback(self.postgres.stop)
            flags += ["--database", self.postgres.url]
        self.scheduler = Scheduler(PROGRAMS / "scheduler", self.folder, flags, self.env)
        self.callback(self.scheduler.stop)
        self.proxy = Proxy(self.scheduler, self.folder)
        self.callback(self.proxy.stop)

        #: The token with which `paceline` and `python` run.
        self.token = self.scheduler.token("admin")

    def paceline(self, arguments: str, exit_code: int = 0, token: str | None = None) -> str:
        command = [PROGRAMS / "paceline", *shlex.split(arguments)]
        env = self._client_env(token or self.token)
        return processes.run(command, exit_code, cwd=self.folder, env=env).strip()

    def python(self, code: str) -> None:
        """Runs code in which `paceline` is the released package, and `client` is a client."""
        command = [sys.executable, "-c", f"import paceline\nclient = paceline.Client()\n{code}"]
        processes.run(command, cwd=self.folder, env=self._client_env(self.token))

    def start_worker(self, name: str, *labels: str) -> subprocess.Popen[bytes]:
        """A worker of one slot that runs every task type."""
        command = [PROGRAMS / "worker", "--scheduler", self.proxy.url, "--ca-cert", self.proxy.certificate]
        command += ["--token-file", "data/worker.token", "--name", name, "--slots", "1"]
        command += ["--cache-dir", f"cache-{name}", "--allow-path", f"{TREE}={self.folder}/tree"]
        command += ["--allow-commands", "--python", sys.executable]
        command += [f"--label={label}" for label in labels]
        log = self.folder / f"{name}.log"
        worker = processes.start(command, log, "has joined", cwd=self.folder, env=self.env)
        self.callback(worker.kill)
        return worker

    def run_jobs(self, *job_ids: str) -> None:
        """Runs a worker until these jobs have ended."""
        worker = self.start_worker("released")
        for job_id in job_ids:
            self.scheduler.until_ended(job_id)
        processes.stop(worker)

    def git(self, arguments: str) -> None:
        identity = ["-c", "user.name=Test", "-c", "user.email=test@example.com"]
        processes.run(["git", *identity, *shlex.split(arguments)], cwd=self.folder, env=self.env)

    def _client_env(self, token: str) -> dict[str, str]:
        return {
            **self.env,
            "PACELINE_URL": self.proxy.url,
            "PACELINE_CA_CERT": str(self.proxy.certificate),
            "PACELINE_TOKEN": token,
        }

    def _make_inputs(self) -> None:
        """Makes the folder `tree`, the repository `repo` and a file too large to inline."""
        (self.folder / "tree").mkdir()
        (self.folder / "tree/note.txt").write_text("hello\n")
        (self.folder / "large.txt").write_text("x" * 2_000_000)
        self.git("init --quiet --initial-branch=main repo")
        for number in range(COMMITS):
            expression = " or ".join(["x"] * (number % 3) + [str(number)])
            (self.folder / "repo/a.py").write_text(f"def f(x):\n    return {expression}\n")
            self.git("-C repo add .")
            self.git(f"-C repo commit --quiet --message 'Return {expression}'")
