"""The progress bar of a map."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

from ._escapes import one_line

ShowStatus = Callable[[dict[str, Any]], None]


@contextlib.contextmanager
def progress_bar(name: str, is_wanted: bool | None) -> Iterator[ShowStatus | None]:
    """Gives a function that shows a job's status. By default there is one on a terminal and in a notebook."""
    if is_wanted is None:
        is_wanted = sys.stderr.isatty() or "ipykernel" in sys.modules
    if not is_wanted:
        yield None
        return
    from tqdm.auto import tqdm

    with tqdm(desc=one_line(name), unit=" items", unit_scale=True, smoothing=0.05, miniters=0) as bar:

        def show(status: dict[str, Any]) -> None:
            bar.total = status["items_total"]
            bar.set_postfix_str(one_line(_remark(status)), refresh=False)
            bar.update(status["items_done"] - bar.n)

        yield show


def _remark(status: dict[str, Any]) -> str:
    """What holds the job up, if anything does. An older scheduler gives only `waiting_reason`."""
    if stuck_items := status.get("stuck_items"):
        oldest = stuck_items[0]
        return f"item {oldest['index']} has run for {oldest['seconds']:.0f} s on {oldest['worker_name']}"
    return status["waiting_reason"] or status.get("idle_reason") or ""
