"""Requests that outlast a scheduler's restart, and follow the leader among several."""

import contextlib
import http.client
import json
import os
import select
import time
import weakref
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any
from urllib.parse import urlencode, urlsplit

from . import _http
from ._connect import Address, connect
from ._errors import ApiError, PacelineError, Unreachable, UntrustedScheduler
from ._http import Body, Reply

if TYPE_CHECKING:
    from ._local import LocalFleet

#: The longest that the scheduler is asked to wait, and how much longer than that it may stay silent.
LONGEST_WAIT_SECONDS = 5.0
_SILENCE_SECONDS = 8.0
_UPLOAD_SILENCE_SECONDS = 60.0
_SLOWEST_BYTES_PER_SECOND = 200_000
BROKEN = (OSError, http.client.HTTPException)

_encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode


def new_id() -> str:
    """A version 7 UUID. Later ones sort later, which keeps the scheduler's index of them compact."""
    bits = time.time_ns() // 1_000_000 << 80 | int.from_bytes(os.urandom(10), "big")
    digits = f"{bits & ~(0xF << 76 | 3 << 62) | 7 << 76 | 2 << 62:032x}"
    return f"{digits[:8]}-{digits[8:12]}-{digits[12:16]}-{digits[16:20]}-{digits[20:]}"


class Transport:
    """Threads may share one. Every request that it is given must be safe to repeat.

    There is patience only with a scheduler that has answered, or `is_known` to be there.
    """

    def __init__(self, address: Address, patience: float, is_known: bool = False) -> None:
        self.address = address
        self.patience = patience
        #: A private fleet, which lives as long as any handle can reach it.
        self.fleet: LocalFleet | None = None
        #: What its users have been warned of.
        self.warnings: set[str] = set()
        self._leader = 0
        self._idle: dict[tuple[int, str], list[http.client.HTTPSConnection]] = {}
        self._has_connected = is_known
        weakref.finalize(self, _close_all, self._idle)

    def json(self, method: str, path: str, body: Any = None, **query: Any) -> Any:
        content = None if body is None else _encode(body).encode()
        return self.send(method, path, content, **query)

    def send(self, method: str, path: str, body: Body, **query: Any) -> Any:
        for attempt in self._attempts():
            with contextlib.suppress(*BROKEN), self._exchange(attempt, method, path, body, query) as reply:
                return json.loads(reply.read() or b"null")

    @contextlib.contextmanager
    def stream(self, path: str, **query: Any) -> Iterator[Reply]:
        """A reply whose body has yet to be read. Reading it may raise one of `BROKEN`."""
        with contextlib.ExitStack() as stack:
            for attempt in self._attempts():
                with contextlib.suppress(*BROKEN):
                    reply = stack.enter_context(self._exchange(attempt, "GET", path, None, query))
                    break
            yield reply

    def pages(self, path: str, **query: Any) -> Iterator[dict[str, Any]]:
        cursor = ""
        while cursor is not None:
            page = self.json("GET", path, limit=1000, cursor=cursor, **query)
            yield from page["items"]
            cursor = page["next"]

    def close(self) -> None:
        _close_all(self._idle)
        if self.fleet:
            self.fleet.stop()

    def _attempts(self) -> Iterator["_Attempt"]:
        """Each URL in turn, for as long as the patience lasts."""
        urls, deadline, pause = self.address.urls, None, 0.02
        while True:
            if self.fleet and not self.fleet.stop.alive:
                raise Unreachable("the client has been closed, and its local fleet with it")
            attempts = [_Attempt((self._leader + step) % len(urls), urls) for step in range(len(urls))]
            yield from attempts
            last = max(attempts, key=lambda attempt: not isinstance(attempt.fault, UntrustedScheduler))
            deadline = deadline or time.monotonic() + self.patience
            if (
                isinstance(last.fault, UntrustedScheduler)
                or not self._has_connected
                or time.monotonic() > deadline
            ):
                if isinstance(last.fault, PacelineError):
                    raise last.fault
                raise Unreachable(f"cannot reach {last.url}: {last.fault}")
            time.sleep(pause)
            pause = min(2 * pause, 0.5)

    @contextlib.contextmanager
    def _exchange(
        self, attempt: "_Attempt", method: str, path: str, body: Body, query: dict[str, Any]
    ) -> Iterator[Reply]:
        """What is worth trying again is noted in the attempt, and raised as one of `BROKEN`."""
        # A forked child must not speak on its parent's connections.
        idle, connection = self._idle.setdefault((os.getpid(), attempt.url), []), None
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
        except (*BROKEN, UntrustedScheduler, ApiError) as fault:
            if isinstance(fault, ApiError) and fault.status not in (408, 429, 502, 503, 504):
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
        silence = _SILENCE_SECONDS + (query.get("wait") or 0)
        if isinstance(body, bytes):
            silence += len(body) / _SLOWEST_BYTES_PER_SECOND
        elif body:
            silence = _UPLOAD_SILENCE_SECONDS
        given = {name: value for name, value in query.items() if value is not None}
        place = urlsplit(url)
        target = f"{place.path}{path}?{urlencode(given)}" if given else place.path + path
        connection.sock.settimeout(silence)
        # The scheduler may refuse a body before all of it is sent, and then its reply says why.
        with contextlib.suppress(ConnectionError, EOFError):
            _http.send(connection.sock, method, place.netloc, target, self.address.token, body)


class _Attempt:
    def __init__(self, index: int, urls: tuple[str, ...]) -> None:
        self.index = index
        self.url = urls[index]
        self.fault: BaseException | None = None


def _reuse(idle: list[http.client.HTTPSConnection]) -> http.client.HTTPSConnection | None:
    """An idle connection that has something to read has been closed by the scheduler."""
    with contextlib.suppress(IndexError):
        while connection := idle.pop():
            poll = select.poll()
            poll.register(connection.sock, select.POLLIN)
            if not poll.poll(0):
                return connection
            connection.close()
    return None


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
