"""A `concurrent.futures.Executor`."""

from __future__ import annotations

import concurrent.futures
import itertools
import operator
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from .. import _options
from .._base_client import BaseClient
from .._handle import as_argument, with_arguments
from .._options import Options, listed
from .._tasks import TaskFunction, name_of
from . import mapping, on_worker
from .batch import Call, PackStyle
from .future import CallFuture, attach
from .on_worker import CallParts

if TYPE_CHECKING:
    from typing_extensions import Unpack

P = ParamSpec("P")
R = TypeVar("R")

_NO_OPTIONS: Mapping[str, Any] = {}
_ALONE = PackStyle()
#: No code of the user's runs while these are read.
_AT_REST = (list, tuple, range, itertools.repeat)


class Executor(concurrent.futures.Executor):
    """Runs calls on a `Client`'s fleet, as a `ProcessPoolExecutor` runs them on one machine.

    `max_workers` is the most calls that run at once. It may also be given first, in place of the client.
    `mp_context` has no effect, since the workers start their own interpreters.

    An exception is the call's outcome and is not retried. A crash is, and so is an exception that shows
    a missing library or program, or a full disk.
    """

    def __init__(
        self,
        client: BaseClient | int | None = None,
        *,
        max_workers: int | None = None,
        mp_context: object = None,
        max_tasks_per_child: None = None,
        **options: Unpack[Options],
    ) -> None:

        # These import cloudpickle and multiprocessing, which a client without an executor may never need.
        from .dispatcher import Dispatcher
        from .sender import Sender

        if client is not None and not isinstance(client, BaseClient):
            if max_workers is not None:
                raise TypeError(f"the first argument must be a Client, and not {client!r}")
            max_workers = client
            client = None
        if max_tasks_per_child is not None:
            raise TypeError(
                "max_tasks_per_child is not supported, because jobs share a worker's interpreters; "
                "to give a call a fresh process, start one within the call"
            )
        _check_options(options)
        if options.get("initargs") is not None:
            # An iterator could be read for only one job.
            options["initargs"] = tuple(listed(options["initargs"]))
        limits = [_limit("max_workers", max_workers), _limit("max_running", options.get("max_running"))]
        #: Libraries that take any executor, such as Dask, read this name.
        self._max_workers = min(filter(None, limits), default=None)
        self._sender = Sender(client or BaseClient(), options)
        self._dispatcher = Dispatcher(self._sender, self._max_workers, options.get("max_starts_per_second"))

    def submit(self, fn: Callable[P, R], /, *args: P.args, **kwargs: P.kwargs) -> Future[R]:
        function, options = _function_and_options(fn)
        self._read_globals()
        return self._submit(parts_of(function, args, kwargs), name_of(fn), options, _ALONE)

    def map(
        self,
        fn: Callable[..., R],
        *iterables: Iterable[Any],
        timeout: float | None = None,
        chunksize: int = 1,
        buffersize: int | None = None,
    ) -> Iterator[R]:
        """The calls' results, in order. All calls are submitted at once, unless there is a `buffersize`.

        `chunksize` makes one call of that many. `buffersize` is how many calls may be ahead of the reader.
        """
        if operator.index(chunksize) < 1:
            raise ValueError("chunksize must be >= 1")
        if buffersize is not None and not isinstance(buffersize, int):
            raise TypeError("buffersize must be an integer or None")
        if buffersize is not None and buffersize < 1:
            raise ValueError("buffersize must be None or > 0")
        deadline = None if timeout is None else time.monotonic() + timeout
        function, options = _function_and_options(fn)
        name = name_of(fn)
        self._read_globals()

        function = with_arguments(function)
        rows = (tuple(map(as_argument, row)) for row in zip(*iterables, strict=False))
        has_chunks = chunksize > 1 and self._sender.may_use_helpers()
        calls: Iterator[CallParts] = ((function, row, {}) for row in rows)
        if has_chunks:
            calls = (
                (on_worker.call_each, (function, chunk), {}) for chunk in mapping.chunks_of(rows, chunksize)
            )
        is_at_rest = buffersize is None and all(type(each) in _AT_REST for each in iterables)
        style = PackStyle(series=object()) if is_at_rest else _ALONE
        futures = (self._submit(call, name, options, style) for call in calls)
        submitted = deque(itertools.islice(futures, buffersize))
        self._sender.end_series()
        results = mapping.results_in_order(submitted, futures, deadline)
        return mapping.flattened(results) if has_chunks else results

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Takes no more calls. With `cancel_futures`, those that have not started are canceled.

        Those that run then finish, if the executor has `max_workers`. Otherwise they get five seconds, and
        are then stopped and raise `JobCanceled`, which programs written for release 0.1 rely on.
        """
        self._dispatcher.shut_down(cancels=cancel_futures)
        if cancel_futures and self._max_workers is None:
            self._dispatcher.stop_after_grace()
        if not wait:
            return
        try:
            self._dispatcher.join()
        except KeyboardInterrupt:
            self._dispatcher.stop()
            raise

    def terminate_workers(self) -> None:
        """Shuts down without waiting, and stops the calls on the fleet. Those raise `JobCanceled`."""
        self._dispatcher.stop()

    def kill_workers(self) -> None:
        """The same as `terminate_workers`."""
        self._dispatcher.stop()

    def __exit__(self, kind: object, *_: object) -> None:
        # Ctrl-C reaches a pool's processes too.
        if kind is KeyboardInterrupt:
            self._dispatcher.stop()
        self.shutdown()

    def _read_globals(self) -> None:
        self._dispatcher.check_open()
        self._sender.read_globals_again(begins_burst=not self._dispatcher.has_outstanding())

    def _submit(
        self, parts: CallParts, name: str, options: Mapping[str, Any], style: PackStyle
    ) -> Future[Any]:
        """`options` are those of the function's `@task`. An error in pickling goes to the future."""
        future: CallFuture[Any] = CallFuture(self._dispatcher.recaller)
        try:
            packed = self._sender.pack(parts, name, style)
        except Exception as error:
            future.set_exception(error)
            return future
        call = Call(future, name, packed.pickled, packed.values)
        attach(future, call)
        self._dispatcher.add(call, _lane_key(options), options)
        return future


