"""Turns the parts of a worker's request into Python objects: the function, its items and its context."""

import base64
import functools
import io
import itertools
import pickle
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from . import _connect, _frames
from ._context import MISSING, Context, SchedulerValues
from ._errors import PacelineError
from ._messages import InFile, Inline, Job, Parent, Request
from ._options import PYTHON_VERSION
from ._transport import Transport

#: How long a task's XCom request is repeated while the scheduler is unreachable.
_XCOM_RETRY_SECONDS = 600


class Items(NamedTuple):
    """A chunk's items. A job that runs once has the one item `MISSING`."""

    #: Each item after its index.
    indexed: Iterable[tuple[int, Any]]
    #: Pickles are loaded one at a time, so that one which cannot be is that item's failure.
    are_pickled: bool


def items_of(request: Request) -> Items:
    items = request["items"]
    if items is None:
        return Items([(0, MISSING)], are_pickled=False)
    if "step" in items:
        indexes = range(request["start"], request["end"])
        first = items["start"] + request["start"] * items["step"]
        numbers = itertools.count(first, items["step"])
        return Items(zip(indexes, numbers, strict=False), are_pickled=False)
    if "base64" in items:
        return Items(_frames.read(_open(items)), are_pickled=True)
    with _open(items) as frames:
        return Items(list(_frames.read(frames)), are_pickled=True)


def function_of(job: Job) -> Callable[..., Any]:
    if job["python_version"] != PYTHON_VERSION:
        raise PacelineError(
            f"the function was pickled by Python {job['python_version']}, and this worker has "
            f"Python {PYTHON_VERSION}; give the worker --python with the same version"
        )
    try:
        with _open(job["function"]) as pickled:
            function: Callable[..., Any] = pickle.load(pickled)
    except ModuleNotFoundError as error:
        advice = f"{error} on the worker; install it there, or send it with files="
        raise ModuleNotFoundError(advice, name=error.name) from None
    return function


def context_of(job: Job) -> Context:
    """The parents' results are loaded, and the scheduler is dialed, only if the function needs them."""
    variables = job["variables"]
    return Context(
        job_id=variables["PACELINE_JOB_ID"],
        job_name=variables["PACELINE_JOB_NAME"],
        pipeline_id=variables["PACELINE_PIPELINE_ID"],
        user=variables["PACELINE_JOB_USER"],
        worker_name=variables["PACELINE_WORKER_NAME"],
        _values=SchedulerValues(lambda: _transport(variables)),
        _load_upstream=functools.partial(_results_by_name, job["parents"]),
    )


def _open(source: Inline | InFile) -> io.BufferedIOBase:
    if "path" in source:
        return open(source["path"], "rb")
    return io.BytesIO(base64.b64decode(source["base64"]))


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


def _transport(variables: dict[str, str]) -> Transport:
    address = _connect.find(
        url=variables["PACELINE_URL"],
        token=variables["PACELINE_TOKEN"],
        ca_cert=variables["PACELINE_CA_CERT"],
        data_dir=None,
    )
    return Transport(address, retry_for=_XCOM_RETRY_SECONDS, is_known=True)
