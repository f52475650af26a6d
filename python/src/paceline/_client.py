"""`Client`, through which a program submits work and asks about it."""

from __future__ import annotations

import contextlib
import itertools
import os
import sys
from collections.abc import Callable, Generator, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar, overload

from . import _options, _submit, _waiting
from ._base_client import BaseClient, Path
from ._call import _spread as _spread  # Pickles refer to it by this name.
from ._calls.executor import Executor
from ._context import MISSING, SchedulerValues
from ._encoder import Encoder
from ._files import content, feed
from ._files.items import LocalItems
from ._files.upload import Uploader
from ._handle import Handle
from ._handles import Job, PipelineRun
from ._map_request import MapRequest
from ._mapping import Map
from ._options import Options
from ._tasks import Task, Work, as_graph
from ._transport import new_id

if TYPE_CHECKING:
    from typing_extensions import Unpack

R = TypeVar("R")
T = TypeVar("T")


class Client(BaseClient):
    """A scheduler, found as the command line finds it: from the arguments, `PACELINE_URL`, `PACELINE_TOKEN`
    and `PACELINE_CA_CERT`, or this machine's data folder. Threads may share one.

    A request is repeated for `patience` seconds while the scheduler is unreachable.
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
        super().__init__(url, token, ca_cert=ca_cert, data_dir=data_dir, patience=patience)
        # A lambda that held `self` would make a cycle, and keep a local fleet until the next collection.
        transport = self._transport
        self._values = SchedulerValues(lambda: transport)

        if "joblib" in sys.modules:
            # An older joblib cannot have the backend, and that is no reason to have no client.
            with contextlib.suppress(ImportError):
                from . import joblib  # noqa: F401

    @classmethod
    def local(cls, slots: int | None = None, flags: Sequence[str] = ()) -> Client:
        """Start a private scheduler and worker, which end with the client. `flags` go to `paceline up`."""
        from ._local import LocalFleet

        fleet = LocalFleet(slots, flags)
        client = cls(data_dir=fleet.data_dir)
        client._transport.fleet = fleet
        return client

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._transport.close()

    @property
    def page_url(self) -> str:
        """A link that signs in to the page. It holds the token."""
        address = self._transport.address
        return f"{address.urls[0]}/#token={address.token}"

    def map(
        self,
        function: Callable[..., R],
        *iterables: Iterable[Any],
        progress: bool | None = None,
        return_exceptions: bool = False,
        **options: Unpack[Options],
    ) -> list[R]:
        """Call a function on every item, in chunks that size themselves, and give the results in order.

        An item's exception is raised here once it has run out of retries. With `return_exceptions` it takes
        the item's place among the results instead. Ctrl-C cancels the job. There is a progress bar on a
        terminal and in a notebook, unless `progress` says otherwise.
        """
        return Map(self, function, iterables, dict(options), progress, return_exceptions).as_list()

    def imap(
        self,
        function: Callable[..., R],
        *iterables: Iterable[Any],
        progress: bool | None = None,
        return_exceptions: bool = False,
        **options: Unpack[Options],
    ) -> Generator[R, None, None]:
        """As `map`, but each result comes as soon as those before it have. Closing it cancels the job.

        An iterator may be endless. A thread reads it, a little ahead of the results.
        """
        return Map(self, function, iterables, dict(options), progress, return_exceptions).as_generator()

    def imap_unordered(
        self,
        function: Callable[..., R],
        *iterables: Iterable[Any],
        progress: bool | None = None,
        return_exceptions: bool = False,
        **options: Unpack[Options],
    ) -> Generator[R, None, None]:
        """As `imap`, but the results come as they finish."""
        unordered = Map(self, function, iterables, dict(options), progress, return_exceptions, in_order=False)
        return unordered.as_generator()

    def map_batches(
        self,
        function: Callable[[Any], Iterable[R]],
        items: Iterable[Any],
        *,
        progress: bool | None = None,
        return_exceptions: bool = False,
        **options: Unpack[Options],
    ) -> list[R]:
        """As `map`, but the function takes a list, or a slice of an array, and returns as many results.

        Each worker gets batches of the size that suits its speed and its memory. `max_chunk_items` limits it.
        """
        return Map(
            self, function, (items,), dict(options), progress, return_exceptions, batches=True
        ).as_list()

    def put(self, value: T) -> Handle[T]:
        """Store a value once, for a day or for as long as a job has it, and give a small handle.

        `handle.get()` gives the value anywhere, and a handle that is passed as an argument arrives as the
        value.
        """
        from ._put import put

        return _waiting.off_loop(lambda: put(self._transport, value))

    def submit_map(
        self,
        function: Callable[..., Any] | None = None,
        *iterables: Iterable[Any],
        **options: Unpack[Options],
    ) -> Job:
        """Start a map that goes on without this process. Its `result()` is the list.

        With `like`, the function or the items may be left out. With `open=True`, the items may.
        """
        _options.check(options, may_be_open=True)
        request = MapRequest(function, iterables, options)
        encoder = Encoder(self._transport, request.options)
        job = self._create(_waiting.off_loop(lambda: request.body(encoder)))
        job._show_prints(request.options)
        return job

    @overload
    def submit(self, work: Task[Any], /, **options: Unpack[Options]) -> Job: ...
    @overload
    def submit(self, work: Work, /, **options: Unpack[Options]) -> Job | PipelineRun: ...
    def submit(self, work: Work, /, **options: Unpack[Options]) -> Job | PipelineRun:
        """Submit a task, with the tasks that it depends on, or a whole graph.

        `name` and `job_id` are a graph's pipeline's; other options go to each of its tasks.
        """
        graph = as_graph(work)
        encoder = _submit.encoder_for(self._transport, graph, options)
        submission = _waiting.off_loop(lambda: _submit.graph_submission(encoder, graph, options))
        if submission.kind == "job":
            job = self._create_and_warn(encoder, submission.body)
            job._show_prints({"show_prints": submission.body.get("forward_output")})
            return job
        encoder.embed_local_items(submission.jobs())
        submission.body.setdefault("pipeline_id", new_id())
        created = self._transport.json("POST", "/api/pipelines", submission.body)
        run = PipelineRun(self._transport, created["pipeline_id"], created["jobs"], submission.last_names)
        for body in submission.jobs():
            run[body["name"]]._show_prints({"show_prints": body.get("forward_output")})
        if isinstance(graph, Task):
            return run[submission.last_names[0]]
        return run

    def create_job(self, task_type: str | None = None, **fields: Any) -> Job:
        """Create a job of any type, from the API's fields. With `like`, the type may be left out.

        `files` may be a list of paths, `items_file` and `columns` a path, and `like` and `reuse` a job.
        `product` gives each name a list or a `range`.

        With `transfer=True`, a command's `items` are paths below the current folder. The job starts when the
        first has arrived, and this returns when all have. An error or Ctrl-C before then cancels the job.
        """
        if task_type is None and not fields.get("like"):
            raise TypeError('create_job needs a type such as "command", or like= with an earlier job')
        encoder = Encoder(self._transport)
        body = _waiting.off_loop(lambda: encoder.fields({"task_type": task_type, **fields}))
        encoder.warn_of_files_left_out()
        return self._create_and_warn(encoder, body)

    def upload(self, path: Path) -> str:
        """Send a file, such as a command's `items_file`, and give its `upload_id`. It is kept for a day."""
        uploader = Uploader(self._transport, keep=True)
        [upload_id] = uploader.upload([content.of_path(os.fspath(path))])
        return upload_id

    def pipeline(self, pipeline_id: str) -> PipelineRun:
        jobs = self._transport.json("GET", f"/api/pipelines/{pipeline_id}")["jobs"]
        parents = {parent for job in jobs for parent in job["depends_on"]}
        ids = {job["name"] or job["job_id"]: job["job_id"] for job in jobs}
        last_names = [name for name, job_id in ids.items() if job_id not in parents]
        return PipelineRun(self._transport, pipeline_id, ids, last_names)

    def jobs(self, /, limit: int | None = 100, **filters: str) -> list[dict[str, Any]]:
        """Newest first. The filters are `status`, `user`, `task_type`, `pipeline_id` and `schedule_id`."""
        return list(itertools.islice(self._transport.pages("/api/jobs", **filters), limit))

    def workers(self) -> list[dict[str, Any]]:
        """Each with its `slots`, `memory_bytes` and `gpus`, and how much of them is busy."""
        return list(self._transport.pages("/api/workers"))

    def schedule(self, /, work: Work, cron: str, **fields: Any) -> dict[str, Any]:
        """Run a task or a graph on a cron line. The fields are the API's, such as `timezone`."""
        graph = as_graph(work)
        encoder = _submit.encoder_for(self._transport, graph, {})
        submission = _waiting.off_loop(lambda: _submit.graph_submission(encoder, graph, {}))
        encoder.embed_local_items(submission.jobs())
        schedule = {"schedule_id": new_id(), "cron": cron, submission.kind: submission.body, **fields}
        return dict(self._transport.json("POST", "/api/schedules", schedule))

    def schedules(self) -> list[dict[str, Any]]:
        return list(self._transport.pages("/api/schedules"))

    def change_schedule(self, /, schedule_id: str, **fields: Any) -> dict[str, Any]:
        """Change the fields that are given, such as `cron`, or `paused`."""
        return dict(self._transport.json("PATCH", f"/api/schedules/{schedule_id}", fields))

    def delete_schedule(self, schedule_id: str) -> None:
        self._transport.json("DELETE", f"/api/schedules/{schedule_id}")

    def xcom_push(
        self, key: str, value: Any, *, namespace: str | None = None, ttl_seconds: float | None = None
    ) -> None:
        self._values.push(key, value, namespace, ttl_seconds)

    def xcom_pull(self, key: str, default: Any = MISSING, *, namespace: str | None = None) -> Any:
        """Without a default, a value that is missing raises `KeyError`. A pipeline's namespace is its id."""
        return self._values.pull(key, default, namespace)

    def xcom_delete(self, key: str, *, namespace: str | None = None) -> None:
        self._values.delete(key, namespace)

    def executor(self, max_workers: int | None = None, **options: Unpack[Options]) -> Executor:
        """A `concurrent.futures.Executor` on this client's fleet."""
        return Executor(self, max_workers=max_workers, **options)

    def joblib(self, **options: Unpack[Options]) -> contextlib.AbstractContextManager[Any]:
        """Within this, joblib's work, and so scikit-learn's `n_jobs`, goes to the fleet."""
        from .joblib import on_fleet

        return on_fleet(self, options)

    def _create_and_warn(self, encoder: Encoder, body: dict[str, Any]) -> Job:
        """A command's warnings are given at once, since nobody may ask about the job again."""
        if "reuse" in body:
            # Such a job cannot be open, so it needs all its items now.
            encoder.embed_local_items([body])
        job = self._create_and_send_items(body)
        if body.get("task_type") == "command" or "like" in body:
            job.status()
        return job

    def _create_and_send_items(self, body: dict[str, Any]) -> Job:
        """A job with local items is created open. A failure cancels it, unless it was there before."""
        if not isinstance(body.get("items"), LocalItems):
            return self._create(body)
        items = body.pop("items")
        if "like" in body:
            # Without a list, the job would start with the earlier job's items.
            body["items"] = []
        job = self.job(body.get("job_id") or new_id())
        was_there = "job_id" in body and job.exists()
        try:
            job = self._create({**body, "job_id": job.job_id, "open": True})
            with job._explaining_conflict():
                feed.send(self._transport, job.job_id, items, closes=not body.get("open"))
        except BaseException:
            if not was_there:
                job.abandon()
            raise
        return job
