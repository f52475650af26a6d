"""The jobs whose functions an interpreter has loaded. Jobs that take turns do not load theirs again."""

import contextlib
import os
import pickle
import sys
import time
from collections.abc import Callable
from typing import Any

from . import _caller, _chunk_items, _fetch, _modules, _requests
from ._batches import Batches
from ._call import finish
from ._caller import Caller
from ._chunk import Chunk
from ._context import SERVED
from ._errors import PacelineError
from ._messages import Job, Request
from ._modules import applying
from ._options import PYTHON_VERSION
from ._pickling import script
from ._pickling.sources import Piece

#: A function may hold a model, so only a few are kept, and not for long after their last chunk.
_KEPT_JOBS = 4
_KEPT_SECONDS = 60


class InitializerFailed(Exception):
    """Its cause is what the initializer raised."""


class LoadedJob:
    def __init__(self, job: Job) -> None:
        self.context = _requests.context_of(job)
        self.used_at = time.monotonic()
        self.function: Callable[..., Any] | None = None
        self.caller: Caller = {}
        #: The script's definitions that came with the function.
        self.definitions: Piece | None = None
        self._batches: Batches | None = None

    def run(self, chunk: Chunk, request: Request, is_time_up: Callable[[], bool]) -> Any:
        """For a job that runs once, it gives the result as JSON."""
        assert self.function is not None
        if request["items"] is None:
            return chunk.run_once(self.function)
        if request["job"].get("batches"):
            self._batches = self._batches or Batches(self.function, self.context)
            items, batch_of = _chunk_items.as_batches(request)
            self._batches.run(chunk, batch_of, items, is_time_up)
        else:
            chunk.run_items(
                self.function, _chunk_items.one_by_one(request, chunk), request["time_limit_seconds"]
            )
        return None


class LoadedJobs:
    def __init__(self, on_modules: Callable[[str], None]) -> None:
        """`on_modules` is told the folder that a job's modules have been unpacked into."""
        self._on_modules = on_modules
        #: By job id and token, since a deleted job's id can be used again. The one that ran last is last.
        self._jobs: dict[tuple[str, str], LoadedJob] = {}
        #: The worker's key for the job that this process is set up for.
        self._prepared_key: str | None = None
        self._current_key: str | None = None
        self._has_modules = False
        self._is_initialized = False

    def switch_to(self, request: Request) -> LoadedJob:
        """Makes the request's job the running one. This runs none of a user's code."""
        job = request["job"]
        variables = job["variables"]
        name = (variables["PACELINE_JOB_ID"], variables["PACELINE_TOKEN"] or job["key"])
        loaded = self._jobs.pop(name, None) or LoadedJob(job)
        loaded.used_at = time.monotonic()
        if job["key"] != self._current_key:
            self._current_key = job["key"]
            self._forget_old_jobs()
            for variable, value in variables.items():
                if os.environ.get(variable) != value:
                    os.environ[variable] = value
            _requests.renew_parents(loaded.context, job)
        self._jobs[name] = loaded
        loaded.context.attempt = request["attempt"]
        loaded.context.index = request["start"]
        SERVED[:] = [loaded.context]
        return loaded

    def prepare(self, loaded: LoadedJob, request: Request) -> None:
        """Loads the function, and gives it its caller's surroundings."""
        job = request["job"]
        if job["key"] == self._prepared_key:
            return
        self._prepared_key = None
        _check_version(job)
        self._enter_folder(job, request["files"])
        if loaded.function is None:
            self._load(loaded, job)
        else:
            _caller.enter_before_loading(loaded.caller)
            if loaded.definitions is not None:
                script.apply(loaded.definitions)
        _caller.enter_after_loading(loaded.caller)
        applying.apply(loaded.caller.get("module_values", {}))
        if "initializer" in loaded.caller and not self._is_initialized:
            _initialize(loaded.caller["initializer"])
            # The worker gives jobs with another initializer another interpreter.
            self._is_initialized = True
        self._prepared_key = job["key"]

    def _enter_folder(self, job: Job, files: str) -> None:
        with contextlib.suppress(OSError):
            os.chdir(files)
        modules = job.get("modules")
        if modules and not self._has_modules:
            folder = os.path.join(os.path.dirname(files), "modules")
            _modules.install(_fetch.path_of(modules), folder)
            self._on_modules(folder)
            self._has_modules = True
        if files not in sys.path:
            sys.path.insert(0, files)

    def _load(self, loaded: LoadedJob, job: Job) -> None:
        pickled = _chunk_items.read(job["function"])
        loaded.caller = _caller.read(pickled)
        _caller.enter_before_loading(loaded.caller)
        script.last_requested = None
        loaded.function = pickle.loads(pickled)
        loaded.definitions = script.last_requested

    def _forget_old_jobs(self) -> None:
        recent = [
            (name, job) for name, job in self._jobs.items() if time.monotonic() - job.used_at < _KEPT_SECONDS
        ]
        self._jobs = dict(recent[1 - _KEPT_JOBS :])


def _check_version(job: Job) -> None:
    if job["python_version"] != PYTHON_VERSION:
        raise PacelineError(
            f"the function was pickled by Python {job['python_version']}, and this worker has "
            f"Python {PYTHON_VERSION}; give the worker --python with the same version"
        )


def _initialize(pickled: bytes) -> None:
    try:
        initializer, arguments = pickle.loads(pickled)
        finish(initializer(*arguments))
    except BaseException as error:
        raise InitializerFailed from error
