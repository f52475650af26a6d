"""A task's function with its arguments, as it travels to a worker and is called there."""

import inspect
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from types import CoroutineType
from typing import Any

from ._context import upstream, xcom_push


@dataclass(frozen=True)
class ResultOf:
    """Stands for the result of the parent at this position."""

    position: int


@dataclass
class Call:
    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    has_parents: bool = False
    xcom_key: str | None = None

    def __call__(self) -> Any:
        args, kwargs = self._with_results() if self.has_parents else (self.args, self.kwargs)
        result = finish(self.function(*args, **kwargs))
        if self.xcom_key is not None:
            xcom_push(self.xcom_key, result)
        return result

    def _with_results(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        """Results replace the tasks among the arguments, and then fill the parameters that were left open."""
        results = upstream()
        names, unused = list(results), dict(results)

        def resolve(value: Any) -> Any:
            if not isinstance(value, ResultOf):
                return value
            unused.pop(names[value.position], None)
            return results[names[value.position]]

        args, kwargs = substitute((self.args, self.kwargs), resolve)
        try:
            signature = inspect.signature(self.function)
        except ValueError:
            return args, kwargs
        bound = signature.bind_partial(*args, **kwargs)
        left_open = []
        for name, parameter in signature.parameters.items():
            if name in bound.arguments or parameter.kind is parameter.VAR_KEYWORD:
                continue
            if parameter.kind is not parameter.VAR_POSITIONAL and name in results:
                bound.arguments[name] = results[name]
                unused.pop(name, None)
            elif name == "upstream":
                bound.arguments[name] = results
            elif parameter.default is parameter.empty:
                left_open.append(parameter)
        values = list(unused.values())
        for parameter in left_open:
            if parameter.kind is parameter.VAR_POSITIONAL:
                bound.arguments[parameter.name], values = tuple(values), []
            elif len(left_open) == 1 and len(values) > 1:
                bound.arguments[parameter.name] = values
            elif values:
                bound.arguments[parameter.name] = values.pop(0)
        return bound.args, bound.kwargs


def substitute(value: Any, replace: Callable[[Any], Any]) -> Any:
    """Replaces what is in plain lists, tuples and dicts, at any depth."""
    if type(value) in (list, tuple):
        return type(value)(substitute(each, replace) for each in value)
    if type(value) is dict:
        return {key: substitute(each, replace) for key, each in value.items()}
    return replace(value)


def finish(result: Any) -> Any:
    """What an `async def` function has returned is run to its end."""
    return _run(result) if type(result) is CoroutineType else result


def _run(coroutine: Coroutine[Any, Any, Any]) -> Any:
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
    return asyncio.run(coroutine)
