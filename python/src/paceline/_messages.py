"""What a worker and its interpreters say to each other, as JSON.

The worker declares the same messages in `workloads/python/src/run/messages.rs`, and the tests of both sides
read the examples in `workloads/python/tests/messages.json`.
"""

from typing import Any, TypedDict, final

#: Rises when the worker and this package can no longer understand each other.
PROTOCOL = "1"


class _AnySetUp(TypedDict):
    protocol: str
    #: The hooks to call after an item, each as `MODULE:FUNCTION`.
    on_success: list[str]
    on_failure: list[str]
    #: The worker's working folder, which hooks may be imported from.
    folder: str


class SetUp(_AnySetUp, total=False):
    """The argument that an interpreter is started with."""

    #: The worker understands a reply with `timed`. An older worker does not say this.
    wants_times: bool


@final
class Inline(TypedDict):
    """Bytes that are few enough to be in the message."""

    base64: str


@final
class InFile(TypedDict):
    """Bytes that the worker has fetched into a file."""

    path: str


@final
class ItemRange(TypedDict):
    """Item number n of the job is `start + n * step`."""

    start: int
    step: int


class Block(TypedDict):
    """An upload that holds the job's items from number `start` on."""

    start: int
    count: int
    upload_id: str


@final
class Blocks(TypedDict):
    """The blocks that overlap a chunk, in order. If there are very many, only the first are listed."""

    blocks: list[Block]


class _AnyParent(TypedDict):
    job_id: str
    name: str | None
    task_type: str
    #: The parent's `result`, as the API gives it.
    result: Any


class Parent(_AnyParent, total=False):
    """One parent of a job."""

    #: A file with the frames of a python job's results, if its `result` does not quote them.
    path: str


class _AnyJob(TypedDict):
    #: Tells this job from the one before it.
    key: str
    #: The function's pickle.
    function: Inline | InFile
    #: The version of the Python that pickled the function.
    python_version: str
    max_result_bytes: int
    #: The environment variables that tell the function of its job.
    variables: dict[str, str]
    parents: list[Parent]


class Job(_AnyJob, total=False):
    """What is the same in every request for one job. An older worker gives none of these fields."""

    #: The upload id of a zip to import from.
    modules: str | None
    #: The function takes all of a chunk's items at once.
    batches: bool
    #: Results may be stored as runs.
    result_runs: bool
    #: What the interpreter's environment was built from, without any passwords.
    requirements: list[str]


class _AnyRequest(TypedDict):
    job: Job
    #: The folder that holds the job's files.
    files: str
    #: A range, blocks, or the frames of the chunk's first items. A job that runs once has none.
    items: ItemRange | Blocks | Inline | InFile | None
    start: int
    end: int
    time_limit_seconds: float
    attempt: int


class Request(_AnyRequest, total=False):
    """Asks an interpreter to run a chunk."""

    #: How another interpreter died on item `start`. With this, only the failure hooks are called.
    died: str


#: One line from the worker. `None` says that the running chunk's time is up, and has no reply.
Message = Request | None


class _AnyExceptionDetail(TypedDict):
    #: The name of the exception's class.
    type: str
    traceback: str
    #: The exception's pickle in base64, if it has a small one.
    pickle: str | None


class ExceptionDetail(_AnyExceptionDetail, total=False):
    """What the caller needs to raise an exception again."""

    #: The item's `repr`, cut short.
    item: str


class _Suspicion(TypedDict, total=False):
    #: The exception shows that a library, a program or disk space is missing on the worker.
    suspects_worker: bool


class Raised(_Suspicion):
    """An exception that was caught on a worker."""

    #: The exception in one line.
    message: str
    detail: ExceptionDetail


class Timed(TypedDict):
    """An item that took 10 ms or more."""

    index: int
    seconds: float
    #: The time of the quicker items between the last such item and this one.
    seconds_before: float


class Reply(TypedDict, total=False):
    """One line to the worker. An empty one says that the function is loaded and the first item starts."""

    #: The request has ended.
    is_last: bool
    #: The interpreter's modules or files have changed, so it ran nothing and must be replaced.
    is_stale: bool
    #: A slow item has finished, and the request goes on.
    timed: Timed
    #: What loading the function raised, or the item after the finished ones.
    error: Raised
    #: The result of a job that runs once, if JSON can say it briefly.
    value: Any


class Fetched(TypedDict, total=False):
    """The worker's answer to a request for an upload. It has one of these fields."""

    path: str
    error: str
