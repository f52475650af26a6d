"""Jobs and pipelines that have been submitted."""

import base64
import contextlib
import functools
import itertools
import json
import logging
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

from . import _frames, _job_requests, _more_items, _pickling, _waiting, _walks, _whole_file
from ._download import Download
from ._errors import ApiError, JobCanceled, JobFailed, PacelineError
from ._escapes import one_line
from ._files import collect
from ._files.job_output import JobOutput
from ._pickling import sources
from ._printing import Printer
from ._remote_errors import of_command, rebuild
from ._result_reader import ENDED, RESTARTS_IN_A_ROW, Failed, ResultReader, download_value
from ._transport import LONGEST_WAIT_SECONDS, Transport
from ._warn import warn

#: While a job whose prints are shown prints nothing, the wait between looks grows from this.
_PRINTS_POLL_SECONDS = 0.25
#: A wait for a job that no worker can take logs the reason after this long.
_WARN_AFTER_SECONDS = 3
#: A longer line of a log comes in pieces.
_LONGEST_LINE_BYTES = 1 << 20

ItemStatus = Literal["queued", "running", "finished", "failed"]


class _Handle:
    """What a job and a pipeline have in common."""

    def __init__(self, transport: Transport, path: str, created_at: str | None = None) -> None:
        self._transport = transport
        self._path = path
        #: Tells it from a later one of the same id, as after a restore. None until that is known.
        self._created_at = created_at
        #: Since when it has been seen to wait for a worker that could take it.
        self._unserved_since: float | None = None
        #: The longest that `wait` goes without a look.
        self._poll_seconds = LONGEST_WAIT_SECONDS

    def status(self, wait: float = 0) -> dict[str, Any]:
        """Its state, as the API gives it: after `wait` seconds, or as soon as it ends."""
        return self._status(wait)

    def _request_status(self, wait: float, done_over: int | None) -> dict[str, Any]:
        raise NotImplementedError

    def _status(self, wait: float, done_over: int | None = None) -> dict[str, Any]:
        """For a job, it also returns as soon as more than `done_over` items have ended."""
        status = self._request_status(wait, done_over)
        self._created_at = self._created_at or status["created_at"]
        if status["created_at"] != self._created_at:
            raise ApiError(f"{self!r} is gone, and its id now names a later one", 404, "not_found")
        if wait:
            self._warn_if_unserved(status)
        self._give_warnings(status)
        if wait:
            self._print_new(status)
        return status

    def _print_new(self, status: dict[str, Any]) -> None:
        """Shows what its functions have printed since the last look, if it is this process's own."""
        raise NotImplementedError

    def _give_warnings(self, status: dict[str, Any]) -> None:
        """Turns the scheduler's warnings into Python's. A client gives each only once."""
        raise NotImplementedError

    def _warn_if_unserved(self, status: dict[str, Any]) -> None:
        jobs = status.get("jobs", [status])
        reason = next((job["waiting_reason"] for job in jobs if job["waiting_for"] == "worker"), None)
        if not reason:
            self._unserved_since = None
            return
        now = time.monotonic()
        since = self._unserved_since or now
        self._unserved_since = since
        if now - since >= _WARN_AFTER_SECONDS and reason not in self._transport.warnings:
            self._transport.warnings.add(reason)
            logging.getLogger("paceline").warning("%r is waiting: %s", self, one_line(reason))

    def done(self) -> bool:
        return self.status()["status"] in ENDED

    def wait(self, timeout: float | None = None) -> dict[str, Any]:
        """Its state once it has ended, in whatever way. Raises `TimeoutError` if it has not by then."""
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        while True:
            time_left = max(0, deadline - time.monotonic())
            status = self.status(min(time_left, self._poll_seconds))
            if status["status"] in ENDED:
                return status
            if time.monotonic() >= deadline:
                reason = f": {one_line(status['waiting_reason'])}" if status.get("waiting_reason") else ""
                raise TimeoutError(f"{self!r} is still {status['status']}{reason}")

    def cancel(self) -> None:
        self._transport.json("POST", f"{self._path}/cancel")

    def retry(self) -> None:
        """Run what is missing after a failure or a cancel."""
        self._transport.json("POST", f"{self._path}/retry")

    def delete(self) -> None:
        """Remove it with its results, canceling it first if it has not ended."""
        self._transport.json("DELETE", self._path)


