"""What can go wrong, and how an exception travels from a worker to its caller."""

import base64
import contextlib
import pickle
import traceback
from typing import Any

import cloudpickle

_PICKLE_BYTES = 64 << 10
_TRACEBACK_CHARACTERS = 16 << 10


class PacelineError(Exception):
    """The base of every error that this package raises."""


class Unreachable(PacelineError, ConnectionError):
    """No scheduler answered for as long as the client's patience lasted."""


class UntrustedScheduler(PacelineError):
    """The server is not the one that the token belongs to. Nothing was sent to it."""


class ApiError(PacelineError):
    """The scheduler refused a request. `code` is stable, and `status` is HTTP's."""

    def __init__(self, detail: str, status: int = 0, code: str = "") -> None:
        super().__init__(detail)
        self.status = status
        self.code = code


class JobFailed(PacelineError):
    """A job failed, and left no exception of its own to raise."""


class JobCanceled(JobFailed):
    """A job was canceled, or its parent was."""


class RemoteTraceback(Exception):
    """The `__cause__` of an exception from a worker. Its text is the traceback there."""


def describe(error: BaseException) -> dict[str, Any]:
    """An exception, as JSON can carry it."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__package__") == __package__:
        frames = frames.tb_next
    text = "".join(traceback.format_exception(type(error), error, frames))
    return {
        "type": type(error).__qualname__,
        "traceback": printable(text[-_TRACEBACK_CHARACTERS:]),
        "pickle": _pack(error),
    }


def summary(error: BaseException) -> str:
    if isinstance(error, SystemExit):
        return f"the function called sys.exit({error.code!r})"
    lines = traceback.format_exception_only(type(error), error)
    return printable(" ".join(line.strip() for line in lines)[:4000])


def printable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()


def rebuild(failure: dict[str, Any]) -> Exception:
    """The exception of one entry of a job's `failures`."""
    detail = failure.get("detail") or {}
    error: Exception = JobFailed(failure["message"])
    # Its class may be one that this process cannot import.
    with contextlib.suppress(Exception):
        raised = pickle.loads(base64.b64decode(detail["pickle"]))
        # Neither a generator nor an asyncio future can pass one of these on.
        error = error if isinstance(raised, StopIteration | StopAsyncIteration) else raised
    place = f" on {failure['worker_name']}" if "worker_name" in failure else ""
    item = failure.get("item")
    where = (
        f"raised{place}" if item is None else f"raised{place} for the item {item} (index {failure['index']})"
    )
    remote = detail.get("traceback") or failure.get("stderr") or ""
    error.__cause__ = RemoteTraceback(f"{where}\n{remote.rstrip()}")
    if item is not None:
        vars(error).update(paceline_index=failure["index"], paceline_item=item)
        vars(error).setdefault("__notes__", []).append(where)
    return error


def _pack(error: BaseException) -> str | None:
    """Raising `SystemExit` in the caller would end the caller, so only an `Exception` keeps its type."""
    if not isinstance(error, Exception):
        return None
    for form in (error, _Bare(error, error.args, vars(error)), _Bare(error, (str(error)[:4000],), {})):
        with contextlib.suppress(Exception):
            packed = cloudpickle.dumps(form)
            if len(packed) <= _PICKLE_BYTES and (
                form is not error or str(pickle.loads(packed)) == str(error)
            ):
                return base64.b64encode(packed).decode()
    return None


class _Bare:
    """Pickles an exception whose constructor does not take its own `args`."""

    def __init__(self, error: Exception, arguments: tuple[Any, ...], state: dict[str, Any]) -> None:
        self.parts = (type(error), arguments, state)

    def __reduce__(self) -> tuple[Any, ...]:
        return _without_constructor, self.parts


def _without_constructor(
    kind: type[Exception], arguments: tuple[Any, ...], state: dict[str, Any]
) -> Exception:
    error = kind.__new__(kind)
    error.args = arguments
    vars(error).update(state)
    return error
