"""What a worker runs around users' calls. Pickles name these functions, so they stay in this module."""

import importlib.util
import pickle
from collections.abc import Callable, Iterable
from typing import Any

from .._call import finish

#: A function, with its positional and its keyword arguments.
CallParts = tuple[Callable[..., Any], tuple[Any, ...], dict[str, Any]]


def call_each(function: Callable[..., Any], rows: Iterable[tuple[Any, ...]]) -> list[Any]:
    """One chunk of a `map` that has a `chunksize`."""
    return [finish(function(*arguments)) for arguments in rows]


def call_joblib_batch(calls: Iterable[CallParts], nested_backend: bytes) -> list[Any]:
    """Does what joblib's `BatchedCalls` does, but also on a worker that lacks joblib.

    `nested_backend` is the pickle of the backend and the `n_jobs` for a `Parallel` within the calls.
    """
    if importlib.util.find_spec("joblib") is None:
        return _call_all(calls)
    import joblib

    # A call that waited for more calls on the fleet could hold the very slots that those need.
    joblib.register_parallel_backend("paceline", joblib.parallel.LokyBackend)
    backend, n_jobs = pickle.loads(nested_backend)
    with joblib.parallel_config(backend=backend, n_jobs=n_jobs):
        return _call_all(calls)


def _call_all(calls: Iterable[CallParts]) -> list[Any]:
    return [finish(function(*args, **kwargs)) for function, args, kwargs in calls]
