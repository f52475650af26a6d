"""One exchange on an open connection.

`http.client` reads headers with the `email` package and sends a body apart from its head. For a small
task, that costs more than all the rest of the client.
"""

import contextlib
import http.client
import re
import socket
import ssl
from collections.abc import Iterable
from dataclasses import dataclass

#: What a connection raises when it breaks.
CONNECTION_ERRORS = (OSError, http.client.HTTPException)

_LONGEST_LINE = 1 << 16
_MOST_HEADERS = 100
#: The most of a streamed body that may wait in this machine's kernel to be sent.
_UNSENT_BYTES = 1 << 18
#: A request's target must be printable ASCII without spaces, or it could add lines to the request.
_TARGET = re.compile(r"[!-~]+")


@dataclass
class StreamedBody:
    """A body that is read as it is sent, and so can be sent only once."""

    length: int
    blocks: Iterable[bytes]


Body = bytes | StreamedBody | None


def send(
    sock: socket.socket, method: str, host: str, target: str, headers: dict[str, str], body: Body
) -> None:
    if not _TARGET.fullmatch(target):
        raise ValueError(f"{target!r} cannot be asked for: an id has only letters, digits and ._:@-")
    body = b"" if body is None else body
    length = len(body) if isinstance(body, bytes) else body.length
    fields = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    head = f"{method} {target} HTTP/1.1\r\nHost: {host}\r\n{fields}Content-Length: {length}\r\n\r\n".encode()
    # A server may refuse a body before all of it is sent, and then its reply says why.
    with contextlib.suppress(ConnectionError, EOFError, ssl.SSLEOFError):
        if isinstance(body, bytes):
            sock.sendall(head + body)
            return
        _keep_queue_short(sock)
        sock.sendall(head)
        for block in body.blocks:
            sock.sendall(block)


def _keep_queue_short(sock: socket.socket) -> None:
    """On a slow link, megabytes in the kernel's queue would look like a server that has fallen silent."""
    # Not every system has this option.
    with contextlib.suppress(AttributeError, OSError):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _UNSENT_BYTES)


class Reply(http.client.HTTPResponse):
    """Its headers are read with `header`, and not as in the base class."""

    def header(self, name: str) -> str:
        """Both the name and the value are in lower case. The value is empty if the header is missing."""
        return self.exact_header(name).lower()

    def exact_header(self, name: str) -> str:
        """As `header`, but the value keeps its case."""
        return self._headers.get(name.encode(), b"").decode("latin-1")

    def begin(self) -> None:
        line = self.fp.readline(_LONGEST_LINE)
        if not line:
            raise http.client.RemoteDisconnected("the connection was closed without a reply")
        version, _, rest = line.lower().partition(b" ")
        if not version.startswith(b"http/1.") or not rest[:3].isdigit():
            raise http.client.BadStatusLine(repr(line[:100]))
        self.status = int(rest[:3])
        headers = self._read_headers()
        self._headers = headers
        length = b"0" if self.status in (204, 304) else headers.get(b"content-length", b"")
        self.chunked = self.header("transfer-encoding") == "chunked"
        self.chunk_left = None
        self.length = int(length) if length.isdigit() and not self.chunked else None
        self.will_close = (
            version != b"http/1.1"
            or "close" in self.header("connection")
            or (self.length is None and not self.chunked)
        )

    def _read_headers(self) -> dict[bytes, bytes]:
        headers: dict[bytes, bytes] = {}
        for _ in range(_MOST_HEADERS):
            line = self.fp.readline(_LONGEST_LINE)
            if line in (b"\r\n", b"\n"):
                return headers
            if not line.endswith(b"\n"):
                break
            name, _colon, value = line.partition(b":")
            headers[name.lower()] = value.strip()
        raise http.client.HTTPException("the reply's headers broke off, or are too long")
