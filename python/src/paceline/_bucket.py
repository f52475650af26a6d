"""Requests to presigned URLs, and whether this machine can make them at all.

Nothing here knows the Paceline token, so it cannot reach a bucket.
"""

import contextlib
import http.client
import ssl
import threading
import time
from collections.abc import Iterator
from urllib.parse import urlsplit

from . import _connect, _http
from ._http import Body, Reply
from ._idle import IdleConnections
from ._warn import warn

#: How long transfers go through the scheduler once the bucket has failed.
_AVOID_SECONDS = 300


class BucketUnreachable(ConnectionError):
    """No connection to the bucket could be made."""


class Bucket:
    """Threads may share one."""

    def __init__(self, idle: IdleConnections) -> None:
        self._idle = idle
        self._lock = threading.Lock()
        #: When it was last given up.
        self._failed_at: float | None = None

    def is_worth_trying(self) -> bool:
        return self._failed_at is None or time.monotonic() - self._failed_at >= _AVOID_SECONDS

    def give_up(self, cause: object) -> None:
        """Makes transfers go through the scheduler for a while, and says so once."""
        with self._lock:
            if not self.is_worth_trying():
                return
            self._failed_at = time.monotonic()
        warn(f"cannot use the bucket: {cause}; files go through the scheduler instead")

    @contextlib.contextmanager
    def request(
        self, method: str, url: str, headers: dict[str, str], body: Body, silence_seconds: float
    ) -> Iterator[Reply]:
        """Makes one attempt, and gives the reply whatever its status."""
        parts = urlsplit(url)
        origin = f"{parts.scheme}://{parts.netloc}"
        connection = self._idle.take(origin) or _open(origin)
        is_reusable = False
        try:
            connection.sock.settimeout(silence_seconds)
            _http.send(connection.sock, method, parts.netloc, f"{parts.path}?{parts.query}", headers, body)
            with Reply(connection.sock) as reply:
                reply.begin()
                yield reply
                is_reusable = reply.isclosed() and not reply.will_close
        finally:
            if is_reusable:
                self._idle.add(origin, connection)
            else:
                connection.close()


def _open(origin: str) -> http.client.HTTPConnection:
    try:
        if origin.startswith("https://"):
            return _connect.open_tls(origin, ssl.create_default_context(), is_direct=False)
        return _connect.open_plain(origin)
    except _http.CONNECTION_ERRORS as error:
        raise BucketUnreachable(f"cannot reach {origin}: {error}") from error
