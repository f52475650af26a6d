"""Connections that stay open between requests."""

import contextlib
import os

from .connection import Connection


class Pool:
    """Threads and event loops may share one."""

    def __init__(self) -> None:
        #: By process and URL. A forked child must not use the connections of its parent.
        self._idle: dict[tuple[int, str], list[Connection]] = {}

    def take(self, url: str) -> Connection | None:
        """Takes a connection that is still open, if there is one."""
        connections = self._idle_for(url)
        while True:
            # Another thread may take the last one, so there is no look before the pop.
            try:
                connection = connections.pop()
            except IndexError:
                return None
            # An idle connection that has something to read has been closed by the server.
            if not connection.link.has_something_to_read():
                return connection
            connection.link.close()

    def give_back(self, url: str, connection: Connection) -> None:
        """Keeps the connection if it can carry another request, and closes it otherwise."""
        if connection.prepare_next_request():
            self._idle_for(url).append(connection)
        else:
            connection.link.close()

    def close(self, url: str) -> None:
        _close_each(self._idle_for(url))

    def close_all(self) -> None:
        for connections in list(self._idle.values()):
            _close_each(connections)

    def _idle_for(self, url: str) -> list[Connection]:
        return self._idle.setdefault((os.getpid(), url), [])


def _close_each(connections: list[Connection]) -> None:
    # Another thread may take the last one, so there is no look before the pop.
    with contextlib.suppress(IndexError):
        while True:
            connections.pop().link.close()