def parts_of(function: Callable[..., Any], args: Iterable[Any], kwargs: Mapping[str, Any]) -> CallParts:
    """What to pickle for a call, so that an argument that is a handle arrives as its value."""
    keywords = {name: as_argument(value) for name, value in kwargs.items()}
    return with_arguments(function), tuple(map(as_argument, args)), keywords


def _check_options(options: Mapping[str, Any]) -> None:
    _options.check(options)
    if "job_id" in options:
        raise TypeError("an executor makes many jobs, so it takes no job_id")
    initializer = options.get("initializer")
    if initializer is not None and not callable(initializer):
        raise TypeError("initializer must be a callable")
    _check_start_rate(options)


def _check_start_rate(options: Mapping[str, Any]) -> None:
    rate = options.get("max_starts_per_second")
    if rate is not None and not rate > 0:
        raise ValueError("max_starts_per_second must be greater than 0")


def _limit(name: str, given: Any) -> int | None:
    if given is None:
        return None
    if not hasattr(given, "__index__"):
        raise TypeError(f"{name} must be a whole number, and not {given!r}")
    if given <= 0:
        raise ValueError(f"{name} must be greater than 0")
    return operator.index(given)


def _function_and_options(fn: Callable[..., Any]) -> tuple[Callable[..., Any], Mapping[str, Any]]:
    if not isinstance(fn, TaskFunction):
        return fn, _NO_OPTIONS
    _limit("max_running", fn.fields.get("max_running"))
    _check_start_rate(fn.fields)
    return fn.function, fn.fields


def _lane_key(options: Mapping[str, Any]) -> str:
    """Calls may share a job if this is equal."""
    if not options:
        return ""
    # The `repr` of an initializer's arguments may leave out where they differ.
    return str(id(options)) if "initializer" in options else repr(sorted(options.items()))
