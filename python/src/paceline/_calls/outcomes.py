"""Turns what a worker has sent into a call's result or exception."""

from collections.abc import Mapping
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from .. import _pickling, _remote_errors
from .._errors import JobFailed

#: Whether a call has succeeded, and its result or its exception.
Outcome = tuple[bool, Any]


class BrokenCall(JobFailed, BrokenProcessPool):
    """A call has failed in a way that would break a process pool, such as a crash."""


def of_result(pickled: bytes) -> Outcome:
    """The outcome of an item that has finished."""
    try:
        has_succeeded, value = _pickling.loads(pickled)
    except BaseException as error:
        return False, broken(f"the result cannot be unpickled: {error!r}", error)
    if has_succeeded:
        return True, value
    raised = _remote_errors.rebuild(value, whole=True)
    if value.get("in_arguments"):
        return False, broken(f"the call cannot be unpickled on the worker: {value['message']}", raised)
    return False, raised


def of_failure(failure: Mapping[str, Any]) -> BaseException:
    """The exception of an item that has run out of retries."""
    error = _remote_errors.rebuild({**failure, "item": None})
    if type(error) is JobFailed:
        return broken(failure["message"], error.__cause__)
    return error


def is_in_initializer(failure: Mapping[str, Any]) -> bool:
    detail = failure.get("detail") or {}
    return bool(detail.get("in_initializer") or failure["message"].startswith("the initializer raised"))


def broken(message: str, cause: BaseException | None) -> BrokenCall:
    error = BrokenCall(message)
    error.__cause__ = cause
    return error
