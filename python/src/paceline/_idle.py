"""Connections that stay open between requests."""

import contextlib
import http.client
import os
import select


class IdleConnections:
    """Threads may share one."""

    def __init__(self) -> None:
        #: By process and URL. A forked child must not use the connections of its parent.
        self._lists: dict[tuple[int, str], list[http.client.HTTPConnection]] = {}

    def take(self, url: str) -> http.client.HTTPConnection | None:
        """Takes a connection that is still open, if there is one."""
        connections = self._list_for(url)
        while True:
            # Another thread may take the last one, so there is no look before the pop.
            try:
                connection = connections.pop()
            except IndexError:
                return None
            # An idle connection that has something to read has been closed by the server.
            poll = select.poll()
            poll.register(connection.sock, select.POLLIN)
            if not poll.poll(0):
                return connection
            connection.close()

    def add(self, url: str, connection: http.client.HTTPConnection) -> None:
        self._list_for(url).append(connection)

    def close(self, url: str) -> None:
        _close_each(self._list_for(url))

    def close_all(self) -> None:
        for connections in list(self._lists.values()):
            _close_each(connections)

    def _list_for(self, url: str) -> list[http.client.HTTPConnection]:
        return self._lists.setdefault((os.getpid(), url), [])


def _close_each(connections: list[http.client.HTTPConnection]) -> None:
    # Another thread may take the last one, so there is no look before the pop.
    with contextlib.suppress(IndexError):
        while True:
            connections.pop().close()
