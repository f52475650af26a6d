"""The released scheduler, and requests that go straight to it."""

import contextlib
import http.client
import json
import ssl
from pathlib import Path
from typing import Any, NamedTuple

from . import processes


class Request(NamedTuple):
    method: str
    path: str
    token: str
    body: bytes = b""
    content_type: str | None = None


class Reply(NamedTuple):
    status: int
    content_type: str | None
    body: bytes


class Scheduler:
    def __init__(self, program: Path, folder: Path, flags: list[str], env: dict[str, str]) -> None:
        self.data_dir = folder / "data"
        self._port = processes.free_port()
        self._command = [program, "--listen", f"127.0.0.1:{self._port}", "--data-dir", self.data_dir, *flags]
        self._log = folder / "scheduler.log"
        self._env = env
        self.start()
        self._tls = ssl.create_default_context(cafile=self.data_dir / "certs/ca.pem")

    def start(self) -> None:
        self._process = processes.start(self._command, self._log, "is listening on", env=self._env)

    def stop(self) -> None:
        processes.stop(self._process)

    def token(self, role: str) -> str:
        """`role` is `admin` or `worker`."""
        return (self.data_dir / f"{role}.token").read_text().strip()

    def send(self, request: Request) -> Reply:
        headers = {"Authorization": f"Bearer {request.token}"}
        if request.content_type:
            headers["Content-Type"] = request.content_type
        connection = http.client.HTTPSConnection("127.0.0.1", self._port, context=self._tls)
        with contextlib.closing(connection):
            connection.request(request.method, request.path, request.body, headers)
            response = connection.getresponse()
            return Reply(response.status, response.getheader("Content-Type"), response.read())

    def get(self, path: str) -> bytes:
        """What the admin gets from this route."""
        reply = self.send(Request("GET", path, self.token("admin")))
        if reply.status != 200:
            raise RuntimeError(f"{path} gave {reply}")
        return reply.body

    def job(self, job_id: str) -> dict[str, Any]:
        return json.loads(self.get(f"/api/jobs/{job_id}"))

    def until_ended(self, job_id: str) -> None:
        ends = ("finished", "failed", "canceled")
        processes.until(f"{job_id} ends", lambda: self.job(job_id)["status"] in ends)
