"""One value's pickle, in pieces that may each be stored apart."""

import io
import pickle
from typing import Any

from . import sources
from .sources import Piece

#: The pickles of the value's large parts and then its own, which all share one memo; and the memory of its
#: arrays.
Body = tuple[tuple[Piece, ...], tuple[Piece, ...]]


def load(body: Body, is_writable: bool = True) -> Any:
    pickles, arrays = body
    buffers = [sources.buffer(piece, is_writable) for piece in arrays]
    if len(pickles) == 1:
        return pickle.loads(sources.read(pickles[0]), buffers=buffers)
    unpickler = pickle.Unpickler(io.BytesIO(b"".join(map(sources.read, pickles))), buffers=buffers)
    for _ in pickles[:-1]:
        unpickler.load()
    return unpickler.load()
