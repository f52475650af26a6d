"""Turns tasks, graphs and maps into the bodies of requests."""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from . import _frames, _options
from ._encoder import INLINE_FUNCTION_BYTES, Encoder
from ._files.job_files import inline
from ._options import listed
from ._paths import writing_to
from ._tasks import Graph, Task, TaskFunction, name_of

#: The most that goes in a request's body of a map's items, and of all a pipeline's functions.
_INLINE_ITEM_BYTES = 1 << 20
_INLINE_PIPELINE_BYTES = 16 << 20
#: A range within this distance of zero has no more items than the scheduler takes.
_LARGEST_BOUND = 10**15 // 2
#: A list's items are pickled this many at a time.
_BLOCK_ITEMS = 1024
#: A graph passes these options on only to its jobs of these types, since no other type takes them.
_OWN_CODE_OPTIONS = {"resources", "max_starts_per_second", "max_failures"}
_OWN_CODE_TYPES = ("command", "python")


@dataclass
class Submission:
    """What a graph is sent as."""

    #: A task that needs no other is a job. A schedule's field for the body has this name too.
    kind: Literal["job", "pipeline"]
    body: dict[str, Any]
    #: The names of the jobs whose results are the graph's.
    last_names: list[str]

    def jobs(self) -> list[dict[str, Any]]:
        """The body of each of its jobs."""
        return [self.body] if self.kind == "job" else list(self.body["jobs"])


def graph_submission(encoder: Encoder, graph: Graph, options: Mapping[str, Any]) -> Submission:
    """`name` and `job_id` are the graph's own. The other options go on top of each of its tasks' options."""
    _options.check(options)
    graph.warn_of_branches_left_out()
    shared = dict(options)
    own: dict[str, Any] = {}
    for option in ("name", "job_id"):
        if option in shared:
            own[option] = shared.pop(option)

    names = graph.names()
    inline_bytes = min(INLINE_FUNCTION_BYTES, _INLINE_PIPELINE_BYTES // max(len(names), 1))
    jobs = [_task_job(encoder, task, names, shared, inline_bytes) for task in names]
    encoder.warn_of_files_left_out()
    if not isinstance(graph, Task):
        if "job_id" in own:
            own["pipeline_id"] = own.pop("job_id")
        return Submission("pipeline", {**own, "jobs": jobs}, [names[last] for last in graph.lasts])

    last_job = jobs[-1]
    last_job.update(own)
    if len(jobs) == 1:
        return Submission("job", last_job, [last_job["name"]])
    return Submission("pipeline", {"jobs": jobs}, [last_job["name"]])


def _task_job(
    encoder: Encoder, task: Task[Any], names: Mapping[Any, str], shared: Mapping[str, Any], inline_bytes: int
) -> dict[str, Any]:
    name = names[task]
    options = {**task.fields, **shared, "name": name, "xcom_push": None}
    # What the whole graph depends on becomes a parent of its first tasks.
    is_first = not any(isinstance(parent, Task) for parent in task.parents)
    outside_parents = listed(shared.get("depends_on", ())) if is_first else []
    if any(isinstance(parent, Graph | TaskFunction) for parent in outside_parents):
        raise TypeError("here, depends_on takes jobs or their ids; put a task first with `parent >> child`")
    own_parents = [names.get(parent, parent) for parent in task.parents]
    options["depends_on"] = own_parents + outside_parents
    if task.function is None:
        if len(names) > 1 and options.get("task_type") not in _OWN_CODE_TYPES:
            for option in _OWN_CODE_OPTIONS & shared.keys():
                options[option] = task.fields.get(option)
        return encoder.fields(options)
    call = task.call(name, shared.get("xcom_push"), has_more_parents=bool(outside_parents))
    pickled = _frames.pack(call, lambda: f"the function of {name}, or one of its arguments,")
    job = encoder.python_job(pickled, name_of(task.function), options, inline_bytes)
    if "like" in job:
        # A task runs once, even if the job that it is like is a map.
        job["range"] = None
        job["items"] = None
    return job


def map_job(
    encoder: Encoder,
    function: Callable[..., Any] | None,
    items: Iterable[Any] | None,
    name: str,
    options: Mapping[str, Any],
) -> dict[str, Any]:
    """A `range` travels as its bounds. Other items are pickled one by one.

    A function or items that are `None` are not sent, so a job with `like` keeps the earlier job's.
    """
    if function is None:
        job = encoder.fields({**options, "task_type": "python"})
    else:
        pickled = _frames.pack(function, lambda: f"the function {name}")
        job = encoder.python_job(pickled, name, options)
    encoder.warn_of_files_left_out()
    if items is None:
        return job
    if job.get("open"):
        return {**job, "items": inline(b"".join(_frames.of_items(items, 0)))}
    if isinstance(items, range) and max(abs(items.start), abs(items.stop), abs(items.step)) <= _LARGEST_BOUND:
        return {**job, "range": {"start": items.start, "step": items.step, "count": len(items)}}
    frames = _blocks_of(items) if type(items) is list else _frames.of_items(items, 0)
    return {**job, "items": items_field(encoder, frames)}


def _blocks_of(items: list[Any]) -> Iterator[bytes]:
    """The frames of a list. A block of plain numbers is pickled at once, which is much faster."""
    for first in range(0, len(items), _BLOCK_ITEMS):
        block = items[first : first + _BLOCK_ITEMS]
        frames = _frames.of_numbers(block, first)
        if frames is None:
            yield from _frames.of_items(block, first)
        else:
            yield frames


def items_field(encoder: Encoder, frames: Iterable[bytes]) -> dict[str, str]:
    """A job's `items`: the frames themselves if they are small, and otherwise their upload."""
    with writing_to(None), tempfile.SpooledTemporaryFile(4 * _INLINE_ITEM_BYTES) as spool:
        block = bytearray()
        for frame in frames:
            block += frame
            if len(block) > _INLINE_ITEM_BYTES:
                spool.write(block)
                block.clear()
        if spool.tell() == 0:
            return inline(block)
        spool.write(block)
        return encoder.upload(spool)
