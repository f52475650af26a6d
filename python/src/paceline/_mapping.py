"""A map whose results the caller waits for: `map`, `imap`, `imap_unordered` and `map_batches`."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence, Sized
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from . import _fleet_features, _options, _waiting
from ._base_client import BaseClient
from ._encoder import Encoder
from ._map_request import MapRequest
from ._progress import progress_bar
from ._result_reader import Failed, ResultReader
from ._tasks import name_of
from ._transport import new_id

if TYPE_CHECKING:
    from ._feeder import Feeder


@dataclass
class Map:
    client: BaseClient
    function: Callable[..., Any]
    iterables: tuple[Iterable[Any], ...]
    options: dict[str, Any]
    progress: bool | None
    return_exceptions: bool
    in_order: bool = True
    batches: bool = False

    def __post_init__(self) -> None:
        _options.check(self.options)
        if self.return_exceptions and "max_failures" not in self.options:
            if self.options.get("keep_going") is False:
                raise TypeError("return_exceptions=True needs the job to keep going; leave keep_going out")
            self.options["keep_going"] = True
        self._was_named = "job_id" in self.options
        self._job = self.client.job(self.options.get("job_id") or new_id())
        self.options["job_id"] = self._job.job_id
        self._feeder: Feeder | None = None

    def as_list(self) -> list[Any]:
        """With `keep_going`, the first failure is raised when all items have run."""
        results: list[Any] = []
        errors = []
        for block in self._blocks(is_lazy=False):
            if not isinstance(block, Failed):
                results += block
            elif self.return_exceptions:
                results.append(block.error)
            else:
                errors.append(block.error)
        if errors:
            raise errors[0]
        return results

    def as_generator(self) -> Generator[Any, None, None]:
        """The job is submitted at once, so that it runs before any result is asked for."""
        results = self._each_result()
        next(results)
        keeps_going = (
            self.options.get("keep_going") or "max_failures" in self.options or "like" in self.options
        )
        return _GoesOnAfterFailures(results) if keeps_going and not self.return_exceptions else results

    def _each_result(self) -> Generator[Any, None, None]:
        blocks = self._blocks(is_lazy=True)
        try:
            yield next(blocks)
            for block in blocks:
                if not isinstance(block, Failed):
                    yield from block
                elif self.return_exceptions:
                    yield block.error
                else:
                    if self._feeder is None:
                        # A caller that stops at the error would cancel the items that are to keep going.
                        self._job.wait()
                    yield block
        finally:
            blocks.close()

    def _blocks(self, is_lazy: bool) -> Generator[list[Any] | Failed, None, None]:
        """Its first step submits the job. From then on any way out cancels it, unless it was there before."""
        was_there = self._was_named and self._job.exists()
        try:
            self._submit(is_lazy and not was_there)
            yield []
            with progress_bar(name_of(self.function), self.progress) as show:
                yield from self._read(show)
        except BaseException as error:
            if not was_there and getattr(error, "code", None) != "conflict":
                self._job.abandon()
            _attach_item(error, self.iterables)
            raise
        finally:
            if self._feeder:
                self._feeder.stop()

    def _submit(self, is_lazy: bool) -> None:
        transport = self.client._transport
        is_fed = is_lazy and _must_be_fed(self.iterables, self.options)
        is_fed = is_fed and _fleet_features.of(transport).is_scheduler_new
        request = MapRequest(self.function, self.iterables, self.options, self.batches)
        encoder = Encoder(transport, request.options)
        if is_fed and request.items is not None:
            from ._feeder import Feeder

            items = iter(request.items)
            self._job = self.client._create(request.open_body(encoder))
            self._feeder = Feeder(transport, self._job.job_id, items, request.item_packer(encoder))
        else:
            self._job = self.client._create(_waiting.off_loop(lambda: request.body(encoder)))
        self._job._show_prints(request.options)

    def _read(self, show: Callable[[dict[str, Any]], None] | None) -> Iterator[list[Any] | Failed]:
        feeder = self._feeder

        def on_status(status: dict[str, Any]) -> None:
            if show:
                show(status)
            # If the job has ended, that is why its items were refused, and its own error says more.
            if feeder and feeder.is_broken and feeder.error and not self._job.done():
                raise feeder.error

        wants_status = show or feeder
        reader = ResultReader(self._job, on_status if wants_status else None, self.in_order)
        count = 0
        for block in reader.blocks():
            if isinstance(block, Failed):
                _attach_item(block.error, self.iterables)
            yield block
            count += 1 if isinstance(block, Failed) else len(block)
            if feeder:
                feeder.note_results(count)
        if feeder and feeder.error:
            raise feeder.error


class _GoesOnAfterFailures(Generator[Any, None, None]):
    """Raises a failed item's exception in its turn.

    As with a process pool, the next call gives the next result.
    """

    def __init__(self, results: Generator[Any, None, None]) -> None:
        self._results = results

    def send(self, value: None) -> Any:
        result = next(self._results)
        if type(result) is Failed:
            raise result.error
        return result

    def throw(self, *error: Any) -> Any:
        return self._results.throw(*error)


def _must_be_fed(iterables: tuple[Iterable[Any], ...], options: dict[str, Any]) -> bool:
    """Whether the items may be slow to come, or endless."""
    if "like" in options or not iterables:
        return False
    # Only its own thread may read a cursor of SQLite's.
    cursor = getattr(sys.modules.get("sqlite3"), "Cursor", ())
    if any(isinstance(items, cursor) for items in iterables):
        return False
    are_sized = [isinstance(items, Sized) for items in iterables]
    are_instant = [isinstance(items, Sized | itertools.repeat | itertools.count) for items in iterables]
    return not (any(are_sized) and all(are_instant))


def _attach_item(error: BaseException, iterables: tuple[Iterable[Any], ...]) -> None:
    """Replaces the `repr` of a failed item by the item itself, where the caller still has that."""
    index = getattr(error, "paceline_index", None)
    sequences = [items for items in iterables if isinstance(items, Sequence)]
    if index is None or not iterables or len(sequences) < len(iterables):
        return
    arguments = tuple(items[index] for items in sequences)
    vars(error)["paceline_item"] = arguments if len(arguments) > 1 else arguments[0]
