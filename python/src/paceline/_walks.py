"""The listing and the directories of a walk."""

import base64
import json
import os
from collections.abc import Iterator, Mapping
from typing import Any

from ._download import Download
from ._errors import IncompleteWalk

WalkPath = str | bytes | os.PathLike[str] | os.PathLike[bytes]


def path_query(path: WalkPath | None) -> dict[str, str]:
    """Names a directory of a walk, even one whose name is not UTF-8."""
    if path is None:
        return {}
    exact = os.fsencode(path)
    try:
        return {"path": exact.decode()}
    except UnicodeDecodeError:
        return {"path_base64": base64.b64encode(exact).decode()}


def rows(download: Download) -> Iterator[dict[str, Any]]:
    """The rows of a table in JSON Lines. A path that is not UTF-8 becomes a `str` as in `os.listdir`."""
    with download.open() as lines:
        for line in lines:
            row = json.loads(line)
            if not isinstance(row["path"], str):
                row["path"] = base64.b64decode(row["path"]["base64"]).decode(errors="surrogateescape")
            yield row


def is_listing(format: str | None, query: Mapping[str, Any]) -> bool:
    """Whether this would be the listing, if the job were a walk."""
    table = query.get("table")
    return table == "listing" or (table is None and format in ("csv", "jsonl"))


def check_listing(status: Mapping[str, Any], output: bytes | None = None) -> None:
    """Raises `IncompleteWalk` if the job is a walk whose listing may lack entries."""
    if status["task_type"] != "walk" or status["params"].get("ignore_errors"):
        return
    report = status["result"] or status["partial_result"] or {}
    # An earlier release does not count the listing's errors apart.
    errors = report.get("listing_errors", report.get("errors"))
    if errors:
        first = report["error_list"][0]
        raise IncompleteWalk(
            f"the listing of job {status['job_id']} is incomplete: {errors} of the entries could not "
            f"be read. The walk's first error is {first['path']}: {first['error']}. "
            "A walk with ignore_errors=True accepts that",
            output,
        )
