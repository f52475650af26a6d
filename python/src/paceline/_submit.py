"""Turns tasks, graphs and maps into the bodies of requests."""

import base64
import reprlib
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from . import _frames
from ._options import INLINE_FUNCTION_BYTES, Encoder, listed
from ._tasks import Graph, Task, TaskFunction, name_of

_INLINE_ITEM_BYTES = 1 << 20
_INLINE_PIPELINE_BYTES = 16 << 20
_LARGEST_NUMBER = 10**15
_BLOCK_ITEMS = 1024


def pipeline(
    encoder: Encoder, graph: Graph, shared: Mapping[str, Any]
) -> tuple[list[dict[str, Any]], list[str]]:
    """The graph's jobs, and the names of its last ones. `shared` are options on top of each task's own."""
    names = graph.names()
    inline_bytes = min(INLINE_FUNCTION_BYTES, _INLINE_PIPELINE_BYTES // max(len(names), 1))
    jobs = [_job(encoder, each, names, shared, inline_bytes) for each in names]
    return jobs, [names[last] for last in graph.lasts]


def _job(
    encoder: Encoder, task: Task[Any], names: Mapping[Any, str], shared: Mapping[str, Any], inline_bytes: int
) -> dict[str, Any]:
    name = names[task]
    options = {**task.fields, **shared, "name": name, "xcom_push": None}
    is_first = not any(isinstance(parent, Task) for parent in task.parents)
    outside = listed(shared.get("depends_on", ())) if is_first else []
    if any(isinstance(parent, Graph | TaskFunction) for parent in outside):
        raise TypeError("here, depends_on takes jobs or their ids; put a task first with `parent >> child`")
    options["depends_on"] = [*(names.get(parent, parent) for parent in task.parents), *outside]
    if task.function is None:
        return encoder.fields(options)
    call = _frames.pack(
        task.call(name, shared.get("xcom_push"), bool(outside)),
        lambda: f"the function of {name}, or one of its arguments,",
    )
    return encoder.python_job(call, name_of(task.function), options, inline_bytes)


def map_job(
    encoder: Encoder,
    function: Callable[..., Any],
    items: Iterable[Any],
    name: str,
    options: Mapping[str, Any],
) -> dict[str, Any]:
    """A `range` travels as its bounds. Other items are pickled one by one."""
    job = encoder.python_job(_frames.pack(function, lambda: f"the function {name}"), name, options)
    if (
        isinstance(items, range)
        and max(map(abs, (items.start, items.stop, items.step))) <= _LARGEST_NUMBER // 2
    ):
        return {**job, "range": {"start": items.start, "step": items.step, "count": len(items)}}
    frames = _blocks_of(items) if type(items) is list else _frames_of(items, 0)
    return {**job, "items": framed(encoder, frames)}


def _blocks_of(items: list[Any]) -> Iterator[bytes]:
    for first in range(0, len(items), _BLOCK_ITEMS):
        block = items[first : first + _BLOCK_ITEMS]
        frames = _frames.of_numbers(block, first)
        yield from [frames] if frames else _frames_of(block, first)


def _frames_of(items: Iterable[Any], first_index: int) -> Iterator[bytes]:
    def what() -> str:
        return f"the item {reprlib.repr(item)} (index {index})"

    pack, heading = _frames.pack, _frames.HEADING.pack
    for index, item in enumerate(items, first_index):
        packed = pack(item, what)
        yield heading(index, len(packed)) + packed


def framed(encoder: Encoder, frames: Iterable[bytes]) -> dict[str, str]:
    with tempfile.SpooledTemporaryFile(4 * _INLINE_ITEM_BYTES) as spool:
        block = bytearray()
        for frame in frames:
            block += frame
            if len(block) > _INLINE_ITEM_BYTES:
                spool.write(block)
                block.clear()
        if not spool.tell():
            return {"base64": base64.b64encode(block).decode()}
        spool.write(block)
        return encoder.upload(spool)
