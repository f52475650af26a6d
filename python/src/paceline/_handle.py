"""The handle that `client.put` gives."""

import functools
import threading
from collections import OrderedDict
from typing import Any, Generic, TypeVar

from ._pickling import loading, sources
from ._pickling.body import Body
from ._pickling.sources import Download, Piece

T = TypeVar("T")

#: A process keeps this many of the values that it has loaded.
_KEPT_VALUES = 16

_lock = threading.RLock()
#: By their bodies. The one that was used last is last.
_values: OrderedDict[Body, Any] = OrderedDict()


class Handle(Generic[T]):
    """Stands for a value that is stored on the scheduler. It is small, and can be pickled."""

    def __init__(
        self,
        definitions: Piece | None,
        body: Body,
        upload_ids: tuple[str, ...],
        modules: tuple[str, ...],
        download: Download | None = None,
    ) -> None:
        self._definitions = definitions
        self._body = body
        #: What a job must keep, and the modules that its workers must have, to load the value.
        self._upload_ids = upload_ids
        self._modules = modules
        self._download = download

    def get(self) -> T:
        """The value.

        A worker's interpreter loads it once, and its calls share it. Its large arrays are read-only.
        """
        if self._download is not None:
            with sources.downloading_with(self._download):
                value: T = loading.load(self._definitions, self._body, is_writable=False)
            return value
        with _lock:
            if self._body not in _values:
                _values[self._body] = loading.load(self._definitions, self._body, is_writable=False)
            _values.move_to_end(self._body)
            value = _values[self._body]
            if len(_values) > _KEPT_VALUES:
                _values.popitem(last=False)
            return value

    def __reduce__(self) -> tuple[Any, ...]:
        return Handle, (self._definitions, self._body, self._upload_ids, self._modules)

    def __repr__(self) -> str:
        return f"<Handle {self._upload_ids[0]}>"


class _Argument:
    """Is pickled as its handle's value."""

    def __init__(self, handle: Handle[Any]) -> None:
        self._handle = handle

    def __reduce__(self) -> tuple[Any, ...]:
        return Handle.get, (self._handle,)


def as_argument(value: Any) -> Any:
    """What to pickle for an argument, so that a handle arrives as its value."""
    return _Argument(value) if type(value) is Handle else value


def value_of(argument: Any) -> Any:
    """What an argument arrives as, for a call in this process."""
    return argument.get() if type(argument) is Handle else argument


def with_arguments(function: Any) -> Any:
    """The same for the arguments that a `functools.partial` holds."""
    if type(function) is not functools.partial:
        return function
    arguments = map(as_argument, function.args)
    keywords = {name: as_argument(value) for name, value in function.keywords.items()}
    resolved = functools.partial(function.func, *arguments, **keywords)
    vars(resolved).update(vars(function))
    return resolved
