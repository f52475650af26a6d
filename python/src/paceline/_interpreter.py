"""What a worker runs in each of its interpreters: the loop that answers its requests.

The worker sends a request for each chunk. This replies when the function is loaded, after each slow item, and
at the end; `_messages` has the forms. Each item's result is handed over at once, through `_results`.
"""

from __future__ import annotations

import contextlib
import faulthandler
import functools
import json
import os
import pkgutil
import reprlib
import select
import socket
import sys
import traceback
from collections.abc import Callable
from typing import Any

from . import _call, _chunk, _errors, _fetch, _missing, _remote_errors
from ._chunk import Chunk, Link
from ._context import MISSING, Context
from ._freshness import Watch
from ._loaded_jobs import InitializerFailed, LoadedJobs
from ._messages import PROTOCOL, Message, Raised, Reply, Request, SetUp
from ._platform import call_in_forked_child
from ._results import Results
from ._stray_files import StrayFiles
from ._surroundings import points_at_worker

#: An interpreter that has had no request for this long ends, to give back its memory.
_IDLE_SECONDS = 600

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
        self._jobs = LoadedJobs(on_modules=lambda folder: self._stray_files.watch(folder))
        #: The job of the last request.
        self._job_key: str | None = None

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
        if self._job_key is None:
            self._watch = Watch(request["files"])
            self._stray_files = StrayFiles(request["files"])
        follows_another_job = self._job_key not in (None, request["job"]["key"])
        if follows_another_job and self._watch.has_changed():
            reply: Reply = {"is_stale": True}
        else:
            self._job_key = request["job"]["key"]
            reply = self._run(request)
            self._stray_files.warn_of_new()
        self._watch.note_imports()
        reply["is_last"] = True
        self._send(reply)

    def _send(self, reply: Reply) -> None:
        if _chunk.is_forked:
            os._exit(0)
        self._channel.sendall(json.dumps(reply).encode() + b"\n")

    def _run(self, request: Request) -> Reply:
        job = request["job"]
        loaded = self._jobs.switch_to(request)
        context = loaded.context
        if "died" in request:
            _call_hooks(self._on_failure, context, _errors.JobFailed(request["died"]))
            return {}
        on_success = functools.partial(_call_hooks, self._on_success, context) if self._on_success else None
        link = Link(self._results, self._send, self._has_message, on_success, self._sends_times)
        chunk = Chunk(link, context, job["max_result_bytes"], job.get("result_runs", False))
        try:
            self._jobs.prepare(loaded, request)
            self._send({})
            return {"value": loaded.run(chunk, request, self._has_message)}
        except BaseException as error:
            return {"error": self._describe(error, chunk.item, context, job.get("requirements", []))}

    def _describe(self, error: BaseException, item: Any, context: Context, requirements: list[str]) -> Raised:
        is_initializers = isinstance(error, InitializerFailed)
        if is_initializers and error.__cause__:
            error = error.__cause__
        _missing.explain(error, context.worker_name, requirements)
        _call_hooks(self._on_failure, context, error)
        raised = _remote_errors.describe(error)
        if is_initializers:
            raised["message"] = f"the initializer raised {raised['message']}"
        if item is not MISSING:
            raised["detail"]["item"] = _errors.printable(reprlib.repr(item))
        if points_at_worker(error):
            raised["suspects_worker"] = True
        return raised

    def _has_message(self) -> bool:
        """During a chunk, the worker's only message is that the time is up."""
        readable, _, _ = select.select([self._channel], [], [], 0)
        return bool(readable)


def _call_hooks(hooks: list[Hook], context: Context, outcome: Any) -> None:
    """A hook's failure is logged with the chunk, and is not the item's."""
    for hook in hooks:
        try:
            _call.finish(hook(context, outcome))
        except Exception:
            traceback.print_exc()


def _inherited_file(variable: str) -> int:
    """The descriptor that the worker has left open, and has named in this variable."""
    return int(os.environ.pop(variable))


def _import_hooks(set_up: SetUp) -> tuple[list[Hook], list[Hook]]:
    """Hooks may be beside the worker, but users' functions should not import from there by accident."""
    own_path = sys.path[1:]
    # `Client.local()` gives its caller's import path.
    callers_path = json.loads(os.environ.pop("PACELINE_HOOK_PATH", "[]"))
    sys.path[:1] = [set_up["folder"], *callers_path]
    on_success = [pkgutil.resolve_name(name) for name in set_up["on_success"]]
    on_failure = [pkgutil.resolve_name(name) for name in set_up["on_failure"]]
    added = [entry for entry in sys.path if entry not in (set_up["folder"], *callers_path, *own_path)]
    sys.path[:] = own_path + added
    return on_success, on_failure


def main() -> None:
    set_up: SetUp = json.loads(sys.argv[1])
    if set_up["protocol"] != PROTOCOL:
        sys.exit("its paceline package and this worker are of different releases; upgrade the older")
    on_success, on_failure = _import_hooks(set_up)
    if sys.argv[2:] == ["check"]:
        return

    faulthandler.enable()
    del sys.argv[1:]
    channel = socket.socket(fileno=_inherited_file("PACELINE_CHANNEL"))
    channel.set_inheritable(False)
    _fetch.connect()
    _call.keep_event_loop()
    call_in_forked_child(_chunk.note_fork)
    results = Results(_inherited_file("PACELINE_RESULTS"), _inherited_file("PACELINE_RESULTS_TAIL"))
    sends_times = set_up.get("wants_times", False)
    Interpreter(channel, results, on_success, on_failure, sends_times).serve()
    # A thread that a function has left running must not keep the interpreter.
    os._exit(0)


if __name__ == "__main__":
    main()
