"""Uploads contents: offers them by their hashes, and sends what the scheduler lacks.

docs/api.md describes the requests.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .. import _parallel, _stop
from .._bucket import BucketUnreachable
from .._errors import ApiError
from .._http import CONNECTION_ERRORS, StreamedBody
from .._locks import Semaphore
from .._transport import (
    BODY_LIMIT_IS_LASTING_AFTER_SECONDS,
    FailedAttempt,
    Request,
    Transport,
    body_limit_error,
    to_json,
)
from .content import Content
from .failures import Failures

_FILES_IN_AN_OFFER = 250
#: A few large requests fill any link, but small ones must overlap their round trips.
_SMALL_REQUESTS_AT_ONCE = 8
_LARGE_REQUESTS_AT_ONCE = 3
_SMALL_REQUEST_BYTES = 256 << 10
#: A proxy that refuses a body of this size is taken to refuse them all.
_SMALLEST_PIECE_BYTES = 64 << 10
#: How long a request may take no bytes and give no reply.
_SILENCE_SECONDS = 60
#: A bucket drops a part that breaks off, so it gets as long as the part would take at this speed.
_SLOWEST_BYTES_PER_SECOND = 32 << 10
#: After this many rounds in a row that bring no part to the bucket, the scheduler gets the file.
_FRUITLESS_ROUNDS = 2


@dataclass
class _State:
    """How far one upload has come."""

    upload_id: str
    is_stored: bool
    received_bytes: int
    #: The ranges that are still to be sent to the bucket, each with its `url` and its `headers`.
    parts: list[dict[str, Any]]

    @classmethod
    def from_api(cls, fields: dict[str, Any]) -> "_State":
        return cls(fields["upload_id"], fields["stored"], fields["received_bytes"], fields.get("parts", []))


class Uploader:
    """Threads may share one.

    Its uploads go with the last job that has them: `job_id`, or a job that names them within a day.
    With `keep` they stay for that day in any case.
    """

    def __init__(self, transport: Transport, *, job_id: str | None = None, keep: bool = False) -> None:
        self.transport = transport
        self._job_id = job_id
        self._keep = keep
        self._small_requests = Semaphore(_SMALL_REQUESTS_AT_ONCE)
        self._large_requests = Semaphore(_LARGE_REQUESTS_AT_ONCE)

    def upload(self, contents: Sequence[Content]) -> list[str]:
        """Gives the upload ids, in order, once all the contents are stored."""
        distinct = list({content.sha256: content for content in contents}.values())
        ids_by_hash = {}
        for first in range(0, len(distinct), _FILES_IN_AN_OFFER):
            batch = distinct[first : first + _FILES_IN_AN_OFFER]
            missing = []
            for content, state in zip(batch, self.offer(batch), strict=True):
                ids_by_hash[content.sha256] = state.upload_id
                if not state.is_stored:
                    missing.append(_Upload(self, content, state))
            _parallel.for_each(_Upload.finish, missing, _SMALL_REQUESTS_AT_ONCE)
        return [ids_by_hash[content.sha256] for content in contents]

    def offer(self, contents: Sequence[Content], are_sent: bool = False) -> list[_State]:
        """`are_sent` says that all their parts have gone to the bucket."""
        offer = {
            "files": [{"sha256": each.sha256, "bytes": each.size, "sent": are_sent} for each in contents],
            "job_id": self._job_id,
            "keep": self._keep,
            "direct": self.transport.bucket.is_worth_trying(),
        }
        request = Request("POST", "/api/upload_offers", {}, to_json(offer), silence_seconds=_SILENCE_SECONDS)
        return [_State.from_api(fields) for fields in self.transport.send(request)["files"]]

    def put(self, content: Content, offset: int, length: int) -> _State:
        """Makes one attempt to send a range to the scheduler."""
        query = {"bytes": content.size, "offset": offset, "job_id": self._job_id, "keep": self._keep}
        body = StreamedBody(length, content.blocks(offset, length))
        path = f"/api/blobs/{content.sha256}"
        request = Request("PUT", path, query, body, silence_seconds=_SILENCE_SECONDS)
        return _State.from_api(self.transport.send_once(request))

    def turn_for(self, length: int) -> Semaphore:
        """What a request with a body of this length must hold."""
        return self._small_requests if length <= _SMALL_REQUEST_BYTES else self._large_requests


class _Upload:
    """One content on its way."""

    def __init__(self, uploader: Uploader, content: Content, state: _State) -> None:
        self._uploader = uploader
        self._transport = uploader.transport
        self._content = content
        self._state = state
        self._failures = Failures()
        #: The most of it that is known to have arrived.
        self._furthest = 0
        #: Whether it has once arrived with the wrong hash.
        self._was_garbled = False
        self._fruitless_rounds = 0
        #: Why a part has not reached the bucket in this round.
        self._bucket_fault: object = None

    def finish(self) -> None:
        while not self._state.is_stored:
            _stop.check()
            if self._state.received_bytes > self._furthest:
                self._furthest = self._state.received_bytes
                self._failures.forget()
            if self._state.parts:
                self._send_to_bucket()
            else:
                self._send_to_scheduler()
        self._content.check_unchanged()

    def _offer_again(self, is_sent: bool = False) -> None:
        [self._state] = self._uploader.offer([self._content], is_sent)

    def _send_to_scheduler(self) -> None:
        """Makes one attempt, and learns the state after it."""
        offset = self._state.received_bytes
        length = self._content.size - offset
        try:
            with self._uploader.turn_for(length):
                length = min(length, self._transport.largest_piece_bytes)
                self._state = self._uploader.put(self._content, offset, length)
            return
        except FailedAttempt as failed:
            self._prepare_to_try_again(failed, length)
        except ApiError as error:
            self._content.check_unchanged()
            if error.code != "invalid_input" or self._was_garbled:
                raise
            # The scheduler has dropped what it had, which a crash may have spoilt.
            self._was_garbled = True
        self._offer_again()

    def _prepare_to_try_again(self, failed: FailedAttempt, length: int) -> None:
        """Raises if there should be no further attempt."""
        transport = self._transport
        if failed.is_too_large and length > _SMALLEST_PIECE_BYTES:
            smaller = max(length // 4, _SMALLEST_PIECE_BYTES)
            transport.largest_piece_bytes = min(transport.largest_piece_bytes, smaller)
        elif failed.is_too_large:
            retry_for = min(transport.retry_for, BODY_LIMIT_IS_LASTING_AFTER_SECONDS)
            self._failures.pause_or_raise(body_limit_error(failed.error), retry_for)
        elif failed.has_timed_out and length == 0:
            # The scheduler has all of it, and may take long to move it to a bucket or a database.
            self._failures.forget()
        else:
            self._failures.pause_or_raise(failed.error, transport.retry_for, failed.retry_after)

    def _send_to_bucket(self) -> None:
        """Makes one round of attempts at the missing parts, and learns the state after it."""
        received_before = self._state.received_bytes
        self._bucket_fault = None
        _parallel.for_each(self._send_part, self._state.parts, _LARGE_REQUESTS_AT_ONCE)
        self._offer_again(is_sent=self._bucket_fault is None)
        if self._state.is_stored or self._state.received_bytes > received_before:
            self._fruitless_rounds = 0
            return
        self._fruitless_rounds += 1
        if self._fruitless_rounds >= _FRUITLESS_ROUNDS:
            self._transport.bucket.give_up(self._bucket_fault or "it does not keep what it is sent")
            self._furthest = 0
            self._offer_again()

    def _send_part(self, part: dict[str, Any]) -> None:
        bucket = self._transport.bucket
        length = part["bytes"]
        body = StreamedBody(length, self._content.blocks(part["offset"], length))
        silence_seconds = _SILENCE_SECONDS + length / _SLOWEST_BYTES_PER_SECOND
        with self._uploader.turn_for(length):
            if not bucket.is_worth_trying():
                self._bucket_fault = "it has just failed"
            # The URLs may have expired, so the parts after a failure wait for the next round's.
            if self._bucket_fault is not None:
                return
            try:
                with bucket.request("PUT", part["url"], part["headers"], body, silence_seconds) as reply:
                    reply.read()
                    if reply.status >= 300:
                        self._bucket_fault = f"it answered {reply.status}"
            except BucketUnreachable as error:
                self._bucket_fault = error
                bucket.give_up(error)
            except CONNECTION_ERRORS as error:
                self._bucket_fault = error
