"""Pickles an executor's calls, and makes jobs of them."""

import itertools
import threading
import time
from collections.abc import Mapping
from typing import Any

from .. import _frames, _map_request, _modules, _pickling
from .._base_client import BaseClient
from .._encoder import Encoder
from .._errors import ApiError
from .._executor import _outcome
from .._handles import Job
from .._pickling.packer import Packed
from .._transport import new_id
from .batch import Batch, PackStyle
from .on_worker import CallParts
from .repeats import Repeats

#: A result leaves its worker only when its chunk ends, so chunks are shorter than a map's.
_DEFAULTS = {"target_chunk_seconds": 0.25}
_FIXED = {"keep_going": True, "job_id": None, "xcom_push": None, "max_running": None}
#: An encoder remembers uploads, which go with their jobs. So an old one is replaced between bursts.
_ENCODER_SECONDS = 600
_NAME_CHARACTERS = 200


class Sender:
    """Threads may share one."""

    def __init__(self, client: BaseClient, options: Mapping[str, Any]) -> None:
        self.transport = client._transport
        #: Its jobs' ids are this and a number.
        self.id_prefix = f"{new_id()}-"
        self._numbers = itertools.count(1)
        self._client = client
        self._options = options
        #: Guards the fields below. Pickling runs users' code, which may submit a call itself.
        self._lock = threading.RLock()
        self._encoder = Encoder(self.transport, options)
        self._encoder_ends_at = time.monotonic() + _ENCODER_SECONDS
        self._repeats = Repeats()
        #: Whether nothing has been pickled since the encoder was told to read the globals again.
        self._are_globals_fresh = False
        #: The `series` of the last call.
        self._series: object | None = None
        #: Whether a call has been pickled that only a worker of this release can load.
        self._needs_runtime = False
        #: The fields that the jobs of a burst share, by their lane and the number of modules that they need.
        #: Each is kept with the lane's options, since a lane's key may be their `id`.
        self._shared_fields: dict[tuple[str, int], tuple[dict[str, Any], object]] = {}

    def read_globals_again(self, begins_burst: bool) -> None:
        """A burst begins when no call is outstanding. Large globals, modules and files are read only then."""
        with self._lock:
            if begins_burst:
                self._shared_fields.clear()
                if time.monotonic() >= self._encoder_ends_at:
                    self._replace_encoder()
            self._encoder.read_globals_again(large=begins_burst)
            self._are_globals_fresh = True

    def may_use_helpers(self) -> bool:
        """Whether calls may name the functions of `on_worker`, which a worker of the first release lacks."""
        with self._lock:
            self._needs_runtime |= self._encoder.writer.refers
            return self._needs_runtime

    def pack(self, parts: CallParts, name: str, style: PackStyle) -> Packed:
        def what() -> str:
            return f"{name}, or one of its arguments,"

        def pack_value(value: object) -> Packed:
            return self._encoder.pack(value, what, style.shares_memmaps)

        with self._lock:
            self._assume_unchanged_during(style.series)
            are_globals_fresh = self._are_globals_fresh
            self._are_globals_fresh = False
            return self._repeats.pack(parts, pack_value, are_globals_fresh)

    def end_series(self) -> None:
        """Lets go of the large arguments that the last calls have shared."""
        with self._lock:
            self._assume_unchanged_during(None)

    def options_of(self, batch: Batch) -> dict[str, Any]:
        """The executor's options go on top of those of the calls' `@task`."""
        return {**_DEFAULTS, **batch.options, **self._options, **_FIXED}

    def send(self, batch: Batch) -> Job:
        calls = list(batch.calls.values())
        options = self.options_of(batch)
        body = dict(self._fields_for(batch))
        upload_ids = set(body.get("values", ())).union(*(call.upload_ids for call in calls))
        body |= self._encoder.writer.value_fields(upload_ids)
        if self._needs_runtime:
            body["runtime"] = _pickling.RUNTIME
        frames = _frames.of_pickles(call.pickled for call in calls)
        body["items"] = _map_request.items_field(Encoder(self.transport), frames)
        body["job_id"] = f"{self.id_prefix}{next(self._numbers)}"
        body["function_name"] = calls[0].name
        if "name" in body and not options.get("name"):
            body["name"] = calls[0].name[:_NAME_CHARACTERS]
        if batch.is_crowded:
            body["max_running"] = batch.max_running
        try:
            return self._client._create(body)
        except ApiError:
            # The job may have named an upload that is gone, and later calls must not name it again.
            self._encoder_ends_at = 0
            _modules.forget(self.transport)
            raise

    def fleet_slots(self) -> int:
        return int(self._client.stats()["slots"])

    def _fields_for(self, batch: Batch) -> dict[str, Any]:
        """It takes the lock only to make them, so sending seldom waits while a large argument is pickled."""
        fields, _ = self._shared_fields.get(self._fields_key(batch), ({}, None))
        if fields:
            return fields
        with self._lock:
            fields = self._encoder.python_job(_outcome, "call", self.options_of(batch))
            self._encoder.warn_of_files_left_out()
            self._shared_fields[self._fields_key(batch)] = (fields, batch.options)
        return fields

    def _fields_key(self, batch: Batch) -> tuple[str, int]:
        return batch.lane_key, len(self._encoder.writer.packer.modules)

    def _assume_unchanged_during(self, series: object | None) -> None:
        if series is not self._series:
            self._series = series
            self._encoder.assume_unchanged(series is not None)

    def _replace_encoder(self) -> None:
        """Another thread may just have pickled a call, so what the old pickles need is carried over."""
        old = self._encoder.writer.packer
        encoder = Encoder(self.transport, self._options)
        encoder.writer.packer.modules |= old.modules
        self._needs_runtime |= old.needs_runtime
        self._encoder = encoder
        self._repeats = Repeats()
        self._series = None
        self._encoder_ends_at = time.monotonic() + _ENCODER_SECONDS
