"""Requests that survive a scheduler's restart, and follow the leader among several."""

import contextlib
import http.client
import json
import os
import select
import ssl
import time
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any
from urllib.parse import urlencode, urlsplit

from . import _http
from ._connect import Address, connect
from ._errors import ApiError, PacelineError, Unreachable, UntrustedScheduler
from ._http import Body, Reply

if TYPE_CHECKING:
    from ._local import LocalFleet

#: The longest that the scheduler is asked to wait before it answers.
LONGEST_WAIT_SECONDS = 5.0
#: How long the scheduler may be silent, beyond the wait that it was asked for and the time to send a body.
_TIMEOUT_SECONDS = 8.0
_UPLOAD_TIMEOUT_SECONDS = 60.0
_SLOWEST_BYTES_PER_SECOND = 200_000
#: The pause between rounds of attempts doubles, from the first of these to the second.
_FIRST_PAUSE_SECONDS = 0.02
_LONGEST_PAUSE_SECONDS = 0.5
#: The scheduler's statuses after which a request is tried again. So is one that a proxy has answered.
_TEMPORARY_STATUSES = (408, 429, 503)
#: A longer `Retry-After` counts as this long.
_LONGEST_RETRY_AFTER_SECONDS = 60
#: A proxy that refuses a body for this long has a limit on bodies.
_BODY_LIMIT_IS_LASTING_AFTER_SECONDS = 10
#: What a connection raises when it breaks.
CONNECTION_ERRORS = (OSError, http.client.HTTPException)

_encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode


def new_id() -> str:
    """A version 7 UUID. Later ones sort later, which keeps the scheduler's index of them compact."""
    milliseconds = time.time_ns() // 1_000_000
    octets = bytearray(milliseconds.to_bytes(6, "big") + os.urandom(10))
    # The top bits of these two octets are the version, 7, and the variant, 2.
    octets[6] = 0x70 | (octets[6] & 0x0F)
    octets[8] = 0x80 | (octets[8] & 0x3F)
    digits = octets.hex()
    return f"{digits[:8]}-{digits[8:12]}-{digits[12:16]}-{digits[16:20]}-{digits[20:]}"


@dataclass
class _Request:
    method: str
    path: str
    query: dict[str, Any]
    body: Body = None
    headers: dict[str, str] = field(default_factory=dict)


@dataclass
class _Attempt:
    """One try of a request at one URL."""

    #: The URL's position among the address's.
    index: int
    url: str
    #: Why it failed, once it has.
    fault: BaseException | None = None
    #: How many seconds a 429 has asked the client to wait.
    retry_after: float = 0
    #: Whether a proxy has said that the request's body is too large.
    is_too_large: bool = False


