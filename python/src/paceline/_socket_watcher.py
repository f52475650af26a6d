"""Watches sockets in one thread, for an event loop that cannot. The default loop on Windows is such a one."""

import contextlib
import functools
import os
import select
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from typing import NamedTuple

#: On Windows, one `select` takes at most 512 sockets.
_SOCKETS_AT_ONCE = 500
#: With more sockets than that, each group is watched for this long in its turn.
_TURN_SECONDS = 0.005


class _Watch(NamedTuple):
    descriptor: int
    is_for_writing: bool
    #: Is done when the socket is ready.
    ready: Future[None]


@contextlib.contextmanager
def watching(descriptor: int, is_for_writing: bool) -> Iterator[Future[None]]:
    """Gives a future that is done when the socket is ready."""
    watcher = _watcher(os.getpid())
    watch = _Watch(descriptor, is_for_writing, Future())
    watcher.add(watch)
    try:
        yield watch.ready
    finally:
        watcher.remove(watch)


class _Watcher:
    def __init__(self) -> None:
        #: Guards `_watches`.
        self._lock = threading.Lock()
        self._watches: set[_Watch] = set()
        #: A byte on this pair of sockets makes the thread look at `_watches` again.
        self._wake_receiver, self._wake_sender = socket.socketpair()
        self._wake_sender.setblocking(False)
        threading.Thread(target=self._run, name="paceline-sockets", daemon=True).start()

    def add(self, watch: _Watch) -> None:
        with self._lock:
            self._watches.add(watch)
        self._wake_thread()

    def remove(self, watch: _Watch) -> None:
        if self._take(watch):
            self._wake_thread()

    def _take(self, watch: _Watch) -> bool:
        """Gives whether the watch was still there."""
        with self._lock:
            was_there = watch in self._watches
            self._watches.discard(watch)
        return was_there

    def _wake_thread(self) -> None:
        # If the pair is full, the thread is about to wake anyway.
        with contextlib.suppress(BlockingIOError):
            self._wake_sender.send(b"\0")

    def _run(self) -> None:
        while True:
            with self._lock:
                watches = list(self._watches)
            if len(watches) <= _SOCKETS_AT_ONCE:
                self._watch_group(watches, None)
                continue
            for start in range(0, len(watches), _SOCKETS_AT_ONCE):
                self._watch_group(watches[start : start + _SOCKETS_AT_ONCE], _TURN_SECONDS)

    def _watch_group(self, watches: list[_Watch], timeout: float | None) -> None:
        try:
            ready = self._select(watches, timeout)
        except OSError:
            # One of the sockets has been closed, and the error does not say which.
            ready = [watch for watch in watches if self._is_ready_or_closed(watch)]
        for watch in ready:
            if self._take(watch):
                watch.ready.set_result(None)

    def _is_ready_or_closed(self, watch: _Watch) -> bool:
        try:
            return bool(self._select([watch], 0))
        except OSError:
            return True

    def _select(self, watches: list[_Watch], timeout: float | None) -> list[_Watch]:
        """Gives the watches whose sockets are ready."""
        wake = self._wake_receiver.fileno()
        readers = [watch.descriptor for watch in watches if not watch.is_for_writing]
        writers = [watch.descriptor for watch in watches if watch.is_for_writing]
        # Windows tells of a failed connection in the third list alone.
        readable, writable, failed = select.select([wake, *readers], writers, writers, timeout)
        if wake in readable:
            self._wake_receiver.recv(4096)
        can_read = set(readable)
        can_write = {*writable, *failed}
        return [
            each for each in watches if each.descriptor in (can_write if each.is_for_writing else can_read)
        ]


@functools.cache
def _watcher(_process_id: int) -> _Watcher:
    """A forked child lacks its parent's threads, so each process has its own."""
    return _Watcher()
