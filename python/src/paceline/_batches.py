"""Calls the function of `map_batches`. A chunk is one batch, unless that fails.

A batch that raises is halved until the item at fault is alone, so that the others do not fail with it. One
that runs out of memory is halved too, and later batches are no larger than the one that fitted.
"""

import gc
import sys
from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any

from ._call import finish
from ._chunk import Chunk
from ._context import MISSING, Context

#: Gives the items from one index to another, as a new list or array.
BatchOf = Callable[[int, int], Any]


class _WrongResults(ValueError):
    """The function does not keep to its contract, which no smaller batch would mend."""


class Batches:
    """What an interpreter has learnt of one job's function."""

    def __init__(self, function: Callable[[Any], Any], context: Context) -> None:
        self._function = function
        self._context = context
        self._most_items = sys.maxsize
        self._breach: str | None = None
        self._has_told_of_halving = False

    def run(self, chunk: Chunk, batch_of: BatchOf, items: range, is_time_up: Callable[[], bool]) -> None:
        start = items.start
        while start < items.stop:
            end = min(items.stop, start + self._most_items)
            self._run_or_halve(chunk, batch_of, start, end)
            start = end
            if is_time_up():
                return

    def _run_or_halve(self, chunk: Chunk, batch_of: BatchOf, start: int, end: int) -> None:
        if self._breach:
            raise ValueError(self._breach)
        count = end - start
        self._context.index = start
        chunk.item = MISSING
        if count > self._most_items:
            cause = None
        else:
            try:
                batch = batch_of(start, end)
                if count == 1 and isinstance(batch, list):
                    chunk.item = batch[0]
                labels = batch.index if hasattr(batch, "iloc") else None
                results = _as_list(_in_order_of(labels, finish(self._function(batch))), count)
            except _WrongResults as breach:
                self._breach = str(breach)
                raise ValueError(self._breach) from None
            except Exception as error:
                if count == 1:
                    chunk.item = batch_of(start, end) if chunk.item is MISSING else chunk.item
                    raise
                cause = self._learn_from(error, count)
            else:
                chunk.store_all(start, results)
                return
        # The failed call's frames may hold its memory.
        batch = None
        gc.collect()
        middle = start + (count + 1) // 2
        self._run_or_halve(chunk, batch_of, start, middle)
        self._run_or_halve(chunk, batch_of, middle, end)
        if cause and not self._has_told_of_halving:
            self._has_told_of_halving = True
            print(f"paceline: a batch of {count} raised {cause}, and its halves did not", file=sys.stderr)

    def _learn_from(self, error: Exception, count: int) -> str | None:
        """Gives the error in a few words, unless it is a lack of memory."""
        if not _is_out_of_memory(error):
            return f"{type(error).__name__}: {str(error)[:200]}"
        self._most_items = min(self._most_items, (count + 1) // 2)
        return None


def _is_out_of_memory(error: Exception) -> bool:
    """PyTorch, TensorFlow, JAX and CuPy each have an error of their own for a full GPU."""
    text = f"{type(error).__name__} {error}".lower().replace(" ", "").replace("_", "")
    return isinstance(error, MemoryError) or "outofmemory" in text or "resourceexhausted" in text


def _in_order_of(labels: Any, returned: Any) -> Any:
    """A pandas Series that has its batch's labels in another order is matched by label, as pandas does."""
    if labels is None or not hasattr(returned, "iloc") or len(returned) != len(labels):
        return returned
    found = returned.index
    # This is the index that a new Series gets, which says nothing of the batch's rows.
    is_default = type(found).__name__ == "RangeIndex" and (found.start, found.step) == (0, 1)
    if is_default or found.equals(labels) or found.nlevels != labels.nlevels or not found.isin(labels).all():
        return returned
    if not (labels.is_unique and found.is_unique):
        raise _WrongResults(
            "the function of map_batches returned its rows in another order, and their labels repeat; "
            "keep the order, or give the table a unique index"
        )
    return returned.reindex(labels)


def _as_list(returned: Any, count: int) -> list[Any]:
    is_table = hasattr(returned, "columns")
    if is_table or isinstance(returned, str | bytes | Mapping | Set) or not isinstance(returned, Iterable):
        kind = type(returned).__name__
        raise _WrongResults(f"the function of map_batches must return a list or an array, and not a {kind}")
    results = list(returned)
    if len(results) != count:
        raise _WrongResults(f"the function of map_batches returned {len(results)} results for {count} items")
    if hasattr(returned, "untyped_storage"):
        # A row of a PyTorch tensor is pickled with all the other rows.
        return [row.clone() for row in results]
    return results
