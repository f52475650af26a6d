"""The joblib backend `paceline`. Importing this module registers it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

from joblib import parallel_config, register_parallel_backend
from joblib.parallel import AutoBatchingMixin, ParallelBackendBase

from ._base_client import BaseClient
from ._executor import Executor
from ._options import Options

if not hasattr(ParallelBackendBase, "submit"):
    raise ImportError("Paceline's joblib backend needs joblib 1.5 or later")


class PacelineBackend(AutoBatchingMixin, ParallelBackendBase):  # type: ignore[misc]
    """`n_jobs=-1` stands for every slot of the fleet."""

    supports_retrieve_callback = True
    default_n_jobs = -1

    def __init__(
        self, client: BaseClient | None = None, options: Options | None = None, **settings: Any
    ) -> None:
        super().__init__(**settings)
        self._client = client or BaseClient()
        self._options = options or {}
        self._executor: Executor | None = None

    def effective_n_jobs(self, n_jobs: int | None) -> int:
        if n_jobs == 0:
            raise ValueError("n_jobs must not be 0")
        if n_jobs is not None and n_jobs > 0:
            return n_jobs
        # As elsewhere in joblib, -1 is every slot, -2 is all but one, and so on.
        slots = int(self._client.stats()["slots"])
        wanted = slots + 1 + (n_jobs or -1)
        # With 1, joblib would run everything in this process.
        return max(2, wanted)

    def configure(self, n_jobs: int | None = 1, parallel: Any = None, **_: Any) -> int:
        self.parallel = parallel
        self._executor = Executor(self._client, **self._options)
        return self.effective_n_jobs(n_jobs)

    def submit(
        self, func: Callable[[], Any], callback: Callable[[Future[Any]], object] | None = None
    ) -> Future[Any]:
        if self._executor is None:
            raise RuntimeError("the backend has been terminated")
        future = self._executor.submit(func)
        if callback:
            future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, out: Future[Any]) -> Any:
        return out.result()

    def abort_everything(self, ensure_ready: bool = True) -> None:
        if self._executor:
            self._executor.shutdown(wait=False, cancel_futures=True)
        self._executor = Executor(self._client, **self._options) if ensure_ready else None

    def terminate(self) -> None:
        self.abort_everything(ensure_ready=False)
        self.reset_batch_stats()


@contextlib.contextmanager
def on_fleet(client: BaseClient, options: Options) -> Iterator[None]:
    """Within this, joblib uses the client's fleet."""
    with parallel_config(PacelineBackend(client, options)):
        yield


register_parallel_backend("paceline", PacelineBackend)
