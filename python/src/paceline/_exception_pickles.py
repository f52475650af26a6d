"""Pickles an exception in the fullest form that fits, and that comes back saying the same.

The pickles name only what every release of this package has.
"""

import contextlib
import copy
import pickle
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from ._pickling.portable import Later
from ._pickling.results import ResultPickler

#: A scheduler keeps 256 KiB of a failure's detail, which holds the pickle in base64 and the traceback.
_LIMIT_BYTES = 128 << 10
#: A larger pickle is compressed. One that is far too large is not worth that.
_PLAIN_BYTES = 32 << 10
_COMPRESSIBLE_BYTES = 16 << 20
#: If the whole does not fit, this much is kept of each argument and attribute.
_PART_BYTES = 8 << 10
_MESSAGE_CHARACTERS = 4000

#: Makes an exception of a class from its `args` and its attributes, without its constructor.
Assemble = Callable[[type[BaseException], tuple[Any, ...], dict[str, Any]], BaseException]


def pickle_of(error: BaseException, assemble: Assemble, is_limited: bool) -> bytes | None:
    message = _message_of(error)
    for form, is_exact in _forms(error, assemble, message):
        with contextlib.suppress(Exception):
            pickled = ResultPickler().pickle_of(form)
            if is_limited and len(pickled) > _COMPRESSIBLE_BYTES:
                continue
            loaded = pickle.loads(pickled)
            if is_exact and (type(loaded) is not type(error) or _message_of(loaded) != message):
                continue
            if not is_limited or len(pickled) <= _PLAIN_BYTES:
                return pickled
            compressed = pickle.dumps(Later(pickle.loads, Later(zlib.decompress, zlib.compress(pickled))), 5)
            if len(compressed) <= _LIMIT_BYTES:
                return compressed
    return None


def _forms(error: BaseException, assemble: Assemble, message: str) -> Iterator[tuple[Any, bool]]:
    """The ways to pickle it, from the best on. Each says whether it must be checked against the original."""
    kind = type(error)
    yield error, True
    yield Later(assemble, kind, error.args, vars(error)), True

    cut: list[str] = []
    arguments = tuple(_shortened(value, f"args[{number}]", cut) for number, value in enumerate(error.args))
    state = {name: _shortened(value, name, cut) for name, value in vars(error).items()}
    if cut:
        note = f"cut on the way from the worker, as too large or not picklable: {', '.join(cut)}"
        state["__notes__"] = [*copy.copy(getattr(error, "__notes__", [])), note]
    # A built-in exception keeps some fields outside `args` and its attributes, and only its constructor sets
    # them.
    constructed = _Constructed(kind, arguments, state)
    yield constructed, True
    yield Later(assemble, kind, arguments, state), True

    if len(message) > _MESSAGE_CHARACTERS:
        message = f"{message[:_MESSAGE_CHARACTERS]}... ({len(message)} characters in all)"
        yield Later(assemble, kind, (message,), state), _prints_otherwise(kind)
    with contextlib.suppress(Exception):
        saying_so = _with_message(kind, message)
        if kind.__init__.__class__ is Exception.__init__.__class__:
            yield _Constructed(saying_so, arguments, state), False
        yield Later(assemble, saying_so, arguments, state), False
        yield Later(assemble, saying_so, (message,), {}), False


def _prints_otherwise(kind: type[BaseException]) -> bool:
    return kind.__str__ is not BaseException.__str__


class _Constructed:
    def __init__(self, kind: type[BaseException], arguments: tuple[Any, ...], state: dict[str, Any]) -> None:
        self._reduced = (kind, arguments, state)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reduced


def _with_message(kind: type[BaseException], message: str) -> type[BaseException]:
    """A subclass of the same name, which prints as the original did."""

    def text(_: BaseException) -> str:
        return message

    attributes = {"__str__": text, "__module__": kind.__module__, "__qualname__": kind.__qualname__}
    return type(kind.__name__, (kind,), attributes)


def _shortened(value: Any, name: str, cut: list[str]) -> Any:
    """Gives a value that can travel. If that is not the same value, its name is added to `cut`."""
    if isinstance(value, str | bytes | bytearray):
        if len(value) <= _PART_BYTES:
            return value
        cut.append(name)
        text: Any = value
        gap = " [...] " if isinstance(value, str) else b" [...] "
        return text[: _PART_BYTES // 2] + gap + text[-_PART_BYTES // 2 :]
    with contextlib.suppress(Exception):
        pickled = ResultPickler().pickle_of(value)
        if len(pickled) <= 4 * _PART_BYTES:
            pickle.loads(pickled)
            return value
    cut.append(name)
    return f"<a {type(value).__name__} that was left on the worker>"


def _message_of(error: BaseException) -> str:
    try:
        return str(error)
    except Exception:
        return f"<a {type(error).__name__} that cannot be printed>"