class Job(_Handle):
    """A job of any type."""

    def __init__(self, transport: Transport, job_id: str, created_at: str | None = None) -> None:
        super().__init__(transport, f"/api/jobs/{job_id}", created_at)
        self.job_id = job_id
        self._printer: Printer | None = None

    @property
    def task_id(self) -> str:
        """Another name for `job_id`."""
        return self.job_id

    def __repr__(self) -> str:
        return f"<Job {self.job_id}>"

    def _show_prints(self, options: Mapping[str, Any]) -> None:
        """From now on, waiting for it shows what its functions print, unless the options say not to."""
        if options.get("show_prints", True):
            self._printer = Printer(self._transport, self.job_id)
            self._poll_seconds = 4 * _PRINTS_POLL_SECONDS

    def _request_status(self, wait: float, done_over: int | None) -> dict[str, Any]:
        return _job_requests.status(self._transport, self.job_id, wait, done_over)

    def _print_new(self, status: dict[str, Any]) -> None:
        if self._printer is None:
            return
        if self._printer.show(status):
            self._poll_seconds = _PRINTS_POLL_SECONDS
        else:
            self._poll_seconds = min(1.25 * self._poll_seconds, LONGEST_WAIT_SECONDS)

    def _give_warnings(self, status: dict[str, Any]) -> None:
        if status["task_type"] not in ("command", "walk"):
            return
        for part in ("params", "partial_result", "result"):
            for sentence in (status.get(part) or {}).get("warnings", ()):
                message = f"job {self.job_id}: {sentence}"
                if message not in self._transport.warnings:
                    self._transport.warnings.add(message)
                    warn(message)

    def delete(self) -> None:
        """Remove it with its results, canceling it first if it has not ended."""
        _job_requests.forget(self._transport, self.job_id)
        super().delete()

    def add_items(self, *iterables: Iterable[Any]) -> None:
        """Add items to a job that was created with `open=True`. They take the form of its first ones.

        If the job has failed or was canceled, this raises the job's own error.
        """
        with self._explaining_conflict():
            status = self.status()
            _waiting.off_loop(lambda: _more_items.add(self._transport, status, iterables))

    def close(self) -> None:
        """Say that an open job gets no more items, so that it can end."""
        self._transport.json("POST", f"{self._path}/close")

    @contextlib.contextmanager
    def _explaining_conflict(self) -> Iterator[None]:
        """A job that has ended refuses more items. Why it has ended says more than that refusal."""
        try:
            yield
        except ApiError as error:
            if error.code == "conflict":
                status = self.status()
                if status["status"] in ("failed", "canceled"):
                    cause = self.error(status)
                    raise cause from cause.__cause__
            raise

    def result(self, timeout: float | None = None, *, return_exceptions: bool = False) -> Any:
        """A task's return value, a map's list, or another type's `result`. A failure is raised.

        With `return_exceptions`, a failed item's exception takes its place in a map's list.
        """
        status = self.wait(timeout)
        self._print_new(status)
        is_map = status["task_type"] == "python" and not status["params"]["runs_once"]
        if is_map and (return_exceptions or status["status"] == "finished"):
            return list(self.results(return_exceptions=return_exceptions))
        if status["status"] != "finished":
            if return_exceptions and status["items_failed"] and status["task_type"] == "python":
                return self.error(status)
            raise self.error(status)
        result = status["result"]
        if status["task_type"] != "python":
            return result
        if not result["pickle"]:
            [value] = self.results()
            return value
        with sources.downloading_with(functools.partial(download_value, self._transport)):
            return _pickling.loads(base64.b64decode(result["pickle"]))

    def results(
        self, on_progress: Callable[[dict[str, Any]], None] | None = None, *, return_exceptions: bool = False
    ) -> Iterator[Any]:
        """A map's results in order, as they arrive. A failure is raised when its turn comes.

        With `return_exceptions`, a failed item's exception takes its place. Without, a job that keeps going
        leaves out its failed items, with a warning, and the first one's exception is raised after the last
        result.
        """
        first_error = None
        for block in ResultReader(self, on_progress, past_failures=return_exceptions).blocks():
            if not isinstance(block, Failed):
                yield from block
            elif return_exceptions:
                yield block.error
            elif first_error is None:
                first_error = block.error
                warn(
                    f"item {block.position} has failed, and results() leaves out failed items, so the later "
                    "results are not at their items' positions; return_exceptions=True keeps them there"
                )
        if first_error:
            raise first_error

    def pickles(
        self, start: int, in_order: bool = False, ranges: str | None = None
    ) -> Iterator[tuple[int, bytes]]:
        """The pickled results that there are from this index on, each with its index."""
        restarts = 0
        while True:
            query = {"ranges": ranges or f"{start}-", "gaps": "false" if in_order else None}
            try:
                with self._download(**query).open() as frames:
                    for index, packed in _frames.read(frames):
                        if index >= start:
                            start = index + 1
                            restarts = 0
                            yield index, packed
                return
            except ApiError as error:
                # Results that have come during a break change the bytes, but each result stands alone.
                restarts += 1
                if error.code != "conflict" or restarts > RESTARTS_IN_A_ROW:
                    raise

    def failures(self) -> list[dict[str, Any]]:
        """Every item of a python or a command job that has run out of retries."""
        return [json.loads(line) for line in self.output("failures").splitlines()]

    def items(self, status: ItemStatus | None = None, *, limit: int | None = None) -> list[dict[str, Any]]:
        """A row for each item of a python or a command job, in order: its state, worker, time and memory."""
        rows = self._transport.pages(f"{self._path}/items", status=status)
        return list(itertools.islice(rows, limit))

    def output(self, /, format: str | None = None, **query: Any) -> bytes:
        """The job's product, such as its image or its standard output.

        A walk's listing that lacks what could not be read raises `IncompleteWalk`.
        """
        output = b"".join(self._product(format, query))
        if _walks.is_listing(format, query):
            _walks.check_listing(self._look(), output)
        return output

    def save(self, /, path: str | os.PathLike[str], format: str | None = None, **query: Any) -> None:
        """Stream the job's product into a file, which appears only when it is complete.

        A walk's listing that lacks what could not be read is saved, and then raises `IncompleteWalk`.
        """
        _whole_file.save(path, self._product(format, query))
        if _walks.is_listing(format, query):
            _walks.check_listing(self._look())

    def listing(self) -> Iterator[dict[str, Any]]:
        """The entries that a walk lists, as they are found.

        After the last one it raises the job's failure, or `IncompleteWalk` if something could not be read.
        """
        yield from _walks.rows(self._download(format="jsonl", table="listing", follow=True))
        _walks.check_listing(self._wait_until_finished())

    def directories(self, path: _walks.WalkPath | None = None, *, depth: int = 1) -> list[dict[str, Any]]:
        """A walk's totals of a directory, or of each root, and of those down to `depth` levels below.

        It waits for the walk to finish. As in `du`, a directory comes after those under it.
        """
        self._wait_until_finished()
        query = _walks.path_query(path)
        return list(_walks.rows(self._download(format="jsonl", table="directories", depth=depth, **query)))

    def growth(
        self, since: "Job | str", path: _walks.WalkPath | None = None, *, depth: int = 1
    ) -> list[dict[str, Any]]:
        """As `directories`, for those that have changed since an earlier walk. The most grown comes first."""
        earlier = Job(self._transport, since) if isinstance(since, str) else since
        earlier._wait_until_finished()
        self._wait_until_finished()
        query = {"since": earlier.job_id, **_walks.path_query(path)}
        rows = _walks.rows(self._download(format="jsonl", table="growth", depth=depth, **query))
        return sorted(rows, key=lambda row: (-row["disk_bytes_change"], row["depth"]))

    def _wait_until_finished(self) -> dict[str, Any]:
        status = self.wait()
        if status["status"] != "finished":
            raise self.error(status)
        return status

    def save_files(
        self, folder: str | os.PathLike[str] = ".", overwrite: bool = False, *, follow: bool = True
    ) -> list[Path]:
        """Save the files that a command job returns, as they come, and give their paths once it has ended.

        A failure of the job is not raised here; `result` does that. With `follow=False` it saves only the
        files that there are now. A file whose name is taken gets another, with a warning, unless
        `overwrite` lets it replace what is there.
        """
        if not self._is_command():
            raise PacelineError(f"job {self.job_id} returns no files; only a command job does")
        output = JobOutput(self._transport, self.job_id)
        paths = collect.save_files(output, Path(folder), overwrite, follow)
        self._look()
        return paths

    def _product(self, format: str | None, query: dict[str, Any]) -> Iterator[bytes]:
        """A command's standard output is read part by part, so that large parts can come from a bucket."""
        offset = str(query.get("offset") or 0)
        # Any other query is left to the scheduler, which either knows it or says what is wrong with it.
        is_plain_query = query.keys() <= {"follow", "offset"} and offset.isdecimal()
        if format in (None, "stdout") and is_plain_query and self._is_command():
            return self._stdout(query.get("follow"), int(offset))
        return self._download(format=format, **query).blocks()

    def _stdout(self, follow: object, offset: int) -> Iterator[bytes]:
        yield from JobOutput(self._transport, self.job_id).stdout(follow, offset)
        if follow:
            self._look()

    def _is_command(self) -> bool:
        return bool(self._look()["task_type"] == "command")

    def _look(self) -> dict[str, Any]:
        """The status of whichever job has this id now. It gives that job's warnings."""
        status: dict[str, Any] = self._transport.json("GET", self._path)
        self._give_warnings(status)
        return status

    def _download(self, /, **query: Any) -> Download:
        return Download(self._transport, f"{self._path}/output", query)

    def chunks(self) -> list[dict[str, Any]]:
        return list(self._transport.pages(f"{self._path}/chunks"))

    def logs(self) -> str:
        """What its functions printed, or its commands wrote to standard error."""
        logs = []
        for chunk in self.chunks():
            error = chunk["error"] or {}
            logs.append(chunk["log"] or error.get("stderr") or "")
        return "".join(logs)

    def log_lines(self, follow: bool = False) -> Iterator[str]:
        """What its items have printed, even those that still run. Each line names its item or its worker.

        With `follow`, lines come as they are printed, until the job ends.
        """
        with Download(self._transport, f"{self._path}/logs", {"follow": follow}).open() as log:
            while line := log.readline(_LONGEST_LINE_BYTES):
                yield line.decode(errors="replace").removesuffix("\n")

    def pause(self) -> None:
        self._transport.json("POST", f"{self._path}/pause")

    def resume(self) -> None:
        self._transport.json("POST", f"{self._path}/resume")

    def error(self, status: dict[str, Any]) -> Exception:
        """What to raise for a job that has ended without finishing."""
        failures = (status["result"] or {}).get("failures")
        if failures and status["task_type"] == "python":
            with sources.downloading_with(functools.partial(download_value, self._transport)):
                return rebuild(failures[0])
        cause = f": {status['error']}" if status["error"] else ""
        if status["status"] == "canceled":
            return JobCanceled(f"job {self.job_id} was canceled{cause}")
        message = f"job {self.job_id} failed{cause}"
        if failures and status["task_type"] == "command":
            return of_command(message, failures[0])
        return JobFailed(message)

    def exists(self) -> bool:
        try:
            return bool(self.status())
        except ApiError as error:
            if error.status == 404:
                return False
            raise

    def abandon(self) -> None:
        """Cancel it if that can be done at once, and never raise."""
        with contextlib.suppress(Exception):
            transport = Transport(self._transport.address, retry_for=0)
            Job(transport, self.job_id).cancel()


