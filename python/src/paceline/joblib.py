"""The joblib backend `paceline`. Importing this module registers it."""

from __future__ import annotations

import contextlib
import copy
import os
import pickle
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from typing import Any

from joblib import parallel_config, register_parallel_backend
from joblib.externals.loky.process_executor import TerminatedWorkerError
from joblib.parallel import (
    AutoBatchingMixin,
    FallbackToBackend,
    LokyBackend,
    ParallelBackendBase,
    SequentialBackend,
)

from . import _options
from ._base_client import BaseClient
from ._calls import on_worker
from ._calls.batch import PackStyle
from ._calls.executor import Executor, parts_of
from ._calls.on_worker import CallParts
from ._calls.outcomes import BrokenCall
from ._context import SERVED
from ._options import Options
from ._tasks import name_of
from ._warn import warn

if not hasattr(ParallelBackendBase, "submit"):
    raise ImportError("Paceline's joblib backend needs joblib 1.5 or later")

#: joblib has acted on the first three. The others say how its own backends start processes, how long they
#: keep them, and how they pass large arrays through temporary files. None of that changes a result here.
_SETTINGS_WITHOUT_EFFECT = (
    "prefer",
    "require",
    "verbose",
    "context",
    "idle_worker_timeout",
    "temp_folder",
    "max_nbytes",
    "mmap_mode",
)
#: With these, joblib's own workers see each other's writes to a large argument.
_SHARING_MMAP_MODES = ("r+", "w+", "readwrite", "write")


class BrokenBatch(BrokenCall, TerminatedWorkerError):  # type: ignore[misc]
    """A crash, as both Paceline and joblib's own backend name it."""


