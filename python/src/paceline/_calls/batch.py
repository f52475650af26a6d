"""A call, the calls that are sent as one job, and how far that job has come."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._handles import Job

#: How a chunk ends when nobody knows which of its unreported items have run.
_UNREPORTED_OUTCOMES = ("lost", "canceled", "superseded")


class PackStyle(NamedTuple):
    """How a call is pickled."""

    #: Whether what a worker on this machine writes to a `numpy.memmap` reaches its file.
    shares_memmaps: bool = False
    #: Any object. A large argument is taken not to change between the calls that have the same one, so it is
    #: read only once.
    series: object | None = None


@dataclass(eq=False, slots=True)
class Call:
    """The backlog's lock guards the fields that change."""

    future: Future[Any]
    name: str
    #: The pickle of the function and its arguments, and the uploads that it refers to.
    pickled: bytes
    upload_ids: frozenset[str]
    #: Its position among all the executor's calls.
    number: int = 0
    #: Its batch, and its index in that batch's job. A call that waits in the backlog has no batch.
    batch: Batch | None = None
    index: int = 0
    #: Whether it may have started in an earlier job. It is then too late to cancel it.
    was_tried: bool = False
    #: Whether it is sent even though the executor cancels its calls.
    is_spared: bool = False
    #: Whether it has left the backlog without being sent.
    is_withdrawn: bool = False

    @property
    def goes_with_shutdown(self) -> bool:
        """Whether a shutdown that cancels has yet to withdraw it, if it waits."""
        return not (self.is_withdrawn or self.was_tried or self.is_spared)


@dataclass
class Progress:
    """What a job's chunks say of its items, as sets of indexes."""

    #: Those that have finished, or that a worker holds.
    taken: set[int] = field(default_factory=set)
    #: The first unreported item of each chunk that runs.
    running: set[int] = field(default_factory=set)
    #: The other items that a worker holds. It may yet give them back.
    undecided: set[int] = field(default_factory=set)
    #: Those that have failed or were lost, so they may have run.
    tried: set[int] = field(default_factory=set)

    @classmethod
    def of(cls, chunks: Iterable[Mapping[str, Any]]) -> Progress:
        progress = cls()
        for chunk in chunks:
            first_unreported = chunk["start"] + chunk["done"]
            unreported = range(first_unreported, chunk["end"])
            progress.taken.update(range(chunk["start"], first_unreported))
            if chunk["outcome"] == "running":
                progress.taken.update(unreported)
                progress.undecided.update(unreported[1:])
                if not chunk.get("reserved"):
                    progress.running.update(unreported[:1])
            elif chunk["outcome"] == "failed":
                progress.tried.update(unreported[:1])
            elif chunk["outcome"] in _UNREPORTED_OUTCOMES:
                progress.tried.update(unreported)
        return progress

    def is_too_late_for(self, index: int) -> bool:
        """Whether this item has started, or is about to."""
        return index in self.tried or (index in self.taken and index not in self.undecided)


@dataclass(eq=False)
class Batch:
    """The calls that are sent as one job."""

    #: The key of its lane in the backlog, and the options of that lane's `@task`.
    lane_key: str
    options: Mapping[str, Any]
    #: By index, in order: the calls that have no outcome yet. The backlog's lock guards it.
    calls: dict[int, Call]
    #: How many of its calls may run at once, if the executor has a limit.
    max_running: int | None
    #: When it was sent, and when one of its calls last ended.
    sent_at: float
    news_at: float
    #: There is none until `is_sent` is set, nor if it could not be created.
    job: Job | None = None
    is_sent: threading.Event = field(default_factory=threading.Event)
    #: The job's state at the last look. It is empty before the first.
    status: dict[str, Any] = field(default_factory=dict)
    #: Whether some of its calls had not started at the last look.
    has_unstarted: bool = True

    #: Whether the calls that have not started are wanted back, and whether the job has been paused for that.
    is_recalled: bool = False
    is_paused: bool = False
    #: Serialises taking calls back. Take it before the backlog's lock.
    taking_back: threading.Lock = field(default_factory=threading.Lock)
    #: The job's progress when it was last read, and that time.
    progress: tuple[Progress, float] | None = None

    @property
    def places(self) -> int:
        """How much of the executor's limit it holds."""
        return min(self.max_running or 0, len(self.calls))

    @property
    def is_crowded(self) -> bool:
        """Whether some of its calls wait for a place that only this batch can give them."""
        return self.max_running is not None and len(self.calls) > self.max_running
