"""What a running task can ask: who it is, its parents' results, and XCom values."""

from __future__ import annotations

import functools
import json
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

from ._errors import ApiError, PacelineError

# Every interpreter of a worker imports this module, and few make a request, so HTTP is imported late.
if TYPE_CHECKING:
    from ._transport import Transport

#: How long a task's XCom request is repeated while the scheduler is unreachable.
_TASK_RETRY_SECONDS = 600
#: Stands for an argument that was not given.
MISSING: Any = object()


class Values(Protocol):
    """Where a task's XCom values are kept."""

    def push(self, key: str, value: Any, namespace: str | None, ttl_seconds: float | None) -> None: ...
    def pull(self, key: str, default: Any, namespace: str | None) -> Any: ...


@dataclass
class Context:
    """The item that is running. A worker's hooks get it too."""

    job_id: str = ""
    job_name: str = ""
    pipeline_id: str = ""
    user: str = ""
    worker_name: str = ""
    attempt: int = 1
    #: The item's position in its job.
    index: int = 0
    _values: Values | None = field(default=None, repr=False)
    _load_upstream: Callable[[], dict[str, Any]] = field(default=dict, repr=False)

    @functools.cached_property
    def upstream(self) -> dict[str, Any]:
        """The parents' results by name, in the order of the parents."""
        return self._load_upstream()


class SchedulerValues:
    """XCom values on a scheduler. `transport` is called when the first one is needed."""

    def __init__(self, transport: Callable[[], Transport]) -> None:
        self._make_transport = transport
        self._made: Transport | None = None

    def _transport(self) -> Transport:
        self._made = self._made or self._make_transport()
        return self._made

    def push(self, key: str, value: Any, namespace: str | None, ttl_seconds: float | None) -> None:
        from ._transport import Request

        body = _as_json(key, value)
        query = {"namespace": namespace, "ttl_seconds": ttl_seconds}
        self._transport().send(Request("PUT", _path(key), query, body))

    def pull(self, key: str, default: Any, namespace: str | None) -> Any:
        try:
            return self._transport().json("GET", _path(key), namespace=namespace)
        except ApiError as error:
            if error.status != 404:
                raise
        return _default_or_raise(key, default)

    def delete(self, key: str, namespace: str | None) -> None:
        self._transport().json("DELETE", _path(key), namespace=namespace)


def values_for_task(variables: dict[str, str]) -> Values:
    """The XCom values of a task on a worker. `variables` are its job's, and say where the scheduler is."""

    def make_transport() -> Transport:
        from . import _connect
        from ._transport import Transport

        address = _connect.find(
            url=variables["PACELINE_URL"],
            token=variables["PACELINE_TOKEN"],
            ca_cert=variables["PACELINE_CA_CERT"],
            data_dir=None,
        )
        return Transport(address, retry_for=_TASK_RETRY_SECONDS, is_known=True)

    return SchedulerValues(make_transport)


class LocalValues:
    """For tasks that run in this process. A value lasts as long as that run."""

    def __init__(self) -> None:
        #: JSON, by namespace and key.
        self._values: dict[tuple[str | None, str], bytes] = {}

    def push(self, key: str, value: Any, namespace: str | None, ttl_seconds: float | None) -> None:
        self._values[namespace, key] = _as_json(key, value)

    def pull(self, key: str, default: Any, namespace: str | None) -> Any:
        stored = self._values.get((namespace, key))
        return _default_or_raise(key, default) if stored is None else json.loads(stored)


#: Set while a task runs in its caller's process.
LOCAL: ContextVar[Context | None] = ContextVar("paceline", default=None)
#: On a worker, the job that this interpreter serves. It is global so that a task's own threads see it.
SERVED: list[Context] = []


def context() -> Context:
    """The running item."""
    local = LOCAL.get()
    if local is not None:
        return local
    if not SERVED:
        raise PacelineError("no task is running; outside one, use the client's xcom_push and xcom_pull")
    return SERVED[0]


def upstream() -> dict[str, Any]:
    """The running task's parents' results, by name."""
    return context().upstream


def xcom_push(
    key: str, value: Any, *, namespace: str | None = None, ttl_seconds: float | None = None
) -> None:
    """Set a JSON value. In a pipeline, each run has a namespace of its own."""
    _values().push(key, value, namespace, ttl_seconds)


def xcom_pull(key: str, default: Any = MISSING, *, namespace: str | None = None) -> Any:
    """Read a value. Without a default, one that is missing raises `KeyError`."""
    return _values().pull(key, default, namespace)


def _values() -> Values:
    values = context()._values
    if values is None:
        raise PacelineError("this context has no XCom values")
    return values


def _path(key: str) -> str:
    from urllib.parse import quote

    return f"/api/xcom/{quote(key, safe='')}"


def _as_json(key: str, value: Any) -> bytes:
    try:
        return json.dumps(value, allow_nan=False).encode()
    except (TypeError, ValueError) as error:
        raise TypeError(f"the XCom value {key!r} must be JSON: {error}") from None


def _default_or_raise(key: str, default: Any) -> Any:
    if default is MISSING:
        raise KeyError(f"there is no XCom value {key!r}")
    return default