class Transport:
    """Threads may share one. Every request that it is given must be safe to repeat.

    A request is repeated for `retry_for` seconds, but only if the scheduler has answered before or
    `is_known` to be there. So a wrong URL fails at once.
    """

    def __init__(self, address: Address, retry_for: float, is_known: bool = False) -> None:
        self.address = address
        self.retry_for = retry_for
        #: A private fleet, which lives as long as any handle can reach it.
        self.fleet: LocalFleet | None = None
        #: What its users have been warned of.
        self.warnings: set[str] = set()
        #: The position of the URL that answered last, which is tried first.
        self._leader = 0
        #: Open connections, by process and URL. A forked child must not use those of its parent.
        self._idle: dict[tuple[int, str], list[http.client.HTTPSConnection]] = {}
        self._has_connected = is_known
        weakref.finalize(self, _close_all, self._idle)

    def json(self, method: str, path: str, body: Any = None, **query: Any) -> Any:
        """Sends a body as JSON, and gives the reply's JSON."""
        content = None if body is None else _encode(body).encode()
        return self.send(method, path, content, **query)

    def send(self, method: str, path: str, body: Body, **query: Any) -> Any:
        """Sends a body as it is, and gives the reply's JSON."""
        for attempt in self._attempts():
            with (
                contextlib.suppress(*CONNECTION_ERRORS),
                self._exchange(attempt, _Request(method, path, query, body)) as reply,
            ):
                return json.loads(reply.read() or b"null")

    @contextlib.contextmanager
    def stream(self, path: str, headers: dict[str, str], query: dict[str, Any]) -> Iterator[Reply]:
        """A reply whose body has yet to be read. Reading it may raise one of `CONNECTION_ERRORS`."""
        request = _Request("GET", path, query, headers=headers)
        with contextlib.ExitStack() as stack:
            for attempt in self._attempts():
                with contextlib.suppress(*CONNECTION_ERRORS):
                    reply = stack.enter_context(self._exchange(attempt, request))
                    break
            yield reply

    def pages(self, path: str, **query: Any) -> Iterator[dict[str, Any]]:
        """The items of a list, from all its pages."""
        cursor = ""
        while cursor is not None:
            page = self.json("GET", path, limit=1000, cursor=cursor, **query)
            yield from page["items"]
            cursor = page["next"]

    def close(self) -> None:
        _close_all(self._idle)
        if self.fleet:
            self.fleet.stop()

    def _attempts(self) -> Iterator[_Attempt]:
        """Each URL in turn, round after round. The caller asks for the next only if the last has failed."""
        urls = self.address.urls
        first_failure_at = None
        pause = _FIRST_PAUSE_SECONDS
        while True:
            if self.fleet and not self.fleet.stop.alive:
                raise Unreachable("the client has been closed, and its local fleet with it")
            indexes = [(self._leader + step) % len(urls) for step in range(len(urls))]
            attempts = [_Attempt(index, urls[index]) for index in indexes]
            yield from attempts

            first_failure_at = first_failure_at or time.monotonic()
            failing_for = time.monotonic() - first_failure_at
            hopeful = [each for each in attempts if not isinstance(each.fault, UntrustedScheduler)]
            if not hopeful:
                raise _error_of(attempts[0])
            if not self._has_connected or failing_for >= self.retry_for:
                raise _error_of(hopeful[0])
            too_large = [each for each in attempts if each.is_too_large]
            if too_large and failing_for >= _BODY_LIMIT_IS_LASTING_AFTER_SECONDS:
                raise ApiError(f"{too_large[0].fault}; raise the proxy's limit on a request's body", 413)
            time.sleep(pause + max(each.retry_after for each in attempts))
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    @contextlib.contextmanager
    def _exchange(self, attempt: _Attempt, request: _Request) -> Iterator[Reply]:
        """What is worth trying again is noted in the attempt, and raised as a `ConnectionError`."""
        idle = self._idle.setdefault((os.getpid(), attempt.url), [])
        connection = None
        try:
            connection = _reuse(idle) or connect(self.address, attempt.url)
            self._has_connected = True
            self._send(connection, attempt.url, request)
            with Reply(connection.sock) as reply:
                reply.begin()
                _check(reply, request, attempt)
                self._leader = attempt.index
                yield reply
                if reply.isclosed() and not reply.will_close:
                    idle.append(connection)
                    connection = None
        except (*CONNECTION_ERRORS, UntrustedScheduler, ApiError) as fault:
            if isinstance(fault, ApiError) and fault.status not in _TEMPORARY_STATUSES:
                raise
            attempt.fault = fault
            # Behind a balancer, the idle connections may all lead to a former leader.
            if not attempt.retry_after:
                _close(idle)
            raise ConnectionError(fault) from fault
        finally:
            if connection:
                connection.close()

    def _send(self, connection: http.client.HTTPSConnection, url: str, request: _Request) -> None:
        body = request.body
        timeout = _TIMEOUT_SECONDS + (request.query.get("wait") or 0)
        if isinstance(body, bytes):
            timeout += len(body) / _SLOWEST_BYTES_PER_SECOND
        elif body:
            timeout = _UPLOAD_TIMEOUT_SECONDS
        connection.sock.settimeout(timeout)
        base = urlsplit(url)
        target = base.path + request.path
        given = {name: value for name, value in request.query.items() if value is not None}
        if given:
            target += f"?{urlencode(given)}"
        headers = {"Authorization": f"Bearer {self.address.token}", **request.headers}
        # The scheduler may refuse a body before all of it is sent, and then its reply says why.
        with contextlib.suppress(ConnectionError, EOFError, ssl.SSLEOFError):
            _http.send(connection.sock, request.method, base.netloc, target, headers, body)


def _error_of(attempt: _Attempt) -> PacelineError:
    if isinstance(attempt.fault, PacelineError):
        return attempt.fault
    return Unreachable(f"cannot reach {attempt.url}: {attempt.fault}")


def _reuse(idle: list[http.client.HTTPSConnection]) -> http.client.HTTPSConnection | None:
    """Takes an idle connection that is still open, if there is one."""
    while True:
        # Another thread may take the last one, so there is no look before the pop.
        try:
            connection = idle.pop()
        except IndexError:
            return None
        # An idle connection that has something to read has been closed by the scheduler.
        poll = select.poll()
        poll.register(connection.sock, select.POLLIN)
        if not poll.poll(0):
            return connection
        connection.close()


def _check(reply: Reply, request: _Request, attempt: _Attempt) -> None:
    """Raises unless the reply is a success and comes from a scheduler."""
    retry_after = reply.header("retry-after")
    # After a 503 the next leader may be ready much sooner than the reply says.
    if reply.status == 429 and retry_after.isdecimal():
        attempt.retry_after = min(int(retry_after), _LONGEST_RETRY_AFTER_SECONDS)
    if _may_be_from_scheduler(reply):
        if reply.status < 300:
            return
        with contextlib.suppress(ValueError, KeyError, TypeError):
            problem = json.loads(reply.read())
            raise ApiError(problem["detail"], reply.status, problem["code"])
    attempt.is_too_large = reply.status == 413 and bool(request.body)
    raise Unreachable(
        f"a proxy refused the request: {attempt.url} answered {reply.status}, and not as a scheduler does"
    )


def _may_be_from_scheduler(reply: Reply) -> bool:
    """Some proxies give their own replies a request id too, so the type must also fit."""
    if not reply.header("x-request-id"):
        return False
    content_type = reply.header("content-type")
    if reply.status >= 300:
        return content_type.startswith("application/problem+json")
    is_attachment = bool(reply.header("content-disposition"))
    return reply.status == 204 or content_type.startswith("application/") or is_attachment


def _close_all(idle: dict[tuple[int, str], list[http.client.HTTPSConnection]]) -> None:
    for connections in list(idle.values()):
        _close(connections)


def _close(connections: list[http.client.HTTPSConnection]) -> None:
    # Another thread may take the last one, so there is no look before the pop.
    with contextlib.suppress(IndexError):
        while True:
            connections.pop().close()
