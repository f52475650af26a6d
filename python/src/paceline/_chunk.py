"""Calls a job's function on the items of one chunk, and stores each result at once."""

import array
import contextlib
import json
import os
import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from types import CoroutineType
from typing import Any

from . import _frames
from ._call import finish
from ._context import MISSING, Context
from ._messages import Reply
from ._results import Results

#: Between quick items, the look for a message from the worker is made only this often. The worker is
#: told the time of each item that takes this long.
_LOOK_EVERY_SECONDS = 0.01
#: A chunk whose results have this much starts no further item.
_FULL_CHUNK_BYTES = 64 << 20
#: The limits on a result that is also given as JSON. The worker reads no deeper, and no longer integers.
_VALUE_BYTES = 32 << 10
_VALUE_DEPTH = 64
_VALUE_DIGITS = 18
#: Results of one of these types that follow each other are stored as a run, and not as pickles. So are texts.
_NUMBER_TYPES = frozenset({int, float, bool, type(None)})
_NUMBER_BYTES = 8
#: A longer text gains nothing from a run, so none is begun after it.
_LONGEST_TEXT_BEFORE_RUN = 4096
#: The size of a result in a run is not checked, so a job with a lower limit than this has no runs.
_LARGEST_RESULT_IN_RUN = 64 << 10
_PLAIN_TYPES = _NUMBER_TYPES | {str, bytes}
#: Looking at the parts of a longer result would cost more than it saves.
_LONGEST_ROW = 16

#: Whether this is a child that a function has forked. It returns too, but must neither store nor answer.
is_forked = False


def note_fork() -> None:
    global is_forked
    is_forked = True


@dataclass
class Link:
    """How a chunk reaches its worker."""

    results: Results
    send: Callable[[Reply], None]
    #: During a chunk, the worker's only message is that the time is up.
    is_time_up: Callable[[], bool]
    #: Calls the hooks for an item that has succeeded. It is `None` if there are none.
    on_success: Callable[[Any], None] | None
    sends_times: bool


