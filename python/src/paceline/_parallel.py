"""Runs transfers on several threads, or as several calls on an event loop.

A `ThreadPoolExecutor` will not do. It takes no work while the interpreter exits, when an `Executor` may still
be sending, and it makes a program that was interrupted wait for its threads.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Generic, TypeVar

from . import _stop, _waiting
from ._locks import Lock, Semaphore

T = TypeVar("T")
R = TypeVar("R")

#: How often the waiting thread looks whether it has been asked to stop.
_STOP_CHECK_SECONDS = 0.1


def for_each(
    function: Callable[[T], R],
    inputs: Iterable[T],
    threads: int,
    on_result: Callable[[R], object] = lambda _: None,
) -> None:
    """Calls `function` for each input, and `on_result` in this thread, in the order of the inputs.

    The first error is raised at once. The calls that still run then end at their next `_stop.check`.
    """
    if isinstance(inputs, Sequence):
        threads = min(threads, len(inputs))
    calls = _Calls(function, inputs)
    try:
        if threads > 1 and calls.start_threads(threads):
            calls.hand_over_results(on_result)
            return
    finally:
        calls.stop()
    for each in inputs:
        on_result(function(each))


class _Calls(Generic[T, R]):
    """The state that the threads of one `for_each` share."""

    def __init__(self, function: Callable[[T], R], inputs: Iterable[T]) -> None:
        self._stop = _stop.Stop()
        self._function = function
        #: One thread at a time takes an input, which may take long.
        self._inputs_lock = Lock()
        self._inputs = enumerate(inputs)
        #: On an event loop, these take the place of the threads.
        self._loop_calls: list[_waiting.CallOnLoop] = []
        #: Is released each time that the fields below change.
        self._changes = Semaphore(0)
        #: Guards the fields below. Nothing waits while it is held.
        self._lock = threading.Lock()
        #: The results that have not been handed over, by their input's position.
        self._results: dict[int, R] = {}
        self._first_error: BaseException | None = None
        self._ended_threads = 0
        self._started_threads = 0

    def start_threads(self, count: int) -> bool:
        """Gives whether any has started. While the interpreter exits, there may be no new threads."""
        for _ in range(count):
            try:
                self._start_thread()
            except RuntimeError:
                break
            self._started_threads += 1
        return self._started_threads > 0

    def stop(self) -> None:
        self._stop.set()
        for call in self._loop_calls:
            call.interrupt(_stop.Stopped())

    def hand_over_results(self, on_result: Callable[[R], object]) -> None:
        position = 0
        while self._wait_for_result(position):
            with self._lock:
                result = self._results.pop(position)
            on_result(result)
            position += 1

    def _wait_for_result(self, position: int) -> bool:
        """Gives `False` if the inputs have ended before this position."""
        while True:
            _stop.check()
            with self._lock:
                if self._first_error is not None:
                    raise self._first_error
                if position in self._results:
                    return True
                if self._ended_threads == self._started_threads:
                    return False
            self._changes.acquire(_STOP_CHECK_SECONDS)

    def _start_thread(self) -> None:
        if call := _waiting.loop_call():
            self._loop_calls.append(call.start_another(self._run_thread))
        else:
            threading.Thread(target=self._run_thread, name="paceline-transfer", daemon=True).start()

    def _run_thread(self) -> None:
        error = None
        try:
            self._stop.run(self._call_until_inputs_end)
        except BaseException as raised:
            error = raised
        with self._lock:
            if self._first_error is None:
                self._first_error = error
            self._ended_threads += 1
        self._changes.release()

    def _call_until_inputs_end(self) -> None:
        while True:
            with self._inputs_lock:
                _stop.check()
                numbered = next(self._inputs, None)
            if numbered is None:
                return
            position, each = numbered
            result = self._function(each)
            with self._lock:
                self._results[position] = result
            self._changes.release()
