"""The items of a worker's request, as Python objects."""

import base64
import functools
import io
import itertools
import pickle
from collections.abc import Iterable, Iterator
from typing import Any

from . import _frames, _item_blocks
from ._batches import BatchOf
from ._chunk import Chunk
from ._item_blocks import PickledItems
from ._messages import Block, InFile, Inline, ItemRange, Request
from ._pickling import sources


def one_by_one(request: Request, chunk: Chunk) -> Iterable[tuple[int, Any]]:
    """Each item after its index. They may be only the chunk's first."""
    items = request["items"]
    indexes = range(request["start"], request["end"])
    if items is None:
        return ()
    if "step" in items:
        return zip(indexes, _numbers(items, indexes), strict=True)
    if "blocks" in items:
        parts = (_of_block(block, indexes, chunk) for block in items["blocks"])
        return itertools.chain.from_iterable(parts)
    return chunk.loading(_frames.read(io.BytesIO(read(items))))


def as_batches(request: Request) -> tuple[range, BatchOf]:
    """The indexes of the items that the request has, and a function that gives some of them."""
    items = request["items"]
    indexes = range(request["start"], request["end"])
    if items is None:
        raise ValueError("a job with batches needs items")
    if "step" in items:
        numbers = items
        return indexes, lambda start, end: list(_numbers(numbers, range(start, end)))
    if "blocks" in items:
        last = items["blocks"][-1]
        covered = range(indexes.start, min(indexes.stop, last["start"] + last["count"]))
        return covered, functools.partial(_batch_of_blocks, items["blocks"])
    pickles = dict(_frames.read(io.BytesIO(read(items))))
    return indexes[: len(pickles)], lambda start, end: [pickle.loads(pickles[it]) for it in range(start, end)]


def read(source: Inline | InFile) -> bytes:
    if "path" in source:
        with open(source["path"], "rb") as file:
            return file.read()
    return base64.b64decode(source["base64"])


def _numbers(items: ItemRange, indexes: range) -> Iterable[int]:
    first = items["start"] + indexes.start * items["step"]
    return itertools.islice(itertools.count(first, items["step"]), len(indexes))


def _of_block(block: Block, indexes: range, chunk: Chunk) -> Iterator[tuple[int, Any]]:
    first, part = _overlap(block, indexes)
    items = _load_block(block["upload_id"])
    if isinstance(items, PickledItems):
        return chunk.loading(enumerate(items[part], first))
    return enumerate(_item_blocks.rows(items, part.start, part.stop), first)


def _batch_of_blocks(blocks: list[Block], start: int, end: int) -> Any:
    listed: list[Any] = []
    arrays = []
    for block in blocks:
        _, part = _overlap(block, range(start, end))
        if part.start >= part.stop:
            continue
        items = _load_block(block["upload_id"])
        if isinstance(items, PickledItems):
            listed += map(pickle.loads, items[part])
        elif isinstance(items, list):
            listed += items[part]
        else:
            arrays.append(_item_blocks.rows(items, part.start, part.stop))
    return _item_blocks.join(arrays) if arrays else listed


def _overlap(block: Block, indexes: range) -> tuple[int, slice]:
    """The first of these indexes that the block has, and where in the block they are."""
    first = max(block["start"], indexes.start)
    end = min(block["start"] + block["count"], indexes.stop)
    return first, slice(first - block["start"], end - block["start"])


@functools.lru_cache(maxsize=2)
def _load_block(upload_id: str) -> Any:
    """The next chunk is often in the same block."""
    return pickle.loads(sources.read(upload_id))
