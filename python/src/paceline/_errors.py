"""What can go wrong."""

from typing import Any

from . import _escapes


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


class IncompleteWalk(PacelineError):
    """A walk's listing lacks what could not be read. If `Job.output` raised this, `output` has the rest."""

    def __init__(self, detail: str, output: bytes | None = None) -> None:
        super().__init__(detail)
        self.output = output


class RemoteTraceback(Exception):
    """The `__cause__` of an exception from a worker. Its text is the traceback, or what a command printed."""

    def __str__(self) -> str:
        return _escapes.lines(super().__str__())


def printable(text: str) -> str:
    """Escapes lone surrogates, which UTF-8 cannot carry."""
    return text.encode(errors="backslashreplace").decode()


def _without_constructor(
    kind: type[BaseException], arguments: tuple[Any, ...], state: dict[str, Any]
) -> BaseException:
    """Pickles refer to this by name, so it stays in this module."""
    error = kind.__new__(kind)
    error.args = arguments
    vars(error).update(state)
    return error
