"""The future of a call."""

import contextlib
import logging
from concurrent.futures import Future, InvalidStateError
from typing import Any, TypeVar

from .batch import Call
from .recall import Recaller

R = TypeVar("R")


class CallFuture(Future[R]):
    """It is `pending` until it is done. `running` and `cancel` ask the scheduler about a sent call."""

    def __init__(self, recaller: Recaller) -> None:
        super().__init__()
        self._recaller = recaller
        #: It is let go when the future is done, and its pickle with it.
        self._call: Call | None = None

    def running(self) -> bool:
        call = self._call
        return call is not None and self._recaller.is_running(call) and not self.done()

    def cancel(self) -> bool:
        call = self._call
        if call is None or not self._recaller.withdraw(call):
            return self.cancelled()
        return cancel_withdrawn(call)


def attach(future: CallFuture[Any], call: Call | None) -> None:
    """Says which call the future stands for."""
    future._call = call


def cancel_withdrawn(call: Call) -> bool:
    """Cancels the future of a call that will not run, and wakes whoever waits for it."""
    future = call.future
    if not Future.cancel(future):
        return False
    assert isinstance(future, CallFuture)
    with future._condition:
        is_first = future._call is not None
        attach(future, None)
    if is_first:
        future.set_running_or_notify_cancel()
    return True


def settle(call: Call, has_succeeded: bool, value: Any) -> None:
    """Gives the future its result or its exception, and runs its callbacks. It never raises."""
    future = call.future
    assert isinstance(future, CallFuture)
    try:
        with contextlib.suppress(InvalidStateError):
            if has_succeeded:
                future.set_result(value)
            else:
                future.set_exception(value)
    except BaseException:
        # A future logs only a callback's `Exception` itself.
        logging.getLogger("concurrent.futures").exception("exception calling callback for %r", future)
    attach(future, None)
