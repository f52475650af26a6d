"""One exchange on an open connection.

`http.client` reads headers with the `email` package and sends a body apart from its head. For a small
task, that costs more than all the rest of the client.
"""

import http.client
import os
import re
import shutil
import socket
from typing import IO

Body = bytes | IO[bytes] | None

_LONGEST_LINE = 1 << 16
_MOST_HEADERS = 100
_BLOCK_BYTES = 1 << 18
#: A request's target must be printable ASCII without spaces, or it could add lines to the request.
_TARGET = re.compile(r"[!-~]+")


def send(
    sock: socket.socket, method: str, host: str, target: str, headers: dict[str, str], body: Body
) -> None:
    if not _TARGET.fullmatch(target):
        raise ValueError(f"{target!r} cannot be asked for: an id has only letters, digits and ._:@-")
    body = b"" if body is None else body
    length = len(body) if isinstance(body, bytes) else body.seek(0, os.SEEK_END)
    fields = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    head = f"{method} {target} HTTP/1.1\r\nHost: {host}\r\n{fields}Content-Length: {length}\r\n\r\n".encode()
    if isinstance(body, bytes):
        sock.sendall(head + body)
        return
    sock.sendall(head)
    body.seek(0)
    with sock.makefile("wb") as out:
        shutil.copyfileobj(body, out, _BLOCK_BYTES)


class Reply(http.client.HTTPResponse):
    """Its headers are read with `header`, and not as in the base class."""

    def header(self, name: str) -> str:
        """Both the name and the value are in lower case. The value is empty if the header is missing."""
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
        self.chunked = headers.get(b"transfer-encoding") == b"chunked"
        self.chunk_left = None
        self.length = int(length) if length.isdigit() and not self.chunked else None
        self.will_close = (
            version != b"http/1.1"
            or b"close" in headers.get(b"connection", b"")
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
            name, _colon, value = line.lower().partition(b":")
            headers[name] = value.strip()
        raise http.client.HTTPException("the reply's headers broke off, or are too long")
