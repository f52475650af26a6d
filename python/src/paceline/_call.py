"""A task's function with its arguments, as it travels to a worker and is called there."""

import functools
import inspect
import os
import threading
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from types import CoroutineType
from typing import Any

from ._context import upstream, xcom_push
from ._handle import as_argument, with_arguments

#: The event loop of an interpreter's main thread, and the process that it belongs to.
_kept = threading.local()


@dataclass(frozen=True)
class ResultOf:
    """Stands for the result of the parent at this position."""

    position: int


@dataclass
class Call:
    """It is pickled by name, so its module and its fields are the same in every release."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    has_parents: bool = False
    #: The XCom key to push the result under.
    xcom_key: str | None = None

    def __call__(self) -> Any:
        args = self.args
        kwargs = self.kwargs
        if self.has_parents:
            args, kwargs = self._with_results()
        result = finish(self.function(*args, **kwargs))
        if self.xcom_key is not None:
            xcom_push(self.xcom_key, result)
        return result

    def for_worker(self) -> "Call":
        """A copy whose pickle gives each `client.put` handle among the arguments as its value."""
        args = tuple(map(as_argument, self.args))
        kwargs = {name: as_argument(value) for name, value in self.kwargs.items()}
        return Call(with_arguments(self.function), args, kwargs, self.has_parents, self.xcom_key)

    def _with_results(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        """Results replace the tasks among the arguments, and then fill the parameters that were left open."""
        results = upstream()
        names = list(results)
        unused = dict(results)

        def resolve(value: Any) -> Any:
            if not isinstance(value, ResultOf):
                return value
            name = names[value.position]
            unused.pop(name, None)
            return results[name]

        args, kwargs = substitute((self.args, self.kwargs), resolve)
        try:
            signature = inspect.signature(self.function)
        except ValueError:
            # Some built-in functions have no signature.
            return args, kwargs
        bound = signature.bind_partial(*args, **kwargs)
        left_open = _fill_by_name(bound, results, unused)
        _fill_in_order(bound, left_open, list(unused.values()))
        return bound.args, bound.kwargs


def _fill_by_name(
    bound: inspect.BoundArguments, results: dict[str, Any], unused: dict[str, Any]
) -> list[inspect.Parameter]:
    """Fills the parameters that are named after a parent or `upstream`, and gives those still left open.

    The results that it uses by name are removed from `unused`.
    """
    left_open = []
    for name, parameter in bound.signature.parameters.items():
        if name in bound.arguments or parameter.kind is parameter.VAR_KEYWORD:
            continue
        if parameter.kind is not parameter.VAR_POSITIONAL and name in results:
            bound.arguments[name] = results[name]
            unused.pop(name, None)
        elif name == "upstream":
            bound.arguments[name] = results
        elif parameter.default is parameter.empty:
            left_open.append(parameter)
    return left_open


def _fill_in_order(
    bound: inspect.BoundArguments, left_open: list[inspect.Parameter], values: list[Any]
) -> None:
    """Each parameter takes one value. `*args` takes the rest, and an only parameter takes all as a list."""
    for parameter in left_open:
        if parameter.kind is parameter.VAR_POSITIONAL:
            bound.arguments[parameter.name] = tuple(values)
            values = []
        elif len(left_open) == 1 and len(values) > 1:
            bound.arguments[parameter.name] = values
        elif values:
            bound.arguments[parameter.name] = values.pop(0)


def substitute(value: Any, replace: Callable[[Any], Any]) -> Any:
    """Replaces what is in plain lists, tuples and dicts, at any depth."""
    if type(value) in (list, tuple):
        return type(value)(substitute(each, replace) for each in value)
    if type(value) is dict:
        return {key: substitute(each, replace) for key, each in value.items()}
    return replace(value)


def finish(result: Any) -> Any:
    """What an `async def` function has returned is run to its end."""
    return _run_coroutine(result) if type(result) is CoroutineType else result


def keep_event_loop() -> None:
    """From now on, this thread runs its coroutines on one loop, so that a connection outlives its item."""
    _kept.process = os.getpid()
    _kept.loop = None


def spreading(function: Callable[..., Any]) -> Callable[[tuple[Any, ...]], Any]:
    """A function that takes a tuple of this one's arguments. Its pickle names only what every release has."""
    return functools.partial(_spread, function)


def _spread(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return function(*arguments)


# Released workers know it by this name.
_spread.__module__ = "paceline._client"


def _run_coroutine(coroutine: Coroutine[Any, Any, Any]) -> Any:
    import asyncio
    import contextvars
    from concurrent.futures import ThreadPoolExecutor

    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        # A notebook has a loop running, and a thread can have only one.
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(contextvars.copy_context().run, asyncio.run, coroutine).result()
    if getattr(_kept, "process", None) != os.getpid():
        return asyncio.run(coroutine)
    if _kept.loop is None or _kept.loop.is_closed():
        _kept.loop = asyncio.new_event_loop()
    asyncio.set_event_loop(_kept.loop)
    return _kept.loop.run_until_complete(coroutine)
