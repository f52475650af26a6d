"""Requests that survive a scheduler's restart, and follow the leader among several."""

import contextlib
import json
import os
import sys
import time
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any
from urllib.parse import urlencode, urlsplit

from . import _stop, _turns, _waiting
from ._bucket import Bucket
from ._connect import Address, connect
from ._errors import ApiError, PacelineError, Unreachable, UntrustedScheduler
from ._http import CONNECTION_ERRORS, Body, Connection, Pool, Reply, StreamedBody
from ._locks import Lock

if TYPE_CHECKING:
    from ._local import LocalFleet

#: The longest that the scheduler is asked to wait before it answers.
LONGEST_WAIT_SECONDS = 5.0
#: How long the scheduler may be silent, beyond the wait that it was asked for and the time to send a body.
_TIMEOUT_SECONDS = 8.0
#: A quarter of 1 Mbit/s, since a request may share such a link with uploads.
_SLOWEST_BYTES_PER_SECOND = 31_250
#: The pause between rounds of attempts doubles, from the first of these to the second.
_FIRST_PAUSE_SECONDS = 0.02
_LONGEST_PAUSE_SECONDS = 0.5
#: The scheduler's statuses after which a request is tried again. So is one that a proxy has answered.
_TEMPORARY_STATUSES = (408, 429, 503)
#: A longer `Retry-After` counts as this long.
_LONGEST_RETRY_AFTER_SECONDS = 60
#: A proxy that refuses a body for this long has a limit on bodies.
BODY_LIMIT_IS_LASTING_AFTER_SECONDS = 10

_encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode


def to_json(body: Any) -> bytes:
    return _encode(body).encode()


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
class Request:
    method: str
    path: str
    query: dict[str, Any]
    body: Body = None
    headers: dict[str, str] = field(default_factory=dict)
    #: How long the scheduler may be silent, if the usual time is too short.
    silence_seconds: float | None = None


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


class FailedAttempt(Exception):
    """A request that was sent once has failed in a way that may pass."""

    def __init__(self, attempt: _Attempt) -> None:
        #: What to raise if it does not pass.
        self.error = _error_of(attempt)
        self.retry_after = attempt.retry_after
        self.is_too_large = attempt.is_too_large
        self.has_timed_out = isinstance(attempt.fault, TimeoutError)


class Transport:
    """Threads and event loops may share one. Every request that it is given must be safe to repeat.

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
        #: Serialises additions to open jobs. Two equal ones at the same offset would count as one.
        self.adding_items = Lock()
        #: The position of the URL that answered last, which is tried first.
        self._leader = 0
        self._pool = Pool()
        self._has_connected = is_known
        #: The way to the scheduler's bucket, if it has one.
        self.bucket = Bucket(self._pool)
        #: The most of a file that one request carries. It shrinks to fit a proxy's limit.
        self.largest_piece_bytes = sys.maxsize
        weakref.finalize(self, self._pool.close_all)

    def json(self, method: str, path: str, body: Any = None, **query: Any) -> Any:
        """Sends a body as JSON, and gives the reply's JSON."""
        content = None if body is None else to_json(body)
        return self.send(Request(method, path, query, content))

    def send(self, request: Request) -> Any:
        """Gives the reply's JSON."""
        for attempt in self._attempts():
            with contextlib.suppress(*CONNECTION_ERRORS), self._exchange(attempt, request) as reply:
                return json.loads(reply.read() or b"null")

    def send_once(self, request: Request) -> Any:
        """Tries only the URL that answered last. Where `send` would try again, it raises `FailedAttempt`."""
        leader = self._leader
        attempt = _Attempt(leader, self.address.urls[leader])
        with contextlib.suppress(*CONNECTION_ERRORS), self._exchange(attempt, request) as reply:
            return json.loads(reply.read())
        raise FailedAttempt(attempt)

    @contextlib.contextmanager
    def stream(
        self, path: str, headers: dict[str, str], query: dict[str, Any], silence_seconds: float | None = None
    ) -> Iterator[Reply]:
        """A reply whose body has yet to be read. Reading it may raise one of `CONNECTION_ERRORS`."""
        request = Request("GET", path, query, headers=headers, silence_seconds=silence_seconds)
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
        self._pool.close_all()
        if self.fleet:
            _waiting.off_loop(self.fleet.stop)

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
            if too_large and failing_for >= BODY_LIMIT_IS_LASTING_AFTER_SECONDS:
                raise body_limit_error(_error_of(too_large[0]))
            _waiting.sleep(pause + max(each.retry_after for each in attempts))
            _stop.check()
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    @contextlib.contextmanager
    def _exchange(self, attempt: _Attempt, request: Request) -> Iterator[Reply]:
        """What is worth trying again is noted in the attempt, and raised as a `ConnectionError`."""
        connection = None
        try:
            with self._turn_for(request) as request:
                connection = self._pool.take(attempt.url) or connect(self.address, attempt.url)
                self._has_connected = True
                reply = self._ask(connection, attempt.url, request)
            _check(reply, request, attempt)
            self._leader = attempt.index
            yield reply
            self._pool.give_back(attempt.url, connection)
            connection = None
        except (*CONNECTION_ERRORS, UntrustedScheduler, ApiError) as fault:
            if isinstance(fault, ApiError) and fault.status not in _TEMPORARY_STATUSES:
                raise
            attempt.fault = fault
            # Behind a balancer, the idle connections may all lead to a former leader.
            if not attempt.retry_after:
                self._pool.close(attempt.url)
            raise ConnectionError(fault) from fault
        finally:
            if connection:
                connection.link.close()

    def _turn_for(self, request: Request) -> contextlib.AbstractContextManager[Request]:
        """Gives the request to send. On an event loop it waits for a turn, and may shorten a long poll."""
        call = _waiting.loop_call()
        if call is None:
            return contextlib.nullcontext(request)
        turns = _turns.of(call.loop, self.address.urls)
        return _holding_turn(turns, request)

    def _ask(self, connection: Connection, url: str, request: Request) -> Reply:
        body = request.body
        timeout = request.silence_seconds or _TIMEOUT_SECONDS
        timeout += request.query.get("wait") or 0
        if isinstance(body, bytes):
            timeout += len(body) / _SLOWEST_BYTES_PER_SECOND
        connection.link.silence_seconds = timeout
        target = urlsplit(url).path + request.path
        given = {name: _query_value(value) for name, value in request.query.items() if value is not None}
        if given:
            target += f"?{urlencode(given)}"
        headers = {"Authorization": f"Bearer {self.address.token}", **request.headers}
        return connection.request(request.method, target, headers, body)


@contextlib.contextmanager
def _holding_turn(turns: _turns.Turns, request: Request) -> Iterator[Request]:
    if wait := request.query.get("wait"):
        turn = turns.for_long_poll(wait)
        request = replace(request, query={**request.query, "wait": turn.wait})
    elif isinstance(request.body, StreamedBody):
        turn = turns.for_upload()
    else:
        turn = turns.for_quick_request()
    try:
        yield request
    finally:
        turn.semaphore.release()


def _query_value(value: Any) -> Any:
    """The API writes `true` and `false` in lower case."""
    return str(value).lower() if isinstance(value, bool) else value


def body_limit_error(refusal: PacelineError) -> ApiError:
    return ApiError(f"{refusal}; raise the proxy's limit on a request's body", 413)


def _error_of(attempt: _Attempt) -> PacelineError:
    if isinstance(attempt.fault, PacelineError):
        return attempt.fault
    return Unreachable(f"cannot reach {attempt.url}: {attempt.fault}")


def _check(reply: Reply, request: Request, attempt: _Attempt) -> None:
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
