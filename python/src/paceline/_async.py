"""The client for asyncio. Each of its methods is `Client`'s, run on a thread."""

from __future__ import annotations

import functools
import threading
import time
from collections.abc import AsyncGenerator, Callable, Coroutine, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, Concatenate, Generic, ParamSpec, TypeVar

from ._base_client import Path
from ._client import Client
from ._handles import ENDED, Job, PipelineRun
from ._options import Options
from ._stop import Stop
from ._tasks import Work
from ._transport import new_id

if TYPE_CHECKING:
    from typing_extensions import Unpack

P = ParamSpec("P")
R = TypeVar("R")

# A wait gives up its thread this often, so that any number of them make progress.
_WAIT_SECONDS = 0.5
_RESULTS_AT_ONCE = 1000
_THREADS = ThreadPoolExecutor(64, "paceline")


async def _in_thread(function: Callable[P, R], *args: P.args, **kwargs: P.kwargs) -> R:
    """Canceling this stops the function's transfers."""
    import asyncio

    stop = Stop()
    call = functools.partial(function, *args, **kwargs)
    try:
        return await asyncio.wrap_future(_THREADS.submit(stop.run, call))
    except asyncio.CancelledError:
        stop.set()
        raise


async def _each_from_thread(values: Iterator[R]) -> AsyncGenerator[R, None]:
    """Reads a blocking iterator on a thread of its own, which ends when this is closed or canceled."""
    stop = Stop()
    relay: _Relay[R] = _Relay()
    fill = functools.partial(relay.fill, lambda: values)
    threading.Thread(target=stop.run, args=(fill,), name="paceline-reader", daemon=True).start()
    try:
        while (taken := await _in_thread(relay.take)) is not None:
            for value in taken:
                yield value
    finally:
        stop.set()
        relay.close()


