"""`client.put`: stores a value once, for many jobs."""

import functools
from typing import TypeVar

from . import _fleet_features
from ._errors import PacelineError
from ._handle import Handle
from ._pickling.packer import Packer
from ._pickling.store import Store
from ._pickling.stored_value import download
from ._transport import Transport

T = TypeVar("T")


def put(transport: Transport, value: T) -> Handle[T]:
    if not _fleet_features.of(transport).is_scheduler_new:
        raise PacelineError("client.put needs a newer scheduler; upgrade it")
    packer = Packer(Store(transport, keep=True), refers=True, is_fleet_local=transport.fleet is not None)
    definitions, body, upload_ids = packer.pack_into_uploads(value)
    modules = tuple(sorted(packer.modules))
    return Handle(
        definitions, body, tuple(sorted(upload_ids)), modules, functools.partial(download, transport)
    )
