"""What a worker runs as `PROGRAM -m paceline._interpreter`: the loop that calls users' functions.

The worker sends a request for each chunk. This replies when the function is loaded, after each slow item, and
at the end; `_messages` has the forms. Each item's result is handed over at once, through `_results`.
"""

from __future__ import annotations

import contextlib
import faulthandler
import json
import os
import pickle
import pkgutil
import reprlib
import select
import socket
import sys
import time
import traceback
from collections.abc import Callable
from types import CoroutineType
from typing import Any

from . import _errors, _frames, _requests
from ._call import finish
from ._context import MISSING, SERVED, Context
from ._freshness import Watch
from ._messages import PROTOCOL, Message, Reply, Request, SetUp
from ._results import Results
from ._surroundings import points_at_worker

#: An interpreter that has had no request for this long ends, to give back its memory.
_IDLE_SECONDS = 600
#: Between quick items, the look for a message from the worker is made only this often. The worker is
#: told the time of each item that takes this long.
_LOOK_EVERY_SECONDS = 0.01
#: A chunk whose results have this much starts no further item.
_FULL_CHUNK_BYTES = 64 << 20
#: The limits on a result that is also given as JSON. The worker reads no deeper, and no longer integers.
_VALUE_BYTES = 32 << 10
_VALUE_DEPTH = 64
_VALUE_DIGITS = 18

Hook = Callable[[Context, Any], object]


class Interpreter:
    """Runs one chunk at a time, for one job after another."""

    def __init__(
        self,
        channel: socket.socket,
        results: Results,
        on_success: list[Hook],
        on_failure: list[Hook],
        sends_times: bool,
    ) -> None:
        self._channel = channel
        self._results = results
        self._on_success = on_success
        self._on_failure = on_failure
        self._sends_times = sends_times
        #: Whether this is a child that a function has forked. It returns too, but must not answer.
        self._is_forked = False
        os.register_at_fork(after_in_child=lambda: setattr(self, "_is_forked", True))
        #: The job of the last request, with its function once that is loaded.
        self._job_key: str | None = None
        self._function: Callable[..., Any] | None = None
        self._context = Context()
        #: The item that is running, for the report of its failure.
        self._item: Any = MISSING
        self._watch: Watch | None = None

    def serve(self) -> None:
        """Returns when the worker has gone, or has had no use for this interpreter for a long time."""
        self._channel.settimeout(_IDLE_SECONDS)
        with contextlib.suppress(TimeoutError), self._channel.makefile("rb") as lines:
            for line in lines:
                message: Message = json.loads(line)
                # That the time is up is said of the last chunk, which has ended.
                if message is not None:
                    self._answer(message)

    def _answer(self, request: Request) -> None:
        if self._watch is None:
            self._watch = Watch(request["files"])
        follows_another_job = self._job_key not in (None, request["job"]["key"])
        if follows_another_job and self._watch.has_changed():
            reply: Reply = {"is_stale": True}
        else:
            reply = self._run(request)
        self._watch.note_imports()
        reply["is_last"] = True
        self._send(reply)

    def _send(self, reply: Reply) -> None:
        if self._is_forked:
            os._exit(0)
        self._channel.sendall(json.dumps(reply).encode() + b"\n")

    def _run(self, request: Request) -> Reply:
        if request["job"]["key"] != self._job_key:
            self._begin_job(request)
        self._context.attempt = request["attempt"]
        self._context.index = request["start"]
        if "died" in request:
            _call_hooks(self._on_failure, self._context, _errors.JobFailed(request["died"]))
            return {}
        try:
            if self._function is None:
                self._function = _requests.function_of(request["job"])
            self._send({})
            return {"value": self._call_on_items(self._function, request)}
        except BaseException as error:
            _call_hooks(self._on_failure, self._context, error)
            raised = _errors.describe(error)
            if self._item is not MISSING:
                raised["detail"]["item"] = _errors.printable(reprlib.repr(self._item))
            if points_at_worker(error):
                raised["suspects_worker"] = True
            return {"error": raised}
        finally:
            self._item = MISSING

    def _begin_job(self, request: Request) -> None:
        job = request["job"]
        self._job_key = job["key"]
        self._function = None
        for name, value in job["variables"].items():
            if os.environ.get(name) != value:
                os.environ[name] = value
        self._context = _requests.context_of(job)
        SERVED[:] = [self._context]
        files = request["files"]
        with contextlib.suppress(OSError):
            os.chdir(files)
        if files not in sys.path:
            sys.path.insert(0, files)

    def _call_on_items(self, function: Callable[..., Any], request: Request) -> Any:
        """Runs items until the chunk is over. For a job that runs once, gives the result as JSON."""
        # This loop is all that a tiny item costs, so it reads only locals and makes few calls.
        context = self._context
        hooks = self._on_success
        max_result_bytes = request["job"]["max_result_bytes"]
        clock = time.monotonic
        pack = _frames.pack
        pack_header = _frames.HEADER.pack
        add_result = self._results.add
        deadline = clock() + request["time_limit_seconds"]
        next_look = 0.0
        chunk_bytes = 0
        items, are_pickled = _requests.items_of(request)
        item_started = clock()
        quick_items_started = item_started
        for index, item in items:
            context.index = index
            if are_pickled:
                self._item = MISSING
                item = pickle.loads(item)
            self._item = item
            result = function() if item is MISSING else function(item)
            if type(result) is CoroutineType:
                result = finish(result)
            if self._is_forked:
                os._exit(0)
            pickled = pack(result, _the_result, max_result_bytes)
            if hooks:
                _call_hooks(hooks, context, result)
            frame = pack_header(index, len(pickled)) + pickled
            add_result(frame)
            now = clock()
            if item is MISSING:
                self._send_time_if_slow(index, now - item_started, 0.0)
                return _as_json(result) if len(pickled) <= _VALUE_BYTES else None

            # The look must come after the result is added. A worker that has said that the time is up,
            # and then sees no new result, relies on it that no further item starts.
            chunk_bytes += len(frame)
            if now >= next_look:
                if self._send_time_if_slow(index, now - item_started, item_started - quick_items_started):
                    quick_items_started = now
                if now >= deadline or self._has_message():
                    break
                next_look = min(now + _LOOK_EVERY_SECONDS, deadline)
            if chunk_bytes >= _FULL_CHUNK_BYTES:
                break
            item_started = now
        return None

    def _send_time_if_slow(self, index: int, seconds: float, seconds_before: float) -> bool:
        """Gives whether it did."""
        if not self._sends_times or seconds < _LOOK_EVERY_SECONDS:
            return False
        self._send({"timed": {"index": index, "seconds": seconds, "seconds_before": seconds_before}})
        return True

    def _has_message(self) -> bool:
        """During a chunk, the worker's only message is that the time is up."""
        readable, _, _ = select.select([self._channel], [], [], 0)
        return bool(readable)


