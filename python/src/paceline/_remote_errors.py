"""How an exception travels from a worker to its caller."""

import base64
import linecache
import re
import sys
import traceback
from collections.abc import Mapping
from typing import Any, overload

from . import _escapes, _pickling
from ._errors import JobFailed, RemoteTraceback, _without_constructor, printable
from ._messages import ExceptionDetail, Raised

#: The most that travels of an exception.
_MESSAGE_CHARACTERS = 4000
_TRACEBACK_CHARACTERS = 16 << 10
#: A message quotes this much of the end of a failed command's output.
_QUOTED_CHARACTERS = 300
_FRAME_WITHOUT_SOURCE = re.compile(
    r'^  File "(?P<file>.*)", line (?P<line>\d{1,9}), in .*\n(?!    )', re.MULTILINE
)


def describe(error: BaseException, whole: bool = False) -> Raised:
    """An exception, as JSON can carry it. Its traceback begins where the user's code does.

    Unless it is `whole`, it is cut to what a scheduler keeps of a failure.
    """
    frames = error.__traceback__
    while frames and str(frames.tb_frame.f_globals.get("__package__")).partition(".")[0] == __package__:
        frames = frames.tb_next
    # A long message must not push the frames out.
    text = "".join(map(_cut_short, traceback.format_exception(type(error), error, frames)))
    detail: ExceptionDetail = {
        "type": type(error).__qualname__,
        "traceback": printable(text[-_TRACEBACK_CHARACTERS:]),
        "pickle": _pack(error, whole),
    }
    return {"message": _summary(error), "detail": detail}


@overload
def rebuild(failure: Mapping[str, Any]) -> Exception: ...
@overload
def rebuild(failure: Mapping[str, Any], whole: bool) -> BaseException: ...
def rebuild(failure: Mapping[str, Any], whole: bool = False) -> BaseException:
    """The exception of one entry of a job's `failures`, or of what `describe` gave with the same `whole`."""
    detail = failure.get("detail") or {}
    error = _unpack(detail.get("pickle"))
    # Neither a generator nor an asyncio future can pass one of these on.
    if error is None or (isinstance(error, StopIteration | StopAsyncIteration) and not whole):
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
    error.__cause__ = RemoteTraceback(f"{where}\n{_with_own_source(remote_traceback).rstrip()}")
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


def _cut_short(text: str) -> str:
    if len(text) <= _MESSAGE_CHARACTERS:
        return text
    return f"{text[:_MESSAGE_CHARACTERS]}... ({len(text)} characters in all)\n"


def _with_own_source(remote_traceback: str) -> str:
    """Adds the lines of the script or the notebook, which a worker on another machine does not have."""
    script = getattr(sys.modules.get("__main__"), "__file__", None)

    def with_line(frame: re.Match[str]) -> str:
        is_own = frame["file"] == script or frame["file"] in linecache.cache
        line = linecache.getline(frame["file"], int(frame["line"])).strip() if is_own else ""
        return f"{frame[0]}    {line}\n" if line else frame[0]

    return _FRAME_WITHOUT_SOURCE.sub(with_line, remote_traceback)


def _summary(error: BaseException) -> str:
    if isinstance(error, SystemExit):
        return f"the function called sys.exit({error.code!r})"
    lines = traceback.format_exception_only(type(error), error)
    text = " ".join(line.strip() for line in lines)
    return printable(text[:_MESSAGE_CHARACTERS])


def _pack(error: BaseException, whole: bool) -> str | None:
    """An exception's pickle, in base64."""
    # Raising `SystemExit` in the caller would end the caller, so only a future, which gets it whole, may hold
    # one.
    if not isinstance(error, Exception) and not whole:
        return None
    try:
        from ._exception_pickles import pickle_of
    except ImportError:
        # The error may be that cloudpickle is missing.
        return None
    pickled = pickle_of(error, _without_constructor, is_limited=not whole)
    return None if pickled is None else base64.b64encode(pickled).decode()


def _unpack(packed: str | None) -> BaseException | None:
    """The exception that `_pack` was given, if it can be loaded here."""
    if packed is None:
        return None
    try:
        error: BaseException = _pickling.loads(base64.b64decode(packed))
    except Exception:
        # Its class may be one that this process cannot import.
        return None
    return error
