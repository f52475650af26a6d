"""Requests on one link, one after another."""

import contextlib
import functools
import re
import ssl
from collections.abc import Callable

from .link import Link
from .message import Body, Library, Reply, StreamedBody

#: A request's target must be printable ASCII without spaces, or it could add lines to the request.
_TARGET = re.compile(r"[!-~]+")
#: How long a caller that is interrupted waits for the server to deal with a `POST` that it has sent.
_SETTLE_SECONDS = 1


class Connection:
    """It follows no redirect, and repeats nothing."""

    def __init__(self, link: Link, host: str) -> None:
        """`host` is for the `Host` header."""
        self.link = link
        self._host = host
        self._library = _best_library()(link)
        #: Whether all of the last request was sent.
        self._was_sent = False

    def request(self, method: str, target: str, headers: dict[str, str], body: Body) -> Reply:
        """Returns when the reply's head has come."""
        if not _TARGET.fullmatch(target):
            raise ValueError(f"{target!r} cannot be asked for: an id has only letters, digits and ._:@-")
        headers = {"Host": self._host, **headers}
        if isinstance(body, StreamedBody):
            self.link.keep_queue_short()
            headers["Content-Length"] = str(body.length)
        elif body or method not in ("GET", "CONNECT"):
            headers["Content-Length"] = str(len(body or b""))

        self._was_sent = False
        # A server may refuse a body before all of it is sent, and then its reply says why.
        with contextlib.suppress(ConnectionError, ssl.SSLEOFError):
            self._library.send(method, target, headers, body)
            self._was_sent = True
        try:
            head = self._library.receive_head()
        except BaseException as error:
            if method == "POST" and not isinstance(error, Exception):
                self._let_request_settle()
            raise
        return Reply(head, self._library.receive_block)

    def prepare_next_request(self) -> bool:
        """Gives `False` if there can be none, as when the reply has not been read to its end."""
        return self._was_sent and self._library.prepare_next_request()

    def _let_request_settle(self) -> None:
        """An interrupted caller may cancel its job next, and that must not overtake the job's creation."""
        self.link.silence_seconds = _SETTLE_SECONDS
        with contextlib.suppress(OSError):
            self.link.receive()


@functools.cache
def _best_library() -> Callable[[Link], Library]:
    try:
        from .with_h11 import H11
    except ImportError:
        # A worker carries this package without its dependencies.
        from .with_stdlib import HttpClient

        return HttpClient
    return H11