def _the_result() -> str:
    return "the result"


def _as_json(result: Any) -> Any:
    """The result in JSON's own types, or `None` if JSON cannot say it briefly."""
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


def _call_hooks(hooks: list[Hook], context: Context, outcome: Any) -> None:
    """A hook's failure is logged with the chunk, and is not the item's."""
    for hook in hooks:
        try:
            finish(hook(context, outcome))
        except Exception:
            traceback.print_exc()


def _inherited_file(variable: str) -> int:
    """The descriptor that the worker has left open, and has named in this variable."""
    return int(os.environ.pop(variable))


def main() -> None:
    set_up: SetUp = json.loads(sys.argv[1])
    if set_up["protocol"] != PROTOCOL:
        sys.exit("its paceline package and this worker are of different releases; upgrade the older")
    # Hooks may be beside the worker, but users' functions should not import from there by accident.
    sys.path[0] = set_up["folder"]
    on_success = [pkgutil.resolve_name(name) for name in set_up["on_success"]]
    on_failure = [pkgutil.resolve_name(name) for name in set_up["on_failure"]]
    del sys.path[0]
    if sys.argv[2:] == ["check"]:
        return

    faulthandler.enable()
    del sys.argv[1:]
    channel = socket.socket(fileno=_inherited_file("PACELINE_CHANNEL"))
    channel.set_inheritable(False)
    results = Results(_inherited_file("PACELINE_RESULTS"), _inherited_file("PACELINE_RESULTS_TAIL"))
    sends_times = set_up.get("wants_times", False)
    Interpreter(channel, results, on_success, on_failure, sends_times).serve()
    # A thread that a function has left running must not keep the interpreter.
    os._exit(0)


if __name__ == "__main__":
    main()