def _awaited(
    method: Callable[Concatenate[Any, P], R],
) -> Callable[Concatenate[Any, P], Coroutine[Any, Any, R]]:
    """Makes an async method that calls this one on `self.blocking`."""

    @functools.wraps(method)
    async def call(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> R:
        return await _in_thread(method, self.blocking, *args, **kwargs)

    return call


class _AsyncHandle:
    """What a job and a pipeline have in common."""

    blocking: Job | PipelineRun

    status = _awaited(Job.status)
    done = _awaited(Job.done)
    cancel = _awaited(Job.cancel)
    retry = _awaited(Job.retry)
    delete = _awaited(Job.delete)

    async def wait(self, timeout: float | None = None) -> dict[str, Any]:
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        while (left := deadline - time.monotonic()) > 0:
            status = await _in_thread(self.blocking.status, min(left, _WAIT_SECONDS))
            if status["status"] in ENDED:
                return status
        # This last look raises the `TimeoutError`.
        return await _in_thread(self.blocking.wait, 0)

    async def result(self, timeout: float | None = None) -> Any:
        await self.wait(timeout)
        return await _in_thread(self.blocking.result)


class AsyncJob(_AsyncHandle):
    """As `Job`."""

    blocking: Job

    def __init__(self, job: Job) -> None:
        self.blocking = job
        self.job_id = job.job_id

    add_items = _awaited(Job.add_items)
    close = _awaited(Job.close)
    failures = _awaited(Job.failures)
    items = _awaited(Job.items)
    output = _awaited(Job.output)
    save = _awaited(Job.save)
    save_files = _awaited(Job.save_files)
    chunks = _awaited(Job.chunks)
    logs = _awaited(Job.logs)
    pause = _awaited(Job.pause)
    resume = _awaited(Job.resume)

    def results(self) -> AsyncGenerator[Any, None]:
        return _each_from_thread(self.blocking.results())

    def log_lines(self, follow: bool = False) -> AsyncGenerator[str, None]:
        return _each_from_thread(self.blocking.log_lines(follow))


class AsyncPipelineRun(_AsyncHandle):
    """As `PipelineRun`."""

    blocking: PipelineRun

    def __init__(self, run: PipelineRun) -> None:
        self.blocking = run
        self.pipeline_id = run.pipeline_id
        self.jobs = {name: AsyncJob(job) for name, job in run.jobs.items()}

    def __getitem__(self, name: str) -> AsyncJob:
        return self.jobs[name]

    async def results(self, timeout: float | None = None) -> dict[str, Any]:
        await self.wait(timeout)
        return await _in_thread(self.blocking.results)


class AsyncClient:
    """As `Client`. Canceling a `map`, or a call that is still sending a job's items, cancels the job."""

    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        *,
        ca_cert: Path | None = None,
        data_dir: Path | None = None,
        patience: float = 120,
    ) -> None:
        self.blocking = Client(url, token, ca_cert=ca_cert, data_dir=data_dir, patience=patience)

    @classmethod
    def local(cls, slots: int | None = None, flags: Sequence[str] = ()) -> AsyncClient:
        client = cls.__new__(cls)
        client.blocking = Client.local(slots, flags)
        return client

    async def __aenter__(self) -> AsyncClient:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    close = _awaited(Client.close)
    upload = _awaited(Client.upload)
    jobs = _awaited(Client.jobs)
    workers = _awaited(Client.workers)
    stats = _awaited(Client.stats)
    schedule = _awaited(Client.schedule)
    schedules = _awaited(Client.schedules)
    change_schedule = _awaited(Client.change_schedule)
    delete_schedule = _awaited(Client.delete_schedule)
    xcom_push = _awaited(Client.xcom_push)
    xcom_pull = _awaited(Client.xcom_pull)
    xcom_delete = _awaited(Client.xcom_delete)

    def job(self, job_id: str) -> AsyncJob:
        return AsyncJob(self.blocking.job(job_id))

    async def pipeline(self, pipeline_id: str) -> AsyncPipelineRun:
        return AsyncPipelineRun(await _in_thread(self.blocking.pipeline, pipeline_id))

    async def create_job(self, task_type: str | None = None, **fields: Any) -> AsyncJob:
        return AsyncJob(await _in_thread(self.blocking.create_job, task_type, **fields))

    async def submit(self, work: Work, /, **options: Unpack[Options]) -> AsyncJob | AsyncPipelineRun:
        handle = await _in_thread(lambda: self.blocking.submit(work, **options))
        return AsyncJob(handle) if isinstance(handle, Job) else AsyncPipelineRun(handle)

    async def submit_map(
        self,
        function: Callable[..., Any] | None = None,
        *iterables: Iterable[Any],
        **options: Unpack[Options],
    ) -> AsyncJob:
        return AsyncJob(await _in_thread(lambda: self.blocking.submit_map(function, *iterables, **options)))

    async def map(
        self,
        function: Callable[..., R],
        *iterables: Iterable[Any],
        progress: bool | None = None,
        **options: Unpack[Options],
    ) -> list[R]:
        return [result async for result in self.imap(function, *iterables, progress=progress, **options)]

    async def imap(
        self,
        function: Callable[..., R],
        *iterables: Iterable[Any],
        progress: bool | None = None,
        **options: Unpack[Options],
    ) -> AsyncGenerator[R, None]:
        import asyncio

        job = self.blocking.job(options.setdefault("job_id", new_id()))
        started = _THREADS.submit(
            lambda: self.blocking.imap(function, *iterables, progress=progress, **options)
        )
        relay: _Relay[R] = _Relay()
        threading.Thread(target=relay.fill, args=(started.result,), name="paceline-map", daemon=True).start()
        try:
            while (results := await _in_thread(relay.take)) is not None:
                for result in results:
                    yield result
        except (asyncio.CancelledError, GeneratorExit):
            relay.close()
            started.add_done_callback(lambda _: _THREADS.submit(job.abandon))
            raise


class _Relay(Generic[R]):
    """Passes results from the thread that waits for them to the event loop, several at a time."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        #: The results that have come and are not yet taken.
        self._results: list[R] = []
        #: Whether no more will come, because the results have ended or their reader has left.
        self._is_over = False
        #: What was raised in place of a result. The reader gets it after the results before it.
        self._error: BaseException | None = None

    def fill(self, start: Callable[[], Iterator[R]]) -> None:
        """Reads what `start` gives, but never far ahead of `take`."""
        try:
            for result in start():
                with self._changed:
                    self._changed.wait_for(lambda: len(self._results) < _RESULTS_AT_ONCE or self._is_over)
                    if self._is_over:
                        break
                    self._results.append(result)
                    self._changed.notify_all()
        except BaseException as error:
            self._error = error
        self.close()

    def take(self) -> list[R] | None:
        """The results that come within a moment, which may be none. At the end it gives `None`."""
        with self._changed:
            self._changed.wait_for(lambda: self._results or self._is_over, _WAIT_SECONDS)
            taken = self._results
            self._results = []
            self._changed.notify_all()
            if taken or not self._is_over:
                return taken
        if self._error:
            raise self._error
        return None

    def close(self) -> None:
        with self._changed:
            self._is_over = True
            self._changed.notify_all()