class PacelineBackend(AutoBatchingMixin, ParallelBackendBase):  # type: ignore[misc]
    """`n_jobs` is the most calls that run at once, and `n_jobs=-1` stands for every slot of the fleet.

    The `settings` are joblib's own, and those of `options`.
    """

    supports_retrieve_callback = True
    supports_inner_max_num_threads = True
    default_n_jobs = -1

    def __init__(
        self, client: BaseClient | None = None, options: Options | None = None, **settings: Any
    ) -> None:
        super().__init__(**settings)
        #: If none is given, it is found when it is first needed.
        self._client = client
        self._settings: dict[str, Any] = {**(options or {}), **self.backend_kwargs}
        _options.check(_without_joblibs_own(self._settings))
        #: The one `Parallel` that this backend serves. The backend of a `parallel_config` serves none itself.
        self._owner_id: int | None = None
        self._executor_options: dict[str, Any] = {}
        #: joblib's own backend has its executor under this name too.
        self._workers: Executor | None = None
        self._style = PackStyle(shares_memmaps=True)

    def effective_n_jobs(self, n_jobs: int | None) -> int:
        if n_jobs == 0:
            raise ValueError("n_jobs == 0 in Parallel has no meaning")
        if n_jobs is not None and n_jobs > 0:
            return n_jobs
        if self._is_nested():
            return int(self._local_backend().effective_n_jobs(n_jobs))
        # With 1, joblib would run everything in this process.
        return max(2, self._slots_for(n_jobs or -1))

    def configure(self, n_jobs: int | None = 1, parallel: Any = None, **settings: Any) -> int:
        options = self._options_from(settings)
        if self._is_nested() and not settings.get("client") and not options:
            # A call that waited for more calls on the fleet could hold the very slots that those need.
            raise FallbackToBackend(self._local_backend())
        if parallel is not None and self._owner_id != id(parallel):
            # The `Parallel` objects of one `parallel_config` may overlap, so each gets a backend of its own.
            raise FallbackToBackend(self._copy_for(parallel, settings))
        self.parallel = parallel
        if n_jobs == 1:
            if options:
                warn(f"with n_jobs=1, joblib runs the calls in this process, without {', '.join(options)}")
            raise FallbackToBackend(SequentialBackend(nesting_level=self.nesting_level))

        effective = self.effective_n_jobs(n_jobs)
        if environment := self._environment(options.get("env") or {}):
            options["env"] = environment
        if n_jobs is not None and n_jobs != -1:
            options["max_workers"] = n_jobs if n_jobs > 0 else max(1, self._slots_for(n_jobs))
        self._executor_options = options
        self._workers = self._new_executor()
        return effective

    def start_call(self) -> None:
        """Like joblib's own backend, it reads a large argument once for each call of the `Parallel`."""
        self._style = PackStyle(shares_memmaps=True, series=object())

    def submit(
        self, func: Callable[[], Any], callback: Callable[[Future[Any]], object] | None = None
    ) -> Future[Any]:
        executor = self._workers
        if executor is None:
            raise RuntimeError("the backend has been terminated")
        try:
            executor._read_globals()
            parts, name = self._parts_and_name(executor, func)
            future = executor._submit(parts, name, {}, self._style)
        except Exception as error:
            # joblib submits from callbacks too, where an exception would be lost and leave it waiting.
            future = Future()
            future.set_exception(error)
        if callback:
            future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, out: Future[Any]) -> Any:
        error = out.exception()
        if isinstance(error, BrokenCall):
            raise BrokenBatch(*error.args) from error.__cause__
        return out.result()

    def abort_everything(self, ensure_ready: bool = True) -> None:
        executor = self._workers
        self._workers = self._new_executor() if ensure_ready else None
        if executor:
            executor.terminate_workers()

    def terminate(self) -> None:
        self.abort_everything(ensure_ready=False)
        self.reset_batch_stats()

    def _copy_for(self, parallel: Any, settings: Mapping[str, Any]) -> PacelineBackend:
        client = settings.get("client") or self._found_client()
        backend = copy.copy(self)
        backend._client = client
        backend._owner_id = id(parallel)
        backend._workers = None
        backend.reset_batch_stats()
        return backend

    def _is_nested(self) -> bool:
        """Whether it is used within a call, and has been given no client of its own."""
        return bool(SERVED) and self._client is None

    def _local_backend(self) -> Any:
        return LokyBackend(nesting_level=self.nesting_level, inner_max_num_threads=self.inner_max_num_threads)

    def _environment(self, given: Mapping[str, str]) -> dict[str, str]:
        """As with joblib's own backend, the caller's limits on threads hold unless there are others."""
        if self.inner_max_num_threads is not None:
            return {**given, **dict.fromkeys(self.MAX_NUM_THREADS_VARS, str(self.inner_max_num_threads))}
        return {
            **{name: os.environ[name] for name in self.MAX_NUM_THREADS_VARS if name in os.environ},
            **given,
        }

    def _found_client(self) -> BaseClient:
        self._client = self._client or BaseClient()
        return self._client

    def _slots_for(self, n_jobs: int) -> int:
        """As elsewhere in joblib, -1 is every slot, -2 is all but one, and so on."""
        return int(self._found_client().stats()["slots"]) + 1 + n_jobs

    def _options_from(self, parallel_settings: Mapping[str, Any]) -> dict[str, Any]:
        """The executor's options. Those of a `Parallel` go on top of the backend's own."""
        settings = {**self._settings, **(parallel_settings.get("options") or {}), **parallel_settings}
        if settings.get("mmap_mode") in _SHARING_MMAP_MODES and settings.get("max_nbytes") is not None:
            raise ValueError(
                f"mmap_mode={settings['mmap_mode']!r} shares writes through a temporary file, which "
                "workers on other machines cannot see; use mmap_mode='c' and return what changes"
            )
        options = _without_joblibs_own(settings)
        _options.check(options)
        return options

    def _new_executor(self) -> Executor:
        return Executor(self._found_client(), **self._executor_options)

    def _parts_and_name(self, executor: Executor, batch: Any) -> tuple[CallParts, str]:
        """joblib gives a `BatchedCalls`, which holds what `delayed` has made."""
        if not getattr(batch, "items", None):
            return (batch, (), {}), name_of(batch)
        name = name_of(getattr(batch.items[0][0], "function", batch.items[0][0]))
        calls = [parts_of(*call) for call in batch.items]
        nested = self.get_nested_backend()
        if not isinstance(nested, tuple):
            nested = (nested, None)
        if executor._sender.may_use_helpers():
            return (on_worker.call_joblib_batch, (calls, pickle.dumps(nested)), {}), name
        return (type(batch)(calls, nested), (), {}), name


def _without_joblibs_own(settings: Mapping[str, Any]) -> dict[str, Any]:
    """What is left of the settings are options, or mistakes."""
    if settings.get("maxtasksperchild") is not None:
        raise TypeError("maxtasksperchild is not supported, because jobs share a worker's interpreters")
    others = (*_SETTINGS_WITHOUT_EFFECT, "maxtasksperchild", "client", "options")
    return {name: value for name, value in settings.items() if name not in others}


@contextlib.contextmanager
def on_fleet(client: BaseClient, options: Options) -> Iterator[None]:
    """Within this, joblib uses the client's fleet."""
    with parallel_config(PacelineBackend(client, options)):
        yield


register_parallel_backend("paceline", PacelineBackend)
