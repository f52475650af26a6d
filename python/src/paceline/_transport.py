"""Requests that survive a scheduler's restart, and follow the leader among several."""

import contextlib
import http.client
import json
import os
import select
import time
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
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
#: The HTTP statuses after which a request is tried again.
_TEMPORARY_STATUSES = (408, 429, 502, 503, 504)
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
class _Attempt:
    """One try of a request at one URL."""

    #: The URL's position among the address's.
    index: int
    url: str
    #: Why it failed, once it has.
    fault: BaseException | None = None


class Transport:
    """Threads may share one. Every request that it is given must be safe to repeat.

    A request is repeated for `retry_for` seconds, but only if the scheduler has answered before or
    `is_known` to be there. So a wrong URL fails at once.
    """

    def __init__(self, address: Address, retry_for: float, is_known: bool = False) -> None:
        self.address = address
        self._retry_for = retry_for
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
                self._exchange(attempt, method, path, body, query) as reply,
            ):
                return json.loads(reply.read() or b"null")

    @contextlib.contextmanager
    def stream(self, path: str, **query: Any) -> Iterator[Reply]:
        """A reply whose body has yet to be read. Reading it may raise one of `CONNECTION_ERRORS`."""
        with contextlib.ExitStack() as stack:
            for attempt in self._attempts():
                with contextlib.suppress(*CONNECTION_ERRORS):
                    reply = stack.enter_context(self._exchange(attempt, "GET", path, None, query))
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
        deadline = None
        pause = _FIRST_PAUSE_SECONDS
        while True:
            if self.fleet and not self.fleet.stop.alive:
                raise Unreachable("the client has been closed, and its local fleet with it")
            indexes = [(self._leader + step) % len(urls) for step in range(len(urls))]
            attempts = [_Attempt(index, urls[index]) for index in indexes]
            yield from attempts

            if deadline is None:
                deadline = time.monotonic() + self._retry_for
            hopeful = [each for each in attempts if not isinstance(each.fault, UntrustedScheduler)]
            if not hopeful:
                raise _error_of(attempts[0])
            if not self._has_connected or time.monotonic() > deadline:
                raise _error_of(hopeful[0])
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    @contextlib.contextmanager
    def _exchange(
        self, attempt: _Attempt, method: str, path: str, body: Body, query: dict[str, Any]
    ) -> Iterator[Reply]:
        """What is worth trying again is noted in the attempt, and raised as a `ConnectionError`."""
        idle = self._idle.setdefault((os.getpid(), attempt.url), [])
        connection = None
        try:
            connection = _reuse(idle) or connect(self.address, attempt.url)
            self._has_connected = True
            self._send(connection, attempt.url, method, path, body, query)
            with Reply(connection.sock) as reply:
                reply.begin()
                if reply.status >= 300:
                    raise _refusal(reply)
                self._leader = attempt.index
                yield reply
                if reply.isclosed() and not reply.will_close:
                    idle.append(connection)
                    connection = None
        except (*CONNECTION_ERRORS, UntrustedScheduler, ApiError) as fault:
            if isinstance(fault, ApiError) and fault.status not in _TEMPORARY_STATUSES:
                raise
            attempt.fault = fault
            raise ConnectionError(fault) from fault
        finally:
            if connection:
                connection.close()

    def _send(
        self,
        connection: http.client.HTTPSConnection,
        url: str,
        method: str,
        path: str,
        body: Body,
        query: dict[str, Any],
    ) -> None:
        timeout = _TIMEOUT_SECONDS + (query.get("wait") or 0)
        if isinstance(body, bytes):
            timeout += len(body) / _SLOWEST_BYTES_PER_SECOND
        elif body:
            timeout = _UPLOAD_TIMEOUT_SECONDS
        connection.sock.settimeout(timeout)
        base = urlsplit(url)
        target = base.path + path
        given = {name: value for name, value in query.items() if value is not None}
        if given:
            target += f"?{urlencode(given)}"
        # The scheduler may refuse a body before all of it is sent, and then its reply says why.
        with contextlib.suppress(ConnectionError, EOFError):
            _http.send(connection.sock, method, base.netloc, target, self.address.token, body)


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


def _refusal(reply: Reply) -> ApiError:
    try:
        problem = json.loads(reply.read())
        return ApiError(problem["detail"], reply.status, problem["code"])
    except (ValueError, KeyError, TypeError):
        return ApiError(f"the server answered {reply.status}, and not as a scheduler does", reply.status)


def _close_all(idle: dict[tuple[int, str], list[http.client.HTTPSConnection]]) -> None:
    for connections in list(idle.values()):
        while connections:
            connections.pop().close()
