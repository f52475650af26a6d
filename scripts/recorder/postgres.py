"""A throwaway PostgreSQL server."""

import os
import shutil
import signal
import tempfile
from pathlib import Path
from typing import Any

from .processes import free_port, run, start

#: PostgreSQL refuses to run as root, so root runs it as `nobody`.
NOBODY = 65534


class Postgres:
    def __init__(self) -> None:
        self._folder = Path(tempfile.mkdtemp())
        options: dict[str, Any] = {"cwd": self._folder, "env": {**os.environ, "LC_ALL": "C"}}
        if os.geteuid() == 0:
            os.chown(self._folder, NOBODY, NOBODY)
            options["user"] = NOBODY
        run([_program("initdb"), "--no-sync", "--auth=trust", "-U", "paceline", "-EUTF8", "data"], **options)

        port = free_port()
        command = [_program("postgres"), "-D", "data", "-h", "127.0.0.1", "-p", str(port), "-k", ""]
        self._server = start(command, self._folder / "log", "ready to accept connections", **options)
        self.url = f"postgres://paceline@127.0.0.1:{port}/postgres"

    def dump(self) -> str:
        """The whole database as plain SQL, without the psql commands that only some versions know."""
        lines = run([_program("pg_dump"), "--no-owner", self.url]).splitlines(keepends=True)
        return "".join(line for line in lines if not line.startswith(("\\restrict", "\\unrestrict")))

    def stop(self) -> None:
        self._server.send_signal(signal.SIGQUIT)
        self._server.wait()
        shutil.rmtree(self._folder)


def _program(name: str) -> Path:
    """Debian keeps PostgreSQL's programs off the PATH."""
    return max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default=Path(name))