class PipelineRun(_Handle):
    """One run of a graph. `run["name"]` is one of its jobs."""

    def __init__(
        self, transport: Transport, pipeline_id: str, jobs: dict[str, str], lasts: list[str]
    ) -> None:
        super().__init__(transport, f"/api/pipelines/{pipeline_id}")
        self.pipeline_id = pipeline_id
        self.jobs = {name: Job(transport, job_id) for name, job_id in jobs.items()}
        #: The names of the jobs that no other depends on.
        self._lasts = lasts
        #: The jobs whose warnings or prints have all been read, each with the time that it ended.
        self._checked: set[tuple[str, str]] = set()

    def __repr__(self) -> str:
        return f"<PipelineRun {self.pipeline_id}>"

    def _give_warnings(self, status: dict[str, Any]) -> None:
        """A pipeline's status lacks its jobs' warnings, so each command job is asked once it has ended."""
        for listed in status["jobs"]:
            ending = (listed["job_id"], listed["finished_at"])
            if listed["task_type"] == "command" and listed["status"] in ENDED and ending not in self._checked:
                Job(self._transport, listed["job_id"]).exists()
                self._checked.add(ending)

    def _request_status(self, wait: float, done_over: int | None) -> dict[str, Any]:
        return dict(self._transport.json("GET", self._path, wait=wait or None))

    def _print_new(self, status: dict[str, Any]) -> None:
        """A pipeline's status lacks its jobs' logs, so each job that runs, or has just ended, is asked."""
        jobs = {job.job_id: job for job in self.jobs.values() if job._printer}
        for listed in status["jobs"]:
            job = jobs.get(listed["job_id"])
            ending = (listed["job_id"], listed["finished_at"])
            if job and listed["status"] in ("started", *ENDED) and ending not in self._checked:
                job._print_new(job.status())
                if listed["status"] in ENDED:
                    self._checked.add(ending)

    def __getitem__(self, name: str) -> Job:
        return self.jobs[name]

    def result(self, timeout: float | None = None) -> Any:
        """The last task's result, or a list if there are several. The first failure is raised."""
        self._wait_for_success(timeout)
        results = [self.jobs[name].result() for name in self._lasts]
        return results[0] if len(results) == 1 else results

    def results(self, timeout: float | None = None) -> dict[str, Any]:
        """Every task's result, by name."""
        self._wait_for_success(timeout)
        return {name: job.result() for name, job in self.jobs.items()}

    def _wait_for_success(self, timeout: float | None) -> None:
        """Waits for the end, and raises the error of the first job that did not finish.

        Parents are listed first, so that job is a cause and not a consequence.
        """
        for listed in self.wait(timeout)["jobs"]:
            if listed["status"] != "finished":
                Job(self._transport, listed["job_id"]).result()
