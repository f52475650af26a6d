"""HTTP by `http.client`, for a task on a worker whose Python has nothing installed."""

import contextlib
import http.client
import io
from collections.abc import Iterator
from typing import Any

from .link import Link
from .message import Body, Head, StreamedBody

_BLOCK_BYTES = 128 << 10


class HttpClient:
    """A `Library`."""

    def __init__(self, link: Link) -> None:
        self._socket = _Socket(link)
        # It never connects by itself, so it needs no host.
        self._client = http.client.HTTPConnection("")
        self._client.auto_open = False
        self._client.sock = self._socket
        self._response: http.client.HTTPResponse | None = None

    def send(self, method: str, target: str, headers: dict[str, str], body: Body) -> None:
        content = body.blocks if isinstance(body, StreamedBody) else body
        self._client.request(method, target, content, headers)

    def receive_head(self) -> Head:
        with _as_connection_errors():
            self._response = self._client.getresponse()
        # `http.client` takes headers that break off for whole ones.
        if self._socket.has_ended:
            raise ConnectionError("the connection was closed before the reply's end")
        fields = self._response.getheaders()
        headers = {name.lower().encode(): value.encode("latin-1") for name, value in fields}
        return Head(self._response.status, headers)

    def receive_block(self) -> bytes:
        assert self._response is not None
        with _as_connection_errors():
            block = self._response.read1(_BLOCK_BYTES)
        if not block and self._response.length:
            raise ConnectionError("the connection was closed before the reply's end")
        return block

    def prepare_next_request(self) -> bool:
        assert self._response is not None
        is_read = self._response.isclosed() or self._response.length == 0
        self._response.close()
        return is_read and not (self._response.will_close or self._socket.has_ended)


@contextlib.contextmanager
def _as_connection_errors() -> Iterator[None]:
    try:
        yield
    except http.client.HTTPException as error:
        raise ConnectionError(f"the reply broke off, or is not HTTP: {repr(error)[:100]}") from error


class _Socket(io.RawIOBase):
    """What `http.client` needs of a socket."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._unread = memoryview(b"")
        #: Whether a read has found that the other end has closed.
        self.has_ended = False

    def sendall(self, content: bytes) -> None:
        self._link.send(content)

    def makefile(self, _mode: str) -> io.BufferedReader:
        return io.BufferedReader(self)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._unread:
            self._unread = memoryview(self._link.receive())
            self.has_ended = not self._unread
        count = min(len(buffer), len(self._unread))
        buffer[:count] = self._unread[:count]
        self._unread = self._unread[count:]
        return count

    def close(self) -> None:
        """Each reply closes its file, but the link is for its `Connection` to close."""
