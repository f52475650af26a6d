"""`AsyncClient`."""

from __future__ import annotations

import functools
from collections.abc import AsyncGenerator, Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from .._base_client import Path
from .._client import Client
from .._handle import Handle
from .._handles import Job
from .._options import Options
from .._tasks import Work
from .handles import AsyncJob, AsyncPipelineRun
from .methods import Items, awaited, each, run

if TYPE_CHECKING:
    from typing_extensions import Unpack

R = TypeVar("R")


class AsyncClient:
    """As `Client`, and a map's items may also come from an async iterable.

    Canceling a `map`, or a call that is still sending a job's items, cancels the job.
    """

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
        """As `Client.local`. It blocks while the fleet starts."""
        client = cls.__new__(cls)
        client.blocking = Client.local(slots, flags)
        return client

    async def __aenter__(self) -> AsyncClient:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """It first lets the maps that were canceled cancel their jobs."""
        from .calls import finish_cleanups

        await finish_cleanups()
        await run(self.blocking.close)

    upload = awaited(Client.upload)
    jobs = awaited(Client.jobs)
    workers = awaited(Client.workers)
    stats = awaited(Client.stats)
    schedule = awaited(Client.schedule)
    schedules = awaited(Client.schedules)
    change_schedule = awaited(Client.change_schedule)
    delete_schedule = awaited(Client.delete_schedule)
    xcom_push = awaited(Client.xcom_push)
    xcom_pull = awaited(Client.xcom_pull)
    xcom_delete = awaited(Client.xcom_delete)

    def job(self, job_id: str) -> AsyncJob:
        return AsyncJob(self.blocking.job(job_id))

    async def pipeline(self, pipeline_id: str) -> AsyncPipelineRun:
        return AsyncPipelineRun(await run(lambda: self.blocking.pipeline(pipeline_id)))

    async def create_job(self, task_type: str | None = None, **fields: Any) -> AsyncJob:
        return AsyncJob(await run(lambda: self.blocking.create_job(task_type, **fields)))

    async def submit(self, work: Work, /, **options: Unpack[Options]) -> AsyncJob | AsyncPipelineRun:
        handle = await run(lambda: self.blocking.submit(work, **options))
        return AsyncJob(handle) if isinstance(handle, Job) else AsyncPipelineRun(handle)

    async def submit_map(
        self, function: Callable[..., Any] | None = None, *iterables: Items, **options: Unpack[Options]
    ) -> AsyncJob:
        method = functools.partial(self.blocking.submit_map, function, **options)
        return AsyncJob(await run(method, *iterables))

    async def map(
        self,
        function: Callable[..., R],
        *iterables: Items,
        progress: bool | None = None,
        return_exceptions: bool = False,
        **options: Unpack[Options],
    ) -> list[R]:
        """As `Client.map`."""
        method = functools.partial(
            self.blocking.map, function, progress=progress, return_exceptions=return_exceptions, **options
        )
        return await run(method, *iterables)

    def imap(
        self,
        function: Callable[..., R],
        *iterables: Items,
        progress: bool | None = None,
        return_exceptions: bool = False,
        **options: Unpack[Options],
    ) -> AsyncGenerator[R, None]:
        """As `Client.imap`, for `async for`. The job starts when the first result is asked for."""
        method = functools.partial(
            self.blocking.imap, function, progress=progress, return_exceptions=return_exceptions, **options
        )
        return each(method, *iterables)

    def imap_unordered(
        self,
        function: Callable[..., R],
        *iterables: Items,
        progress: bool | None = None,
        return_exceptions: bool = False,
        **options: Unpack[Options],
    ) -> AsyncGenerator[R, None]:
        """As `imap`, but the results come as they finish."""
        method = functools.partial(
            self.blocking.imap_unordered,
            function,
            progress=progress,
            return_exceptions=return_exceptions,
            **options,
        )
        return each(method, *iterables)

    async def map_batches(
        self,
        function: Callable[[Any], Iterable[R]],
        items: Items,
        *,
        progress: bool | None = None,
        return_exceptions: bool = False,
        **options: Unpack[Options],
    ) -> list[R]:
        """As `Client.map_batches`."""
        method = functools.partial(
            self.blocking.map_batches,
            function,
            progress=progress,
            return_exceptions=return_exceptions,
            **options,
        )
        return await run(method, items)

    async def put(self, value: R) -> Handle[R]:
        """As `Client.put`."""
        return await run(lambda: self.blocking.put(value))
