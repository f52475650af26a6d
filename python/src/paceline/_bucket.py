"""Requests to presigned URLs, and whether this machine can make them at all.

Nothing here knows the Paceline token, so it cannot reach a bucket.
"""

import contextlib
import ssl
import threading
import time
from collections.abc import Iterator
from urllib.parse import urlsplit

from . import _connect, _waiting
from ._http import CONNECTION_ERRORS, Body, Connection, Pool, Reply
from ._warn import warn

#: How long transfers go through the scheduler once the bucket has failed.
_AVOID_SECONDS = 300


class BucketUnreachable(ConnectionError):
    """No connection to the bucket could be made."""


class Bucket:
    """Threads may share one."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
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
        connection = self._pool.take(origin) or _open(origin)
        try:
            connection.link.silence_seconds = silence_seconds
            yield connection.request(method, f"{parts.path}?{parts.query}", headers, body)
        except BaseException:
            connection.link.close()
            raise
        self._pool.give_back(origin, connection)


def _open(origin: str) -> Connection:
    try:
        if origin.startswith("https://"):
            # Reading the system's authorities takes tens of milliseconds.
            context = _waiting.off_loop(ssl.create_default_context)
            return _connect.open_tls(origin, context, is_direct=False)
        return _connect.open_plain(origin)
    except CONNECTION_ERRORS as error:
        raise BucketUnreachable(f"cannot reach {origin}: {error}") from error