class Chunk:
    def __init__(self, link: Link, context: Context, max_result_bytes: int, wants_runs: bool) -> None:
        self._link = link
        self._context = context
        self._max_result_bytes = max_result_bytes
        fits_runs = max_result_bytes >= _LARGEST_RESULT_IN_RUN
        self._has_runs = wants_runs and link.results.has_runs and fits_runs and not link.on_success
        self._pickle_of: Callable[[Any], bytes] | None = None
        #: An executor's function has this. It gives the outcome of a call that cannot be loaded or, with
        #: `True`, of one whose result cannot be sent. So that call is not run again.
        self._result_for_error: Callable[[BaseException, bool], Any] | None = None
        #: The size of its results, but for the open run.
        self._stored_bytes = 0
        #: The item that is running, for the report of its failure.
        self.item: Any = MISSING

    def run_once(self, function: Callable[[], Any]) -> Any:
        """For a job that runs once. It gives the result as JSON, if JSON can say it briefly."""
        started = time.monotonic()
        result = finish(function())
        self._store(0, result)
        self._send_time_if_slow(0, time.monotonic() - started, 0.0)
        return _as_json(result) if self._stored_bytes <= _frames.HEADER.size + _VALUE_BYTES else None

    def loading(self, pickles: Iterable[tuple[int, bytes]]) -> Iterator[tuple[int, Any]]:
        """Loads items one at a time, so that one which cannot be is that item's failure."""
        for index, pickled in pickles:
            self._context.index = index
            self.item = MISSING
            try:
                item = pickle.loads(pickled)
            except BaseException as error:
                if self._result_for_error is None:
                    raise
                self._store(index, self._result_for_error(error, False))
            else:
                yield index, item

    def run_items(
        self, function: Callable[[Any], Any], items: Iterable[tuple[int, Any]], seconds: float
    ) -> None:
        """Runs items, each after its index, until they or the time have run out."""
        self._result_for_error = getattr(function, "result_for_error", None)
        self._has_runs = self._has_runs and self._result_for_error is None
        # This loop is all that a tiny item costs, so it reads only locals and makes few calls.
        context = self._context
        results = self._link.results
        run_length = results.run_length
        clock = time.monotonic
        encode: Callable[[Any], bytes] = str.encode
        text_end = _frames.TEXT_END
        # The open run takes values of `run_type`, and is filled up to `length`.
        run: Any = None
        run_type: type | None = None
        length = 0
        last_type: type | None = None
        item_started = clock()
        quick_items_started = item_started
        deadline = item_started + seconds
        next_look = 0.0
        for index, item in items:
            context.index = index
            self.item = item
            result = function(item)
            if type(result) is run_type and not is_forked:
                try:
                    if run_type is str:
                        encoded = encode(result) + text_end
                        end = length + len(encoded)
                        run[length:end] = encoded
                        length = end
                    else:
                        run[length] = 0 if result is None else result
                        length += 1
                except (IndexError, ValueError):
                    # The run is full, the integer is too long for it, or the text has a lone surrogate.
                    run_type = None
                else:
                    run_length[0] = length
            else:
                run_type = None
            if run_type is None:
                self._stored_bytes += length if last_type is str else length * _NUMBER_BYTES
                length = 0
                self._store(index, finish(result) if type(result) is CoroutineType else result)
                if type(result) is last_type and self._has_runs and _suits_run(result):
                    run_type = type(result)
                    run = results.begin_run(index + 1, run_type)
                last_type = type(result)
                if self._stored_bytes >= _FULL_CHUNK_BYTES:
                    deadline = next_look = 0.0

            # The look must come after the result is stored. A worker that has said that the time is up,
            # and then sees no new result, relies on it that no further item starts.
            now = clock()
            if now >= next_look:
                if self._send_time_if_slow(index, now - item_started, item_started - quick_items_started):
                    quick_items_started = now
                if now >= deadline or self._link.is_time_up():
                    break
                next_look = min(now + _LOOK_EVERY_SECONDS, deadline)
            item_started = now

    def store_all(self, first_index: int, results: list[Any]) -> None:
        """Stores the results of a batch."""
        start = 0
        kinds = set(map(type, results))
        if self._has_runs and len(kinds) == 1 and kinds <= _NUMBER_TYPES:
            start = self._store_as_runs(first_index, results)
        for index, result in enumerate(results[start:], first_index + start):
            self._context.index = index
            self._store(index, result)

    def _store_as_runs(self, first_index: int, numbers: list[Any]) -> int:
        """Gives how many it has stored, which is none if an integer is too long."""
        if is_forked:
            os._exit(0)
        kind = type(numbers[0])
        try:
            values = array.array(
                "d" if kind is float else "q", [0] * len(numbers) if numbers[0] is None else numbers
            )
        except OverflowError:
            return 0
        stored = 0
        while stored < len(values):
            run = self._link.results.begin_run(first_index + stored, kind)
            part = memoryview(values)[stored : stored + len(run)]
            run[: len(part)] = part
            self._link.results.run_length[0] = len(part)
            stored += len(part)
        return stored

    def _store(self, index: int, result: Any) -> None:
        if is_forked:
            os._exit(0)
        try:
            pickled = self._pickle(result)
        except BaseException as error:
            if self._result_for_error is None:
                raise
            pickled = self._pickle(self._result_for_error(error, True))
        if self._link.on_success:
            self._link.on_success(result)
        frame = _frames.HEADER.pack(index, len(pickled)) + pickled
        self._link.results.add(frame)
        self._stored_bytes += len(frame)

    def _pickle(self, result: Any) -> bytes:
        try:
            pickled = pickle.dumps(result, 5) if _is_plain(result) else self._pickle_object(result)
        except Exception as error:
            raise pickle.PicklingError(f"the result cannot be pickled: {error}") from error
        if len(pickled) > self._max_result_bytes:
            size = f"{len(pickled)} bytes as a pickle, and the limit is {self._max_result_bytes}"
            raise pickle.PicklingError(f"the result takes {size}")
        return pickled

    def _pickle_object(self, result: Any) -> bytes:
        if self._pickle_of is None:
            from ._pickling.results import ResultPickler

            self._pickle_of = ResultPickler().pickle_of
        return self._pickle_of(result)

    def _send_time_if_slow(self, index: int, seconds: float, seconds_before: float) -> bool:
        """Gives whether it did."""
        if not self._link.sends_times or seconds < _LOOK_EVERY_SECONDS:
            return False
        self._link.send({"timed": {"index": index, "seconds": seconds, "seconds_before": seconds_before}})
        return True


def _is_plain(result: Any) -> bool:
    """Whether it is a built-in value or a flat row of them, which needs none of this package's pickler."""
    kind = type(result)
    if kind is tuple or kind is list:
        return len(result) <= _LONGEST_ROW and _PLAIN_TYPES.issuperset(map(type, result))
    return kind in _PLAIN_TYPES


def _suits_run(result: Any) -> bool:
    if type(result) is str:
        return len(result) <= _LONGEST_TEXT_BEFORE_RUN
    return type(result) in _NUMBER_TYPES


def _as_json(result: Any) -> Any:
    """The result in JSON's own types, or `None` if JSON cannot say it briefly."""
    is_short_integer = type(result) is int and abs(result) < 10 ** (_VALUE_DIGITS - 1)
    if result is None or is_short_integer:
        return result
    with contextlib.suppress(TypeError, ValueError, RecursionError):
        text = json.dumps(result, allow_nan=False, ensure_ascii=False).encode()
        if len(text) <= _VALUE_BYTES and _depth(result) < _VALUE_DEPTH:
            return json.loads(text, parse_int=_integer_unless_long)
    return None


def _integer_unless_long(digits: str) -> int | str:
    return int(digits) if len(digits) <= _VALUE_DIGITS else digits


def _depth(value: Any) -> int:
    if isinstance(value, dict):
        value = list(value.values())
    if not isinstance(value, list | tuple):
        return 1
    return 1 + max(map(_depth, value), default=0)
