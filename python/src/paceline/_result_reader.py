"""Reads a map's results as they arrive, many at a time."""

from __future__ import annotations

import array
import functools
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from . import _frames, _pickling, _stop
from ._errors import ApiError
from ._pickling import sources
from ._remote_errors import rebuild

if TYPE_CHECKING:
    from ._download import Download
    from ._transport import Transport

#: The statuses of a job or a pipeline that has ended.
ENDED = ("finished", "failed", "canceled")
#: How long to wait between looks for new results. While none come, the wait grows to the longer time.
POLL_SECONDS = 0.2
_LONGEST_POLL_SECONDS = 2
#: A download of results is given up when it has been started again this often without giving one.
RESTARTS_IN_A_ROW = 10
_RANGES_IN_A_REQUEST = 100
#: Results are handed on when there are this many, or their pickles are this large.
_BLOCK_ITEMS = 1024
_BLOCK_BYTES = 64 << 10


class _Job(Protocol):
    _transport: Transport

    def _status(self, wait: float, done_over: int | None = None) -> dict[str, Any]: ...
    def _download(self, /, **query: Any) -> Download: ...
    def failures(self) -> list[dict[str, Any]]: ...
    def error(self, status: dict[str, Any]) -> Exception: ...
    def done(self) -> bool: ...


class Failed(NamedTuple):
    """Takes the place of the result of an item that has run out of retries."""

    position: int
    error: Exception


class ResultReader:
    """Gives lists of results.

    With `past_failures`, or if the job keeps going, it also gives each `Failed`.
    """

    def __init__(
        self,
        job: _Job,
        on_status: Callable[[dict[str, Any]], None] | None,
        in_order: bool = True,
        past_failures: bool = False,
    ) -> None:
        self._job = job
        self._on_status = on_status
        self._in_order = in_order
        self._past_failures = past_failures
        #: Whether the scheduler can give runs as they are stored.
        self._has_runs = False
        #: The items that have been given are those below `_end`, but for `_holes`. In order, there are no
        #: holes.
        self._end = 0
        self._holes: list[range] = []
        self._results_given = 0
        self._failures_given = 0
        #: The failures that are known, and are not yet given, by index.
        self._failures: dict[int, dict[str, Any]] = {}

    def blocks(self) -> Iterator[list[Any] | Failed]:
        """It raises the job's error if the job has ended without some items."""
        wait = POLL_SECONDS
        items_seen = 0
        while True:
            _stop.check()
            status = self._job._status(wait, done_over=items_seen)
            items_seen = status["items_done"] + status["items_failed"]
            if self._on_status:
                self._on_status(status)
            given_before = self._given()
            yield from self._new_blocks(status)
            if status["status"] == "finished" and self._results_given >= status["items_done"]:
                return
            if (
                status["status"] == "failed"
                and self._failures_given
                and self._given() == status["items_total"]
            ):
                return
            # After a restore, a job that had ended may be running again.
            if status["status"] in ENDED and self._job.done():
                raise self._job.error(status)
            is_active = self._given() > given_before or self._on_status
            wait = POLL_SECONDS if is_active else min(1.25 * wait, _LONGEST_POLL_SECONDS)

    def _given(self) -> int:
        return self._results_given + self._failures_given

    def _new_blocks(self, status: dict[str, Any]) -> Iterator[list[Any] | Failed]:
        self._has_runs = "keep_going" in status["params"]
        reads_failures = self._past_failures or status["params"].get("keep_going")
        if reads_failures and status["items_failed"] > self._failures_given + len(self._failures):
            listed = self._job.failures()
            self._failures = {each["index"]: each for each in listed if self._is_wanted(each["index"])}
        yield from self._due_failures()
        restarts = 0
        while status["items_done"] > self._results_given:
            given_before = self._given()
            try:
                yield from self._download()
                return
            except ApiError as error:
                # Results that have come during a break change the bytes, but each result stands alone.
                restarts = 1 if self._given() > given_before else restarts + 1
                if error.code != "conflict" or restarts > RESTARTS_IN_A_ROW:
                    raise

    def _download(self) -> Iterator[list[Any] | Failed]:
        wanted = [f"{hole.start}-{hole.stop}" for hole in self._holes[:_RANGES_IN_A_REQUEST]]
        rest = self._holes[_RANGES_IN_A_REQUEST].start if len(wanted) < len(self._holes) else self._end
        query = {
            "format": "runs" if self._has_runs else None,
            "ranges": ",".join([*wanted, f"{rest}-"]),
            "gaps": "false" if self._in_order and not self._failures else None,
        }
        with self._job._download(**query).open() as frames:
            for first, stored in _neighbours(_frames.read(frames)):
                if self._in_order and first > self._end:
                    return
                for part in self._take(range(first, first + len(stored))):
                    yield from self._load(stored, slice(part.start - first, part.stop - first))
                    self._results_given += len(part)
                yield from self._due_failures()

    def _load(self, stored: _Run | list[bytes], part: slice) -> Iterator[list[Any]]:
        """The results before one that cannot be loaded come before its error."""
        if isinstance(stored, _Run):
            yield stored.values(part)
            return
        values: list[Any] = []
        try:
            with sources.downloading_with(functools.partial(download_value, self._job._transport)):
                values.extend(map(_pickling.loader_for(stored[part]), stored[part]))
        except Exception:
            yield values
            raise
        yield values

    def _due_failures(self) -> Iterator[Failed]:
        while self._failures:
            index = self._end if self._in_order else next(iter(self._failures))
            if index not in self._failures:
                return
            failure = self._failures.pop(index)
            if self._take(range(index, index + 1)):
                self._failures_given += 1
                with sources.downloading_with(functools.partial(download_value, self._job._transport)):
                    error = rebuild(failure)
                yield Failed(index, error)

    def _is_wanted(self, index: int) -> bool:
        return index >= self._end or any(index in hole for hole in self._holes)

    def _take(self, items: range) -> list[range]:
        """Notes that these items are given, and gives the parts of them that were not before."""
        new = []
        holes: list[range] = []
        for hole in self._holes:
            overlap = range(max(hole.start, items.start), min(hole.stop, items.stop))
            if overlap:
                new.append(overlap)
                holes += filter(None, [range(hole.start, overlap.start), range(overlap.stop, hole.stop)])
            else:
                holes.append(hole)
        if items.stop > self._end:
            if items.start > self._end:
                holes.append(range(self._end, items.start))
            new.append(range(max(items.start, self._end), items.stop))
            self._end = items.stop
        self._holes = holes
        return new


