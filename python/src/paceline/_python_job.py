"""Writes the fields that only a python job has: its function, and all that the function needs on a worker."""

import os
import pickle
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from . import _caller, _fleet_features, _modules, _options, _repeated_tasks, _requirements
from ._call import Call
from ._errors import PacelineError
from ._files.job_files import inline
from ._handle import as_argument, with_arguments
from ._modules import settings
from ._paths import current_folder
from ._pickling import RUNTIME, identity
from ._pickling.packer import Packed, Packer
from ._pickling.store import Store
from ._transport import Transport
from ._warn import warn


class _Initializer(NamedTuple):
    packed: Packed
    #: Tells it from an initializer that is another function, or has other arguments.
    digest: bytes
    #: The function and its arguments, kept so that no other objects get their `id`s.
    given: tuple[Any, Any]


class PythonJobWriter:
    """Pickles values for jobs that have the same options. It serves one thread at a time.

    `refers` says whether the pickles may refer to this package's worker side. By default they do, unless that
    would leave out a worker of an earlier release.
    """

    def __init__(self, transport: Transport, options: Mapping[str, Any], refers: bool | None = None) -> None:
        self._transport = transport
        features = _fleet_features.of(transport)
        self.is_scheduler_new = features.is_scheduler_new
        new_options = [name for name in ("initializer", "requirements") if options.get(name)]
        if new_options and not self.is_scheduler_new:
            raise PacelineError(f"{new_options[0]}= needs a newer scheduler; upgrade it")
        if refers is None:
            refers = features.are_all_new() or bool(new_options)
            if not refers:
                _fleet_features.warn_of_older(transport, features)
        self.refers = refers
        self.store = Store(transport)
        self.packer = Packer(self.store, refers, is_fleet_local=transport.fleet is not None)
        self._initializers: dict[tuple[int, int], _Initializer] = {}

    def function_fields(
        self,
        function: Callable[..., Any],
        what: Callable[[], str],
        options: Mapping[str, Any],
        values: Iterable[str],
        inline_bytes: int,
    ) -> dict[str, Any]:
        """Call it after the items are packed, since their classes may need modules too.

        `values` are theirs.
        """
        if isinstance(function, Call):
            packed = _repeated_tasks.pack(self.packer, function, what)
        else:
            packed = self.packer.pack(with_arguments(function), what)
        upload_ids = {*values, *packed.values}
        caller = self._caller(options)
        key = identity.session
        if options.get("initializer") is not None:
            initializer = self._initializer(options)
            caller["initializer"] = initializer.packed.pickled
            upload_ids |= initializer.packed.values
            key += f"-{initializer.digest[:8].hex()}"
        elif options.get("initargs"):
            raise TypeError("initargs= needs an initializer=")

        if self.refers and (module_values := self._module_values()):
            caller["module_values"] = {key: each.pickled for key, each in module_values.items()}
            upload_ids.update(*(each.values for each in module_values.values()))

        fields = self.value_fields(upload_ids)
        fields["function"] = self._function(_caller.append(packed.pickled, caller), inline_bytes)
        fields["python_version"] = _options.PYTHON_VERSION
        if not self.is_scheduler_new:
            return fields
        fields |= {"interpreter_key": key, "result_runs": True}
        fields["forward_output"] = options.get("show_prints", True)
        if "initializer" in caller or "module_values" in caller or (self.refers and options.get("open")):
            fields["runtime"] = RUNTIME
        if "import_path" not in caller:
            fields["modules"] = _modules.upload(self._transport, frozenset(self.packer.modules))
        return fields | self.requirement_fields(options)

    def value_fields(self, upload_ids: Iterable[str]) -> dict[str, Any]:
        """What a job needs for the pickles so far."""
        fields: dict[str, Any] = {"runtime": RUNTIME} if self.packer.needs_runtime else {}
        if values := sorted(upload_ids):
            fields["values"] = values
        return fields

    def requirement_fields(self, options: Mapping[str, Any]) -> dict[str, Any]:
        if options.get("requirements") is None:
            return {}
        return {
            "requirements": _requirements.resolve(options["requirements"], frozenset(self.packer.modules))
        }

    def _caller(self, options: Mapping[str, Any]) -> _caller.Caller:
        caller = _caller.describe()
        if not self.refers:
            del caller["main"]
        if self._transport.fleet is None:
            return caller
        if not options.get("files"):
            caller["folder"] = current_folder()
        # The caller's own libraries must not take the place of those that it requires.
        if not options.get("requirements"):
            caller["import_path"] = [
                entry if os.path.isabs(entry) else os.path.abspath(entry) for entry in sys.path
            ]
        return caller

    def _module_values(self) -> dict[tuple[str, str], Packed]:
        """What the script has set in its own modules. One warning names each value that cannot be sent."""
        values, left_out = settings.changes()
        packed = {}
        for key, value in values.items():
            try:
                packed[key] = self.packer.pack(value, lambda: "a module's global", shares_memmaps=True)
            except pickle.PicklingError:
                left_out.append(".".join(key))
        for name in left_out:
            message = (
                f"workers import your modules afresh, and do not get the value that {name} has here; "
                "if the function needs it, set it in an initializer="
            )
            if message not in self._transport.warnings:
                self._transport.warnings.add(message)
                warn(message)
        return packed

    def _initializer(self, options: Mapping[str, Any]) -> _Initializer:
        """It is read once, as a process pool's is."""
        initializer = options["initializer"]
        if not callable(initializer):
            raise TypeError("initializer must be a callable")
        arguments = options.get("initargs") or ()
        key = (id(initializer), id(arguments))
        if key not in self._initializers:
            call = (with_arguments(initializer), tuple(map(as_argument, arguments)))
            what = "the initializer, or one of its arguments,"
            packed = self.packer.pack(call, lambda: what, shares_memmaps=True)
            self._initializers[key] = _Initializer(packed, self.packer.digest(call), (initializer, arguments))
        return self._initializers[key]

    def _function(self, pickled: bytes, inline_bytes: int) -> dict[str, str]:
        if len(pickled) <= inline_bytes:
            return inline(pickled)
        # The next job often has the same function, so it is kept for a day.
        [upload_id] = Store(self._transport, keep=True).upload_all([pickled])
        return {"upload_id": upload_id}
