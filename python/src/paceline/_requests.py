"""Turns the job of a worker's request into the context that its function sees."""

import base64
import functools
import pickle
from typing import Any

from . import _frames
from ._context import Context, values_for_task
from ._messages import Job, Parent


def context_of(job: Job) -> Context:
    """The scheduler is dialed only if the function needs it."""
    variables = job["variables"]
    return Context(
        job_id=variables["PACELINE_JOB_ID"],
        job_name=variables["PACELINE_JOB_NAME"],
        pipeline_id=variables["PACELINE_PIPELINE_ID"],
        user=variables["PACELINE_JOB_USER"],
        worker_name=variables["PACELINE_WORKER_NAME"],
        _values=values_for_task(variables),
    )


def renew_parents(context: Context, job: Job) -> None:
    """The parents' results are loaded only if the function needs them. Their files change with each turn."""
    context._load_upstream = functools.partial(_results_by_name, job["parents"])


def _results_by_name(parents: list[Parent]) -> dict[str, Any]:
    """A parent with no name, or with one that an earlier parent has, is listed under its id."""
    results: dict[str, Any] = {}
    for parent in parents:
        name = parent["name"]
        if not name or name in results:
            name = parent["job_id"]
        results[name] = _result_of(parent)
    return results


def _result_of(parent: Parent) -> Any:
    result = parent["result"]
    if "path" in parent:
        with open(parent["path"], "rb") as frames:
            values = [pickle.loads(pickled) for _, pickled in _frames.read(frames)]
        return values[0] if result["runs_once"] else values
    if parent["task_type"] == "python":
        return pickle.loads(base64.b64decode(result["pickle"]))
    return result
