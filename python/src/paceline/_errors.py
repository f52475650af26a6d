"""What can go wrong, and how an exception travels from a worker to its caller."""

import base64
import contextlib
import pickle
import traceback
from collections.abc import Mapping
from typing import Any

import cloudpickle

from . import _escapes
from ._messages import ExceptionDetail, Raised

#: The most that travels of an exception.
_PICKLE_BYTES = 64 << 10
_MESSAGE_CHARACTERS = 4000
_TRACEBACK_CHARACTERS = 16 << 10
#: A message quotes this much of the end of a failed command's output.
_QUOTED_CHARACTERS = 300


class PacelineError(Exception):
    """The base of every error that this package raises."""

    def __str__(self) -> str:
        """The message may quote a user, so its control characters are escaped. `args` keeps them."""
        return _escapes.one_line(super().__str__())


class Unreachable(PacelineError, ConnectionError):
    """No scheduler answered for as long as the client kept trying."""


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
    """The `__cause__` of an exception from a worker. Its text is the traceback, or what a command printed."""

    def __str__(self) -> str:
        return _escapes.lines(super().__str__())


def describe(error: BaseException) -> Raised:
    """An exception, as JSON can carry it. Its traceback begins where the user's code does."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__package__") == __package__:
        frames = frames.tb_next
    text = "".join(traceback.format_exception(type(error), error, frames))
    detail: ExceptionDetail = {
        "type": type(error).__qualname__,
        "traceback": printable(text[-_TRACEBACK_CHARACTERS:]),
        "pickle": _pack(error),
    }
    return {"message": _summary(error), "detail": detail}


def printable(text: str) -> str:
    """Escapes lone surrogates, which UTF-8 cannot carry."""
    return text.encode(errors="backslashreplace").decode()


def rebuild(failure: Mapping[str, Any]) -> Exception:
    """The exception of one entry of a job's `failures`, or of what `describe` gave."""
    detail = failure.get("detail") or {}
    error = _unpack(detail.get("pickle"))
    if error is None:
        error = JobFailed(failure["message"])

    where = "raised"
    if "worker_name" in failure:
        where += f" on {_escapes.one_line(failure['worker_name'])}"
    item = failure.get("item")
    if item is not None:
        where += f" for the item {_escapes.one_line(str(item))} (index {failure['index']})"
        vars(error).update(paceline_index=failure["index"], paceline_item=item)
        vars(error).setdefault("__notes__", []).append(where)
    remote_traceback = detail.get("traceback") or failure.get("stderr") or ""
    error.__cause__ = RemoteTraceback(f"{where}\n{remote_traceback.rstrip()}")
    return error


def of_command(message: str, failure: Mapping[str, Any]) -> JobFailed:
    """The error of a command job, with what one entry of its `failures` printed."""
    stdout = (failure.get("stdout") or "").rstrip()
    stderr = (failure.get("stderr") or "").rstrip()
    if stdout:
        message += f"; the output of item {failure['index']} ends with: {stdout[-_QUOTED_CHARACTERS:]}"
    lines = [_escapes.one_line(f"item {failure['index']} failed on {failure['worker_name']}")]
    if stdout:
        lines += ["standard output:", stdout]
    if stderr:
        lines += ["standard error:", stderr]
    error = JobFailed(message)
    error.__cause__ = RemoteTraceback("\n".join(lines))
    return error


def _summary(error: BaseException) -> str:
    if isinstance(error, SystemExit):
        return f"the function called sys.exit({error.code!r})"
    lines = traceback.format_exception_only(type(error), error)
    text = " ".join(line.strip() for line in lines)
    return printable(text[:_MESSAGE_CHARACTERS])


def _pack(error: BaseException) -> str | None:
    """The fullest form of an exception that makes a small pickle and comes back the same, in base64."""
    # Raising `SystemExit` in the caller would end the caller, so only an `Exception` keeps its type.
    if not isinstance(error, Exception):
        return None
    with_state = _Bare(error, error.args, vars(error))
    with_message = _Bare(error, (str(error)[:_MESSAGE_CHARACTERS],), {})
    for form in (error, with_state, with_message):
        with contextlib.suppress(Exception):
            packed = cloudpickle.dumps(form)
            if len(packed) > _PICKLE_BYTES:
                continue
            if form is error and str(pickle.loads(packed)) != str(error):
                continue
            return base64.b64encode(packed).decode()
    return None


def _unpack(packed: str | None) -> Exception | None:
    """The exception that `_pack` was given, if it can be raised here."""
    if packed is None:
        return None
    try:
        error: Exception = pickle.loads(base64.b64decode(packed))
    except Exception:
        # Its class may be one that this process cannot import.
        return None
    # Neither a generator nor an asyncio future can pass one of these on.
    if isinstance(error, StopIteration | StopAsyncIteration):
        return None
    return error


class _Bare:
    """Pickles an exception whose constructor does not take its own `args`."""

    def __init__(self, error: Exception, arguments: tuple[Any, ...], state: dict[str, Any]) -> None:
        self.parts = (type(error), arguments, state)

    def __reduce__(self) -> tuple[Any, ...]:
        return _without_constructor, self.parts


def _without_constructor(
    kind: type[Exception], arguments: tuple[Any, ...], state: dict[str, Any]
) -> Exception:
    """Pickles refer to this by name, so it stays in this module."""
    error = kind.__new__(kind)
    error.args = arguments
    vars(error).update(state)
    return error
