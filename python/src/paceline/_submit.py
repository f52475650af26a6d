"""Turns tasks and graphs into the bodies of requests."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from . import _options
from ._encoder import INLINE_FUNCTION_BYTES, Encoder
from ._options import listed
from ._tasks import Graph, Task, TaskFunction, name_of
from ._transport import Transport

#: The most that goes in a request's body of all a pipeline's functions.
_INLINE_PIPELINE_BYTES = 16 << 20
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


def encoder_for(transport: Transport, graph: Graph, options: Mapping[str, Any]) -> Encoder:
    """The tasks of a graph are pickled together, so an option that any has counts for how."""
    given = dict(options)
    for task in graph.names():
        given |= {name: task.fields[name] for name in _options.PYTHON_ONLY if task.fields.get(name)}
    return Encoder(transport, given)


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
        for option in _options.PYTHON_ONLY & shared.keys():
            options[option] = task.fields.get(option)
        return encoder.fields(options)
    call = task.call(name, shared.get("xcom_push"), has_more_parents=bool(outside_parents))
    what = f"the function of {name}, or one of its arguments,"
    job = encoder.python_job(call.for_worker(), name_of(task.function), options, inline_bytes, what=what)
    if "like" in job:
        # A task runs once, even if the job that it is like is a map.
        job["range"] = None
        job["items"] = None
    return job
