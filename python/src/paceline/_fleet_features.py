"""Asks whether a scheduler and its workers are new enough for this package's pickles."""

import time
import weakref
from typing import NamedTuple

from ._errors import ApiError
from ._transport import Transport
from ._warn import warn

#: How long an answer is used, since workers come and go.
_TRUST_SECONDS = 2
_LIMITS = "modules and large arguments are not shared, and globals do not last from job to job"


class Features(NamedTuple):
    #: Whether the scheduler takes fields such as `modules` and `values`.
    is_scheduler_new: bool
    older_workers: int

    def are_all_new(self) -> bool:
        return self.is_scheduler_new and not self.older_workers


_answers: weakref.WeakKeyDictionary[Transport, tuple[Features, float]] = weakref.WeakKeyDictionary()


def of(transport: Transport) -> Features:
    known = _answers.get(transport)
    if known is not None and time.monotonic() - known[1] < _TRUST_SECONDS:
        return known[0]
    if known is not None:
        # Other threads use the last answer while this one asks.
        _answers[transport] = (known[0], time.monotonic())
    try:
        features = Features(True, transport.json("GET", "/api/python")["older_workers"])
    except ApiError as error:
        if error.status != 404:
            raise
        features = Features(False, 0)
    _answers[transport] = (features, time.monotonic())
    return features


def warn_of_older(transport: Transport, features: Features) -> None:
    """Says once that jobs are sent in the form that every release can run."""
    older = "a Python worker" if features.is_scheduler_new else "the scheduler"
    message = f"{older} is of an earlier release, so {_LIMITS}; upgrade it"
    if message not in transport.warnings:
        transport.warnings.add(message)
        warn(message)
