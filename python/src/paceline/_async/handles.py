"""Jobs and pipelines for asyncio."""

import functools
import time
from collections.abc import AsyncGenerator, Callable
from typing import Any

from .._handles import Job, PipelineRun
from .._result_reader import ENDED
from .._walks import WalkPath
from .methods import Items, awaited, each, run


class _AsyncHandle:
    """What a job and a pipeline have in common."""

    blocking: Job | PipelineRun

    wait = awaited(Job.wait)
    done = awaited(Job.done)
    cancel = awaited(Job.cancel)
    retry = awaited(Job.retry)
    delete = awaited(Job.delete)

    async def status(self, wait: float = 0) -> dict[str, Any]:
        """Its state, as the API gives it: after `wait` seconds, or as soon as it ends."""
        deadline = time.monotonic() + wait
        while True:
            status = await run(functools.partial(self.blocking.status, wait))
            # While many jobs are awaited, a long poll may come back early.
            wait = deadline - time.monotonic()
            if wait <= 0 or status["status"] in ENDED:
                return status


class AsyncJob(_AsyncHandle):
    """As `Job`."""

    blocking: Job

    def __init__(self, job: Job) -> None:
        self.blocking = job
        self.job_id = job.job_id

    @property
    def task_id(self) -> str:
        """Another name for `job_id`."""
        return self.job_id

    result = awaited(Job.result)
    close = awaited(Job.close)
    failures = awaited(Job.failures)
    items = awaited(Job.items)
    output = awaited(Job.output)
    save = awaited(Job.save)
    save_files = awaited(Job.save_files)
    directories = awaited(Job.directories)
    chunks = awaited(Job.chunks)
    logs = awaited(Job.logs)
    pause = awaited(Job.pause)
    resume = awaited(Job.resume)

    async def add_items(self, *iterables: Items) -> None:
        """As `Job.add_items`."""
        await run(self.blocking.add_items, *iterables)

    def results(
        self, on_progress: Callable[[dict[str, Any]], None] | None = None, *, return_exceptions: bool = False
    ) -> AsyncGenerator[Any, None]:
        """As `Job.results`, for `async for`."""
        return each(lambda: self.blocking.results(on_progress, return_exceptions=return_exceptions))

    def listing(self) -> AsyncGenerator[dict[str, Any], None]:
        """As `Job.listing`, for `async for`."""
        return each(self.blocking.listing)

    async def growth(
        self, since: "AsyncJob | str", path: WalkPath | None = None, *, depth: int = 1
    ) -> list[dict[str, Any]]:
        """As `Job.growth`."""
        earlier = since if isinstance(since, str) else since.blocking
        return await run(lambda: self.blocking.growth(earlier, path, depth=depth))

    def log_lines(self, follow: bool = False) -> AsyncGenerator[str, None]:
        """As `Job.log_lines`, for `async for`."""
        return each(lambda: self.blocking.log_lines(follow))


class AsyncPipelineRun(_AsyncHandle):
    """As `PipelineRun`."""

    blocking: PipelineRun

    def __init__(self, run: PipelineRun) -> None:
        self.blocking = run
        self.pipeline_id = run.pipeline_id
        self.jobs = {name: AsyncJob(job) for name, job in run.jobs.items()}

    def __getitem__(self, name: str) -> AsyncJob:
        return self.jobs[name]

    result = awaited(PipelineRun.result)
    results = awaited(PipelineRun.results)
