"""Run Python functions on a Paceline fleet."""

from ._async import AsyncClient, AsyncJob, AsyncPipelineRun
from ._client import Client
from ._context import Context, context, upstream, xcom_pull, xcom_push
from ._errors import (
    ApiError,
    JobCanceled,
    JobFailed,
    PacelineError,
    RemoteTraceback,
    Unreachable,
    UntrustedScheduler,
)
from ._executor import Executor
from ._handles import Job, PipelineRun
from ._options import Options, Resources
from ._tasks import Graph, Task, TaskFunction, step, task

__all__ = [
    "ApiError",
    "AsyncClient",
    "AsyncJob",
    "AsyncPipelineRun",
    "Client",
    "Context",
    "Executor",
    "Graph",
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
