"""Keeps one zip up to date for the whole process, and uploads it once for each client.

A worker starts a new interpreter for a new zip, and a model that the old one had loaded must load again. So
the zip changes only when it must.
"""

import threading
import time
import weakref
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import Future
from dataclasses import dataclass, field

from .. import _waiting
from .._files.upload import Uploader
from .._platform import call_in_forked_child
from .._transport import Transport
from .._warn import ShortList, warn
from .archive import Archive, is_log
from .contents import Contents, is_code
from .snapshot import Snapshot, top_level_of

#: The scheduler keeps an upload for a day after each offer.
_OFFER_AGAIN_AFTER_SECONDS = 3600
#: A package whose data changes more often than this, while no code does, is taken to hold output.
_MOST_DATA_CHANGES = 2
_NAMED_FILES = 10


class _Packer:
    """Decides when there is a new zip. Threads may share one."""

    def __init__(self) -> None:
        #: Serialises looks at the files. It is never held during a request.
        self._lock = threading.Lock()
        #: When the last finished look began.
        self._looked_at_ns = 0
        #: The latest snapshot, and a zip that is good for it. They are replaced together.
        self._state: tuple[Snapshot, Archive] | None = None
        #: How many zips in a row each package has caused by its data alone.
        self._data_changes: Counter[str] = Counter()
        #: The files and the packages that a warning has named.
        self._warned_of: set[str] = set()

    def look(self, imported: frozenset[str]) -> tuple[Archive, list[str]]:
        """Gives the zip for the files as they are now, and any warnings."""
        asked_at_ns = time.perf_counter_ns()
        with self._lock:
            if self._state is None:
                return self._pack(Snapshot(imported, None), [])
            snapshot, archive = self._state
            has_same_modules = imported <= snapshot.imported and snapshot.has_same_modules()
            # A look that another thread has begun while this one waited has seen all that this one would.
            if has_same_modules and self._looked_at_ns > asked_at_ns:
                return archive, []
            began_ns = time.perf_counter_ns()
            edited = archive.edited()
            found: tuple[Archive, list[str]] = (archive, [])
            if edited or not has_same_modules or not snapshot.has_same_files():
                found = self._update(Snapshot(imported | snapshot.imported, snapshot), archive, edited)
            self._looked_at_ns = began_ns
            return found

    def _update(self, snapshot: Snapshot, archive: Archive, edited: set[str]) -> tuple[Archive, list[str]]:
        changed = edited | _moved_or_gone(archive, snapshot.contents)
        added = {name for name in snapshot.contents.files.keys() - archive.files.keys() if not is_log(name)}
        if any(map(is_code, changed | added)):
            self._data_changes.clear()
            return self._pack(snapshot, [])

        self._data_changes.update({top_level_of(name) for name in changed | added})
        output = {name for name in changed | added if self._holds_output(top_level_of(name))}
        if changed or added - output:
            return self._pack(snapshot, self._warning_of_changes(changed & output))
        self._state = snapshot, archive
        return archive, self._warning_of_output(output) + self._warning_of(snapshot.contents.left_out)

    def _pack(self, snapshot: Snapshot, warnings: list[str]) -> tuple[Archive, list[str]]:
        archive = Archive(snapshot.contents)
        self._state = snapshot, archive
        return archive, warnings + self._warning_of(snapshot.contents.left_out | archive.left_out)

    def _holds_output(self, package: str) -> bool:
        return self._data_changes[package] > _MOST_DATA_CHANGES

    def _warning_of(self, left_out: dict[str, str]) -> list[str]:
        names = sorted(left_out.keys() - self._warned_of)
        self._warned_of.update(names)
        listed = _short_list(f"{name} ({left_out[name]})" for name in names)
        return [f"not sent with your modules: {listed}"] if listed else []

    def _warning_of_changes(self, names: set[str]) -> list[str]:
        names = names - self._warned_of
        self._warned_of.update(names)
        if not names:
            return []
        return [
            f"your modules are sent again whenever {_short_list(sorted(names))} changes, and workers then "
            "lose their globals; keep output outside your packages"
        ]

    def _warning_of_output(self, names: set[str]) -> list[str]:
        """There is one for each package, since each job may add another file."""
        names = {name for name in names if top_level_of(name) not in self._warned_of}
        self._warned_of.update(map(top_level_of, names))
        if not names:
            return []
        return [
            f"not sent with your modules: {_short_list(sorted(names))} and any later data files beside them. "
            "Files keep appearing there, so they are taken for output; if a job needs one, use files="
        ]


def _moved_or_gone(archive: Archive, contents: Contents) -> set[str]:
    return {
        name
        for name, sent in archive.files.items()
        if not is_log(name) and (name not in contents.files or contents.files[name].path != sent.path)
    }


def _short_list(phrases: Iterable[str]) -> ShortList:
    listed = ShortList(_NAMED_FILES)
    for phrase in phrases:
        listed.add(phrase)
    return listed


@dataclass
class _Upload:
    """A zip that is on its way to one client's scheduler, or is there."""

    sha256: str
    #: By the wall clock, which also runs while a laptop sleeps.
    started_at: float = field(default_factory=time.time)
    #: The upload id, or `None` if the upload has failed.
    outcome: "Future[str | None]" = field(default_factory=Future)
    upload_id: str | None = None

    def serves(self, archive: Archive) -> bool:
        is_fresh = abs(time.time() - self.started_at) < _OFFER_AGAIN_AFTER_SECONDS
        return is_fresh and self.sha256 == archive.content.sha256


_packer = _Packer()
_uploads: "weakref.WeakKeyDictionary[Transport, _Upload]" = weakref.WeakKeyDictionary()


def upload(transport: Transport, imported: Iterable[str]) -> str:
    names = frozenset(imported)
    archive, warnings = _waiting.off_loop(lambda: _packer.look(names))
    for warning in warnings:
        warn(warning)

    earlier = _uploads.get(transport)
    if earlier is not None and earlier.serves(archive):
        upload_id = earlier.upload_id or _waiting.result_of(earlier.outcome)
        if upload_id is not None:
            return upload_id
    return _send(transport, archive)


def forget(transport: Transport) -> None:
    _uploads.pop(transport, None)


def _send(transport: Transport, archive: Archive) -> str:
    """Other threads wait for this upload. Two may still start at once, and then both get the same id."""
    started = _Upload(archive.content.sha256)
    # A running future cannot be canceled by one of those that wait for it.
    started.outcome.set_running_or_notify_cancel()
    _uploads[transport] = started
    try:
        [upload_id] = Uploader(transport, keep=True).upload([archive.content])
        started.upload_id = upload_id
        return upload_id
    finally:
        started.outcome.set_result(started.upload_id)


def _start_afresh() -> None:
    """A forked child has none of the threads that may hold the lock, or be in an upload."""
    global _packer
    _packer = _Packer()
    _uploads.clear()


call_in_forked_child(_start_afresh)
