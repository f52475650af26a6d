"""Turns a map into the body of a request."""

from __future__ import annotations

import functools
import itertools
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from . import _call, _frames, _item_blocks
from ._encoder import Encoder
from ._errors import PacelineError
from ._files.job_files import inline
from ._handle import with_arguments
from ._item_blocks import Block
from ._map_items import SEQUENCES, joined, pack_item
from ._paths import writing_to
from ._tasks import TaskFunction, name_of

if TYPE_CHECKING:
    from ._pickling.packer import Packed

#: The most that goes in a request's body of a map's items.
_INLINE_ITEM_BYTES = 1 << 20
#: A range within this distance of zero has no more items than the scheduler takes.
_LARGEST_BOUND = 10**15 // 2
#: This much of a map's blocks is uploaded at once.
_UPLOADED_AT_ONCE_BYTES = 16 << 20


class MapRequest:
    """A function or items that are left out are not sent, so a job with `like` keeps the earlier job's."""

    def __init__(
        self,
        function: Callable[..., Any] | None,
        iterables: Sequence[Iterable[Any]],
        options: Mapping[str, Any],
        batches: bool = False,
    ) -> None:
        if function is None and not options.get("like"):
            raise TypeError("map needs a function, or like= to take that of an earlier job")
        if not (iterables or options.get("like") or options.get("open")):
            raise TypeError("map needs something to map over")
        if len(iterables) > 1 and isinstance(iterables[-1], int):
            raise TypeError("map takes no chunksize, since it sizes its own chunks; leave it out")
        self.options = dict(options)
        if isinstance(function, TaskFunction):
            self.options = {**function.fields, **options}
            function = function.function
        self.options["xcom_push"] = None
        self._name = name_of(function)
        self._batches = batches
        self._is_spread = len(iterables) > 1
        self._function = function
        if function is not None and self._is_spread:
            self._function = _call.spreading(with_arguments(function))
        #: Whether no code of the user's runs while the items are read.
        self._is_at_rest = all(type(items) in (*SEQUENCES, itertools.repeat) for items in iterables)
        self._values: set[str] = set()
        self.items = joined(iterables) if iterables else None

    def body(self, encoder: Encoder) -> dict[str, Any]:
        items = {} if self.items is None else self._item_fields(encoder, self.items)
        return {**self._job(encoder, self.options), **items}

    def open_body(self, encoder: Encoder) -> dict[str, Any]:
        """A job that has no items yet."""
        return self._job(encoder, {**self.options, "open": True})

    def item_packer(self, encoder: Encoder) -> Callable[[Any, int], Packed]:
        return functools.partial(pack_item, encoder, self._is_spread)

    def _job(self, encoder: Encoder, options: Mapping[str, Any]) -> dict[str, Any]:
        if self._function is None:
            job = encoder.python_job_without_function(options, self._values)
        else:
            job = encoder.python_job(self._function, self._name, options, values=self._values)
            if encoder.writer.is_scheduler_new and (self._batches or "like" in job):
                job["batches"] = self._batches
        encoder.warn_of_files_left_out()
        return job

    def _item_fields(self, encoder: Encoder, items: Iterable[Any]) -> dict[str, Any]:
        """A `range` travels as its bounds, many plain values in blocks, and other items one by one."""
        encoder.assume_unchanged(self._is_at_rest)
        pack_one = self.item_packer(encoder)

        def pack(item: Any, index: int) -> bytes:
            packed = pack_one(item, index)
            self._values |= packed.values
            return packed.pickled

        if self._batches and not encoder.writer.is_scheduler_new:
            raise PacelineError("map_batches needs a newer scheduler; upgrade it")
        if self.options.get("open"):
            return {"items": inline(b"".join(_frames.of_pickles(map(pack, items, itertools.count()))))}
        if (
            isinstance(items, range)
            and max(map(abs, (items.start, items.stop, items.step))) <= _LARGEST_BOUND
        ):
            return {"range": {"start": items.start, "step": items.step, "count": len(items)}}
        if self._batches and _item_blocks.is_array(items):
            return _blocks_field(encoder, _item_blocks.of_array(items, pack))
        if self._batches or (encoder.writer.refers and _item_blocks.is_worth_it(items)):
            return _blocks_field(encoder, _item_blocks.of_items(items, pack))
        return {"items": items_field(encoder, _frames.of_pickles(map(pack, items, itertools.count())))}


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


def _blocks_field(encoder: Encoder, blocks: Iterable[Block]) -> dict[str, Any]:
    listed = []
    for some in _few_at_a_time(blocks):
        upload_ids = encoder.writer.store.upload_all([block.pickled for block in some])
        for block, upload_id in zip(some, upload_ids, strict=True):
            listed.append({"count": block.size, "upload_id": upload_id})
    return {"item_blocks": listed} if listed else {"items": inline(b"")}


def _few_at_a_time(blocks: Iterable[Block]) -> Iterator[list[Block]]:
    some = []
    size = 0
    for block in blocks:
        some.append(block)
        size += len(block.pickled)
        if size >= _UPLOADED_AT_ONCE_BYTES:
            yield some
            some = []
            size = 0
    if some:
        yield some
