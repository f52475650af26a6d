"""Finds the files that `scripts/release` built, and runs their programs."""

import json
import os
import platform
import signal
import socket
import subprocess
import time
from pathlib import Path

DIST = Path(os.environ["PACELINE_DIST"]).resolve()
PROCESSORS = ("x86_64", "aarch64")
OWN_PROCESSOR = platform.machine()
DEADLINE_SECONDS = 180
SYSTEM_PATH = "/usr/sbin:/usr/bin:/sbin:/bin"


def release_file(pattern):
    (found,) = DIST.glob(pattern)
    return found


def output_of(*command, **options):
    ended = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=DEADLINE_SECONDS, **options
    )
    assert ended.returncode == 0, f"exit code {ended.returncode}: {ended.stdout}{ended.stderr}"
    return ended.stdout


def compile_c(source, output, *flags):
    output.with_suffix(".c").write_text(source)
    output_of("cc", "-o", output, output.with_suffix(".c"), *flags)
    return output


class Fleet:
    """A scheduler in a folder of its own, with the workers that a test starts."""

    def __init__(self, folder, programs):
        self.folder = folder
        self.programs = programs
        self.processes = []
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.env = {"PATH": SYSTEM_PATH, "HOME": str(folder), "PACELINE_URL": f"127.0.0.1:{self.port}"}

    def start_scheduler(self, *command):
        """`command` ends with a scheduler. Without one, it is this machine's."""
        command = command or [self.programs / "scheduler"]
        flags = ["--listen", f"127.0.0.1:{self.port}", "--data-dir", "data"]
        self._start([*command, *flags], "is listening", {})
        self.env["PACELINE_TOKEN"] = (self.folder / "data/admin.token").read_text().strip()

    def start_worker(self, *command, host="127.0.0.1", env=None):
        """`command` ends with a worker and its flags. Gives the worker's log once it has joined."""
        token = (self.folder / "data/worker.token").read_text().strip()
        settings = {"PACELINE_SCHEDULER": f"https://{host}:{self.port}", "PACELINE_TOKEN": token}
        return self._start(command, "has joined", {**settings, **(env or {})})

    def paceline(self, *arguments):
        return output_of(self.programs / "paceline", *arguments, env=self.env, cwd=self.folder)

    def run(self, *job):
        """Runs a job, and gives its status."""
        job_id = self.paceline("submit", *job).strip()
        self.paceline("wait", job_id)
        return self.get(f"/api/job_status/{job_id}")

    def get(self, path):
        authorization = f"Authorization: Bearer {self.env['PACELINE_TOKEN']}"
        url = f"https://127.0.0.1:{self.port}{path}"
        authority = self.folder / "data/certs/ca.pem"
        return json.loads(output_of("curl", "-fsS", "--cacert", authority, "-H", authorization, url, env={}))

    def stop(self):
        for process in reversed(self.processes):
            # The whole group is signalled, since a program may run under a tracer.
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGTERM)
            process.wait(DEADLINE_SECONDS)

    def _start(self, command, says, env):
        log = self.folder / f"{len(self.processes)}.log"
        with log.open("w") as out:
            process = subprocess.Popen(
                command, stdout=out, stderr=out, cwd=self.folder, env=self.env | env, start_new_session=True
            )
        self.processes.append(process)
        deadline = time.monotonic() + DEADLINE_SECONDS
        while says not in log.read_text():
            assert process.poll() is None, f"exit code {process.returncode}: {log.read_text()}"
            assert time.monotonic() < deadline, log.read_text()
            time.sleep(0.02)
        return log.read_text()
