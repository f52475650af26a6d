"""The items of a map, whether they come with the job or are added to it later."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from ._encoder import Encoder
from ._handle import Handle, as_argument
from ._item_blocks import Zipped

if TYPE_CHECKING:
    from ._pickling.packer import Packed

SEQUENCES = (list, tuple, range)


def joined(iterables: Sequence[Iterable[Any]]) -> Iterable[Any]:
    """The items of a map. With several iterables, each item is a tuple."""
    if len(iterables) == 1:
        return iterables[0]
    sequences: list[Any] = [items for items in iterables if type(items) in SEQUENCES]
    return Zipped(sequences) if len(sequences) == len(iterables) else zip(*iterables, strict=False)


def pack_item(encoder: Encoder, is_spread: bool, item: Any, index: int) -> Packed:
    sent = as_argument(item)
    if is_spread and Handle in map(type, item):
        sent = tuple(map(as_argument, item))
    return encoder.pack(sent, lambda: f"the item {reprlib.repr(item)} (index {index})")
