"""The options of a job."""

import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from types import ModuleType
from typing import Any, TypedDict

#: A pickled function runs only on the version of Python that pickled it.
PYTHON_VERSION = f"{sys.version_info.major}.{sys.version_info.minor}"

_COMMAND_FIELDS = ("product", "columns", "ok_exit_codes", "reuse")
#: The options that the package turns into a python job's function and fields.
PYTHON_ONLY = ("initializer", "initargs", "requirements", "show_prints")

FileSource = str | bytes | os.PathLike[str] | os.PathLike[bytes] | ModuleType


class Resources(TypedDict, total=False):
    """What one running item needs."""

    #: 1 by default.
    cpus: int
    #: Bytes, or text such as `"700MiB"` or `"4G"`. Without it, the need is learnt from the items' peaks.
    memory: int | str
    #: A whole number, or a fraction of one GPU.
    gpus: float


class Options(TypedDict, total=False):
    """What `@task`, `map` and an executor take. The names are those of the API's fields."""

    name: str
    job_id: str
    #: Another name for `job_id`.
    task_id: str
    #: Only for the admin: create the job as this user.
    user: str
    #: 1 to 6, or `very_low`, `low`, `normal`, `high`, `very_high`, `critical`.
    priority: int | str
    max_retries: int
    timeout_seconds: float
    #: Fail the job when it could run, but has finished no item for this long.
    stall_timeout_seconds: float
    #: Tasks, jobs or job ids.
    depends_on: Sequence[Any]
    execute_after: datetime | str
    labels: Sequence[str]
    #: What one running item needs. A list gives alternatives, such as `[{"gpus": 1}, {"cpus": 8}]`.
    resources: Resources | Sequence[Resources]
    #: The most chunks that run at once, over the whole fleet.
    max_running: int
    #: The most items that start in a second, over the whole fleet.
    max_starts_per_second: float
    min_workers: int
    target_chunk_seconds: float
    #: Paths or modules to send; or, as in the API, contents by name.
    files: Sequence[FileSource] | Mapping[str, Any]
    env: Mapping[str, str]
    #: The libraries to install for the job: a list as pip takes it, the path of a requirements.txt,
    #: `"script"` for the script's own PEP 723 block, or `"imported"` for your own versions of what the
    #: function imports.
    requirements: Sequence[str] | str | os.PathLike[str]
    #: Is called with `initargs` once in each interpreter, before its first item, as in a process pool.
    initializer: Callable[..., object] | None
    initargs: Iterable[Any]
    #: Whether what the function prints is shown here, while you wait for it. It is by default.
    show_prints: bool
    speculate: bool
    keep_going: bool
    #: Keep going until this many items have failed: a count, or text such as `"5%"`.
    max_failures: int | str
    #: A job, or its id, to start from. Its options, files and `env` hold unless they are given again.
    like: Any
    #: For `submit_map`: more items may be added, until the job is closed.
    open: bool
    max_chunk_items: int
    max_result_bytes: int
    #: For a task: push its return value under this key or, with `True`, under its name.
    xcom_push: bool | str


def check(options: Any, may_be_open: bool = False) -> None:
    """Raises `TypeError` for a name that is not an option. A `task_id` becomes the `job_id`."""
    if "task_id" in options:
        task_id = options.pop("task_id")
        if options.setdefault("job_id", task_id) != task_id:
            raise TypeError("task_id and job_id name the same thing; give one of them")
    if options.get("open") and not may_be_open:
        raise TypeError("nothing could close this job; open=True is for submit_map and create_job")
    unknown = options.keys() - Options.__annotations__.keys()
    if not unknown:
        return
    from difflib import get_close_matches

    name = unknown.pop()
    if name in _COMMAND_FIELDS:
        raise TypeError(f'{name!r} is only for a command job, as in create_job("command", {name}=...)')
    [nearest] = get_close_matches(name, Options.__annotations__, n=1, cutoff=0)
    raise TypeError(f"{name!r} is not an option; did you mean {nearest!r}?")


def listed(given: Any) -> list[Any]:
    """A list, whose brackets may be left out around one element."""
    if isinstance(given, Iterable) and not isinstance(given, str | bytes):
        return list(given)
    return [given]
