"""Locks that may be held during a request. Threads and the calls of an event loop may share one."""

import collections
import concurrent.futures
import threading
from concurrent.futures import Future

from . import _waiting


class Semaphore:
    """As `threading.Semaphore`. Those who wait get their turns in order."""

    def __init__(self, turns: int) -> None:
        #: Guards the fields below. Nothing waits while it is held.
        self._guard = threading.Lock()
        self._free_turns = turns
        #: A future for each that waits, which is done when it has been given a turn.
        self._queue: collections.OrderedDict[Future[None], None] = collections.OrderedDict()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_: object) -> None:
        self.release()

    def queue_length(self) -> int:
        return len(self._queue)

    def acquire(self, timeout: float | None = None) -> bool:
        """Gives whether it got a turn in time."""
        with self._guard:
            if self._free_turns:
                self._free_turns -= 1
                return True
            turn: Future[None] = Future()
            self._queue[turn] = None
        try:
            _waiting.result_of(turn, timeout)
        except concurrent.futures.TimeoutError:
            return self._leave_queue(turn)
        except BaseException:
            if self._leave_queue(turn):
                Semaphore.release(self)
            raise
        return True

    def release(self) -> None:
        with self._guard:
            if self._queue:
                turn, _ = self._queue.popitem(last=False)
                turn.set_result(None)
            else:
                self._free_turns += 1

    def _leave_queue(self, turn: Future[None]) -> bool:
        """Gives whether the turn has come after all."""
        with self._guard:
            self._queue.pop(turn, None)
            return turn.done()


class Lock(Semaphore):
    """As `threading.Lock`."""

    def __init__(self) -> None:
        super().__init__(1)
        self._holding_thread: int | None = None

    def acquire(self, timeout: float | None = None) -> bool:
        if self._holding_thread == threading.get_ident() and not _waiting.loop_call():
            raise RuntimeError(
                "this call would block the event loop that it has to wait for; await it instead"
            )
        if not super().acquire(timeout):
            return False
        self._holding_thread = threading.get_ident()
        return True

    def release(self) -> None:
        self._holding_thread = None
        super().release()
