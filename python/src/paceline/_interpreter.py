"""What a worker runs as `PROGRAM -m paceline._interpreter`: the loop that calls users' functions.

The worker sends a line of JSON for each chunk, or `null` to say that the chunk's time is up. This
answers once when the function is loaded and once at the end, and hands over each result at once.
If a new job finds its code or its files changed, it answers only that it is stale.
"""

from __future__ import annotations

import base64
import contextlib
import faulthandler
import functools
import io
import itertools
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
from collections.abc import Callable, Iterable
from types import CoroutineType
from typing import Any

from . import _connect, _errors, _frames
from ._call import finish
from ._context import MISSING, SERVED, Context, SchedulerValues
from ._freshness import Watch
from ._options import PYTHON_VERSION
from ._results import Results
from ._transport import Transport

_PROTOCOL = "1"
_IDLE_SECONDS = 600
_LOOK_EVERY_SECONDS = 0.01
_VALUE_BYTES = 32 << 10
#: A chunk that has this much starts no further item.
_FULL_BYTES = 64 << 20

Hook = Callable[[Context, Any], object]
Request = dict[str, Any]


class Interpreter:
    def __init__(
        self, channel: socket.socket, results: Results, on_success: list[Hook], on_failure: list[Hook]
    ) -> None:
        self._channel = channel
        self._results = results
        self._lines = channel.makefile("rb")
        self._on_success = on_success
        self._on_failure = on_failure
        # A function that has forked returns twice, and only one process may answer.
        self._is_forked = False
        os.register_at_fork(after_in_child=lambda: setattr(self, "_is_forked", True))
        self._job_key = ""
        self._function: Callable[..., Any] | None = None
        self._context = Context()
        self._watch: Watch | None = None

    def serve(self) -> None:
        """Returns when the worker has gone, or has had no use for this interpreter for a long time."""
        self._channel.settimeout(_IDLE_SECONDS)
        with contextlib.suppress(TimeoutError):
            for line in self._lines:
                if request := json.loads(line):
                    watch = self._watch = self._watch or Watch(request["files"])
                    is_stale = self._job_key not in ("", request["job"]["key"]) and watch.has_changed()
                    reply = {"is_stale": True} if is_stale else self._run(request)
                    watch.note_imports()
                    self._send({**reply, "is_last": True})

    def _send(self, reply: dict[str, Any]) -> None:
        if self._is_forked:
            os._exit(0)
        self._channel.sendall(json.dumps(reply).encode() + b"\n")

    def _run(self, request: Request) -> dict[str, Any]:
        self._enter(request)
        if "died" in request:
            _call_hooks(self._on_failure, self._context, _errors.JobFailed(request["died"]))
            return {}
        shown: list[Any] = []
        try:
            function = self._load(request["job"])
            self._send({})
            return {"value": self._call_all(function, request, shown)}
        except BaseException as error:
            _call_hooks(self._on_failure, self._context, error)
            detail = _errors.describe(error)
            if shown and shown[0] is not MISSING:
                detail["item"] = _errors.printable(reprlib.repr(shown[0]))
            return {"error": {"message": _errors.summary(error), "detail": detail}}

    def _enter(self, request: Request) -> None:
        job, files = request["job"], request["files"]
        if job["key"] != self._job_key:
            self._job_key, self._function, variables = job["key"], None, job["variables"]
            for name, value in variables.items():
                if os.environ.get(name) != value:
                    os.environ[name] = value
            names = ("JOB_ID", "JOB_NAME", "PIPELINE_ID", "JOB_USER", "WORKER_NAME")
            job_id, job_name, pipeline_id, user, worker_name = (
                variables[f"PACELINE_{name}"] for name in names
            )
            values = SchedulerValues(lambda: _transport(variables))
            load = functools.partial(_upstream, job["parents"])
            self._context = Context(
                job_id, job_name, pipeline_id, user, worker_name, _values=values, _load_upstream=load
            )
            SERVED[:] = [self._context]
            with contextlib.suppress(OSError):
                os.chdir(files)
            if files not in sys.path:
                sys.path.insert(0, files)
        self._context.attempt, self._context.index = request["attempt"], request["start"]

    def _load(self, job: dict[str, Any]) -> Callable[..., Any]:
        if job["python_version"] != PYTHON_VERSION:
            raise _errors.PacelineError(
                f"the function was pickled by Python {job['python_version']}, and this worker has "
                f"Python {PYTHON_VERSION}; give the worker --python with the same version"
            )
        if self._function is None:
            try:
                with _open(job["function"]) as packed:
                    self._function = pickle.load(packed)
            except ModuleNotFoundError as error:
                raise ModuleNotFoundError(
                    f"{error} on the worker; install it there, or send it with files=", name=error.name
                ) from None
        return self._function

    def _call_all(self, function: Callable[..., Any], request: Request, shown: list[Any]) -> Any:
        """`shown` holds the item that is running. It gives the result of a job that runs once, as JSON."""
        context, hooks, limit = self._context, self._on_success, request["job"]["max_result_bytes"]
        clock, heading, add, written = time.monotonic, _frames.HEADING.pack, self._results.add, 0
        deadline, next_look = clock() + request["time_limit_seconds"], 0.0
        shown.append(MISSING)
        load, items = _items(request)
        for index, item in items:
            context.index, shown[0] = index, MISSING
            item = shown[0] = load(item) if load else item
            result = function() if item is MISSING else function(item)
            if type(result) is CoroutineType:
                result = finish(result)
            if self._is_forked:
                os._exit(0)
            packed = _frames.pack(result, _the_result, limit)
            if hooks:
                _call_hooks(hooks, context, result)
            add(frame := heading(index, len(packed)) + packed)
            if item is MISSING:
                return _as_json(result) if len(packed) <= _VALUE_BYTES else None
            written += len(frame)
            if (now := clock()) >= next_look or written >= _FULL_BYTES:
                next_look = min(now + _LOOK_EVERY_SECONDS, deadline)
                if now >= deadline or written >= _FULL_BYTES or select.select([self._channel], [], [], 0)[0]:
                    break
        return None


