"""The part of `Client` that an executor and the joblib backend use. `Client` in turn makes those."""

import os
from typing import Any

from . import _connect, _job_requests, _modules
from ._errors import ApiError
from ._handles import Job
from ._transport import Transport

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
        try:
            created = _job_requests.create(self._transport, body)
        except ApiError as error:
            if not body.get("modules") or body["modules"] not in str(error):
                raise
            # The scheduler has lost the zip, as it may in a restore.
            _modules.forget(self._transport)
            modules = _modules.upload(self._transport, ())
            created = _job_requests.create(self._transport, {**body, "modules": modules})
        return Job(self._transport, created["job_id"], created.get("created_at"))
