"""Run Python functions on a Paceline fleet."""

import importlib
from typing import TYPE_CHECKING, Any

from . import _import_time as _import_time
from ._context import Context, context, upstream, xcom_pull, xcom_push
from ._errors import (
    ApiError,
    IncompleteWalk,
    JobCanceled,
    JobFailed,
    PacelineError,
    RemoteTraceback,
    Unreachable,
    UntrustedScheduler,
)
from ._handle import Handle
from ._options import Options, Resources

if TYPE_CHECKING:
    from ._async import AsyncClient, AsyncJob, AsyncPipelineRun
    from ._calls.executor import Executor
    from ._client import Client
    from ._handles import Job, PipelineRun
    from ._tasks import Graph, Task, TaskFunction, step, task

#: Every interpreter of a worker imports this package, and few need these. So each is imported when it is
#: first used.
_LATE_NAMES = {
    "_async": ("AsyncClient", "AsyncJob", "AsyncPipelineRun"),
    "_client": ("Client",),
    "_calls.executor": ("Executor",),
    "_handles": ("Job", "PipelineRun"),
    "_tasks": ("Graph", "Task", "TaskFunction", "step", "task"),
}

__all__ = [
    "ApiError",
    "AsyncClient",
    "AsyncJob",
    "AsyncPipelineRun",
    "Client",
    "Context",
    "Executor",
    "Graph",
    "Handle",
    "IncompleteWalk",
    "Job",
    "JobCanceled",
    "JobFailed",
    "Options",
    "PacelineError",
    "PipelineRun",
    "RemoteTraceback",
    "Resources",
    "Task",
    "TaskFunction",
    "Unreachable",
    "UntrustedScheduler",
    "context",
    "step",
    "task",
    "upstream",
    "xcom_pull",
    "xcom_push",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _LATE_NAMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