def _items(request: Request) -> tuple[Callable[[bytes], Any] | None, Iterable[tuple[int, Any]]]:
    """What unpickles the items if they are pickled, and each of them after its index."""
    items = request["items"]
    if items is None:
        return None, [(0, MISSING)]
    if "step" in items:
        start, step = items["start"], items["step"]
        values = itertools.count(start + request["start"] * step, step)
        return None, zip(range(request["start"], request["end"]), values, strict=False)
    if "base64" in items:
        return pickle.loads, _frames.read(_open(items))
    with _open(items) as frames:
        return pickle.loads, list(_frames.read(frames))


def _open(source: dict[str, str]) -> io.BufferedIOBase:
    return open(source["path"], "rb") if "path" in source else io.BytesIO(base64.b64decode(source["base64"]))


def _the_result() -> str:
    return "the result"


def _as_json(result: Any) -> Any:
    with contextlib.suppress(TypeError, ValueError, RecursionError):
        text = json.dumps(result, allow_nan=False, ensure_ascii=False).encode()
        # The worker reads JSON only so deep, and whole numbers only so long.
        if len(text) <= _VALUE_BYTES and _depth(result) < 64:
            return json.loads(text, parse_int=lambda digits: int(digits) if len(digits) < 19 else digits)
    return None


def _depth(value: Any) -> int:
    members = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
    return 1 + max(map(_depth, members), default=0)


def _upstream(parents: list[dict[str, Any]]) -> dict[str, Any]:
    results: dict[str, Any] = {}
    for parent in parents:
        result = parent["result"]
        if "path" in parent:
            with _open(parent) as frames:
                values = [pickle.loads(packed) for _, packed in _frames.read(frames)]
            result = values[0] if result["runs_once"] else values
        elif parent["task_type"] == "python":
            result = pickle.loads(base64.b64decode(result["pickle"]))
        results[parent["name"] if parent["name"] and parent["name"] not in results else parent["job_id"]] = (
            result
        )
    return results


def _transport(variables: dict[str, str]) -> Transport:
    url, token, ca_cert = (variables[f"PACELINE_{name}"] for name in ("URL", "TOKEN", "CA_CERT"))
    return Transport(_connect.find(url, token, ca_cert, None), patience=600, is_known=True)


def _call_hooks(hooks: list[Hook], context: Context, outcome: Any) -> None:
    """A hook's failure is logged with the chunk, and is not the item's."""
    for hook in hooks:
        try:
            finish(hook(context, outcome))
        except Exception:
            traceback.print_exc()


def main() -> None:
    set_up = json.loads(sys.argv[1])
    if set_up["protocol"] != _PROTOCOL:
        sys.exit("its paceline package and this worker are of different releases; upgrade the older")
    # Hooks may be beside the worker, but users' functions should not import from there by accident.
    sys.path[0] = set_up["folder"]
    on_success, on_failure = (
        [pkgutil.resolve_name(name) for name in set_up[when]] for when in ("on_success", "on_failure")
    )
    del sys.path[0]
    if sys.argv[2:] != ["check"]:
        faulthandler.enable()
        del sys.argv[1:]
        channel = socket.socket(fileno=int(os.environ.pop("PACELINE_CHANNEL")))
        channel.set_inheritable(False)
        results = Results(*(int(os.environ.pop(f"PACELINE_{name}")) for name in ("RESULTS", "RESULTS_TAIL")))
        Interpreter(channel, results, on_success, on_failure).serve()
        # A thread that a function has left running must not keep the interpreter.
        os._exit(0)


if __name__ == "__main__":
    main()