def download_value(transport: Transport, upload_id: str) -> bytearray:
    from ._pickling.stored_value import download

    return download(transport, upload_id)


class _Run:
    """The results of neighbouring items, which are all numbers of one type, all texts, or all `None`."""

    def __init__(self, payload: bytes) -> None:
        self._kind = chr(payload[0])
        self._stored: Any
        if self._kind == "s":
            self._stored = payload[1:-1].split(_frames.TEXT_END)
            return
        self._stored = array.array("d" if self._kind == "d" else "q", payload[1:])
        if sys.byteorder == "big":
            self._stored.byteswap()

    def __len__(self) -> int:
        return len(self._stored)

    def values(self, part: slice) -> list[Any]:
        stored = self._stored[part]
        if self._kind == "N":
            return [None] * len(stored)
        if self._kind == "s":
            return list(map(bytes.decode, stored))
        if self._kind == "?":
            return list(map(bool, stored))
        numbers: list[Any] = stored.tolist()
        return numbers


def _neighbours(frames: Iterable[tuple[int, bytes]]) -> Iterator[tuple[int, _Run | list[bytes]]]:
    """Groups frames whose items follow each other. Each group comes after its first item's index."""
    pickles: list[bytes] = []
    first = 0
    size = 0
    for index, payload in frames:
        if pickles and (
            index != first + len(pickles) or size >= _BLOCK_BYTES or len(pickles) >= _BLOCK_ITEMS
        ):
            yield first, pickles
            pickles = []
        if index >= _frames.RUN_BIT:
            yield index - _frames.RUN_BIT, _Run(payload)
            continue
        if not pickles:
            first = index
            size = 0
        pickles.append(payload)
        size += len(payload)
    if pickles:
        yield first, pickles
