"""The client."""

from __future__ import annotations

import contextlib
import functools
import itertools
import os
import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar, overload

from . import _connect, _options, _submit
from ._context import MISSING, SchedulerValues
from ._executor import Executor
from ._handles import Job, PipelineRun
from ._options import Encoder, Options
from ._tasks import Graph, Task, TaskFunction, Work, as_graph, name_of
from ._transport import Transport, new_id

if TYPE_CHECKING:
    from typing_extensions import Unpack

R = TypeVar("R")
Path = str | os.PathLike[str]


class Client:
    """A scheduler, found as the command line finds it: from the arguments, `PACELINE_URL`, `PACELINE_TOKEN`
    and `PACELINE_CA_CERT`, or this machine's data folder. Threads may share one.

    A request is repeated for `patience` seconds while the scheduler is away.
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
        transport = self._transport = Transport(_connect.find(url, token, ca_cert, data_dir), patience)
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
        return f"{self._transport.address.urls[0]}/#token={self._transport.address.token}"

    def map(
        self,
        function: Callable[..., R],
        *iterables: Iterable[Any],
        progress: bool | None = None,
        **options: Unpack[Options],
    ) -> list[R]:
        """Call a function on every item, in chunks that size themselves, and give the results in order.

        An item's exception is raised here once it has run out of retries. Ctrl-C cancels the job.
        There is a progress bar on a terminal and in a notebook, unless `progress` says otherwise.
        """
        return list(self.imap(function, *iterables, progress=progress, **options))

    def imap(
        self,
        function: Callable[..., R],
        *iterables: Iterable[Any],
        progress: bool | None = None,
        **options: Unpack[Options],
    ) -> Generator[R, None, None]:
        """As `map`, but each result comes as soon as those before it have. Closing it cancels the job."""
        job = self.job(options.get("job_id") or new_id())
        results = self._map(job, function, iterables, progress, options)
        next(results)
        return results

    def submit_map(
        self, function: Callable[..., Any], *iterables: Iterable[Any], **options: Unpack[Options]
    ) -> Job:
        """Start a map that goes on without this process. Its `result()` is the list."""
        _options.check(options)
        if not iterables:
            raise TypeError("map needs something to map over")
        fields: dict[str, Any] = dict(options)
        if isinstance(function, TaskFunction):
            fields = {**function.fields, **fields}
            function = function.function
        name, items = name_of(function), iterables[0]
        if len(iterables) > 1:
            function, items = functools.partial(_spread, function), zip(*iterables, strict=False)
        return self._create(
            _submit.map_job(Encoder(self._transport), function, items, name, {**fields, "xcom_push": None})
        )

    @overload
    def submit(self, work: Task[Any], /, **options: Unpack[Options]) -> Job: ...
    @overload
    def submit(self, work: Work, /, **options: Unpack[Options]) -> Job | PipelineRun: ...
    def submit(self, work: Work, /, **options: Unpack[Options]) -> Job | PipelineRun:
        """Submit a task, with the tasks that it depends on, or a whole graph.

        `name` and `job_id` are a graph's pipeline's; other options go to each of its tasks.
        """
        graph = as_graph(work)
        kind, body, lasts = self._body(graph, options)
        if kind == "job":
            return self._create(body)
        body.setdefault("pipeline_id", new_id())
        created = self._transport.json("POST", "/api/pipelines", body)
        run = PipelineRun(self._transport, created["pipeline_id"], created["jobs"], lasts)
        return run[lasts[0]] if isinstance(graph, Task) else run

    def create_job(self, task_type: str, **fields: Any) -> Job:
        """Create a job of any type, from the API's fields. `files` may be a list of paths."""
        return self._create(Encoder(self._transport).fields({"task_type": task_type, **fields}))

    def upload(self, path: Path) -> str:
        """Send a file, such as a command's `items_file`, and give its `upload_id`."""
        with open(path, "rb") as content:
            return Encoder(self._transport).upload(content)["upload_id"]

    def job(self, job_id: str) -> Job:
        return Job(self._transport, job_id)

    def pipeline(self, pipeline_id: str) -> PipelineRun:
        jobs = self._transport.json("GET", f"/api/pipelines/{pipeline_id}")["jobs"]
        parents = {parent for job in jobs for parent in job["depends_on"]}
        ids = {job["name"] or job["job_id"]: job["job_id"] for job in jobs}
        return PipelineRun(
            self._transport, pipeline_id, ids, [name for name in ids if ids[name] not in parents]
        )

    def jobs(self, /, limit: int | None = 100, **filters: str) -> list[dict[str, Any]]:
        """Newest first. The filters are `status`, `user`, `task_type`, `pipeline_id` and `schedule_id`."""
        return list(itertools.islice(self._transport.pages("/api/jobs", **filters), limit))

    def workers(self) -> list[dict[str, Any]]:
        return list(self._transport.pages("/api/workers"))

    def stats(self) -> dict[str, Any]:
        return dict(self._transport.json("GET", "/api/stats"))

    def schedule(self, /, work: Work, cron: str, **fields: Any) -> dict[str, Any]:
        """Run a task or a graph on a cron line. The fields are the API's, such as `timezone`."""
        kind, body, _ = self._body(as_graph(work), {})
        schedule = {"schedule_id": new_id(), "cron": cron, kind: body, **fields}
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

    def executor(self, **options: Unpack[Options]) -> Executor:
        """A `concurrent.futures.Executor` on this client's fleet."""
        return Executor(self, **options)

    def joblib(self, **options: Unpack[Options]) -> contextlib.AbstractContextManager[Any]:
        """Within this, joblib's work, and so scikit-learn's `n_jobs`, goes to the fleet."""
        from .joblib import on_fleet

        return on_fleet(self, options)

    def _create(self, body: dict[str, Any]) -> Job:
        return self.job(self._transport.json("POST", "/api/jobs", {"job_id": new_id(), **body})["job_id"])

    def _body(self, graph: Graph, options: Mapping[str, Any]) -> tuple[str, dict[str, Any], list[str]]:
        _options.check(options)
        graph.warn_of_branches_left_out()
        shared = dict(options)
        own: dict[str, Any] = {name: shared.pop(name) for name in ("name", "job_id") if name in shared}
        jobs, lasts = _submit.pipeline(Encoder(self._transport), graph, shared)
        if isinstance(graph, Task):
            jobs[-1].update(own)
            return (
                ("job", jobs[0], lasts)
                if len(jobs) == 1
                else ("pipeline", {"jobs": jobs}, [jobs[-1]["name"]])
            )
        named = {"pipeline_id" if name == "job_id" else name: value for name, value in own.items()}
        return "pipeline", {**named, "jobs": jobs}, lasts

    def _map(
        self,
        job: Job,
        function: Callable[..., Any],
        iterables: tuple[Iterable[Any], ...],
        progress: bool | None,
        options: Options,
    ) -> Generator[Any, None, None]:
        """Its first step submits the job. From then on any way out cancels it, unless it was there before."""
        was_there = "job_id" in options and job.exists()
        try:
            options["job_id"] = job.job_id
            self.submit_map(function, *iterables, **options)
            yield None
            with _progress_bar(name_of(function), progress) as show:
                yield from job.results(show)
        except BaseException as error:
            if not was_there and getattr(error, "code", None) != "conflict":
                job.abandon()
            index = getattr(error, "paceline_index", None)
            if index is not None and all(isinstance(items, Sequence) for items in iterables):
                item = tuple(items[index] for items in iterables if isinstance(items, Sequence))
                vars(error)["paceline_item"] = item if len(item) > 1 else item[0]
            raise


def _spread(function: Callable[..., R], arguments: tuple[Any, ...]) -> R:
    return function(*arguments)


@contextlib.contextmanager
def _progress_bar(name: str, is_wanted: bool | None) -> Iterator[Callable[[dict[str, Any]], None] | None]:
    if not (sys.stderr.isatty() or "ipykernel" in sys.modules if is_wanted is None else is_wanted):
        yield None
        return
    from tqdm.auto import tqdm

    with tqdm(desc=name, unit=" items", unit_scale=True, smoothing=0.05, miniters=0) as bar:

        def show(status: dict[str, Any]) -> None:
            bar.total = status["items_total"]
            bar.set_postfix_str(status["waiting_reason"] or "", refresh=False)
            bar.update(status["items_done"] - bar.n)

        yield show
