"""The part of `Client` that an executor and the joblib backend use. `Client` in turn makes those."""

import os
from typing import Any

from . import _connect
from ._handles import Job
from ._transport import Transport, new_id

Path = str | os.PathLike[str]


class BaseClient:
    """Finds a scheduler and creates jobs on it. The arguments are those of `Client`."""

    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        *,
        ca_cert: Path | None = None,
        data_dir: Path | None = None,
        patience: float = 120,
    ) -> None:
        address = _connect.find(url, token, ca_cert, data_dir)
        self._transport = Transport(address, retry_for=patience)

    def job(self, job_id: str) -> Job:
        return Job(self._transport, job_id)

    def stats(self) -> dict[str, Any]:
        return dict(self._transport.json("GET", "/api/stats"))

    def _create(self, body: dict[str, Any]) -> Job:
        """A job always gets its id from the client, which makes the request safe to repeat."""
        created = self._transport.json("POST", "/api/jobs", {"job_id": new_id(), **body})
        return Job(self._transport, created["job_id"], created.get("created_at"))
