"""cloudpickle, corrected for the objects that it gets wrong or refuses.

Its pickles name only cloudpickle and the standard library, so a worker or a reader of any release loads them.
"""

import functools
import importlib
import operator
import pickle
import random
import sys
from collections.abc import Callable
from types import BuiltinFunctionType, CodeType, MethodType
from typing import Any

import cloudpickle

#: What `__reduce__` gives, or `NotImplemented`.
Reduced = Any

CacheWrapper = type(functools.cache(len))
#: Their objects work only in a child process. A pipe's pickle is a bare file descriptor, so another process
#: would write to whichever of its own files has that number, and close it.
_FOR_CHILD_PROCESSES = frozenset(
    f"multiprocessing.{name}" for name in ("connection", "heap", "queues", "sharedctypes", "synchronize")
)
_PATH_MODULES = frozenset({"pathlib", "pathlib._local"})


class Later:
    """Is pickled as a call, which is made when the pickle is loaded."""

    def __init__(self, function: Callable[..., Any], *args: Any) -> None:
        self._reduced = (function, args)

    def __reduce__(self) -> Reduced:
        return self._reduced

    def __call__(self, *_: Any) -> Any:
        """`pickle` takes it as the function of another call only if it is callable."""
        raise NotImplementedError


class PortablePickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Reduced:
        kind = type(value)
        if kind is BuiltinFunctionType or kind is MethodType:
            return _reduce_method(value)
        if kind is CodeType:
            # cloudpickle drops the name of the file, which tracebacks and warnings show.
            make_code, arguments = self.dispatch_table[CodeType](value)
            with_file_name = operator.methodcaller("replace", co_filename=value.co_filename)
            return with_file_name, (Later(make_code, *arguments),)
        if kind is CacheWrapper:
            return NotImplemented if is_importable(value) else reduce_cache_wrapper(value)
        if kind is functools.cached_property:
            # Before Python 3.12 it holds a lock.
            return kind, (value.func,), {"attrname": value.attrname}
        if kind is random.Random or kind.__name__ == "RandomState":
            return _reduce_global_generator(value)
        module_name = kind.__module__
        if module_name in _PATH_MODULES and kind.__name__ in ("PosixPath", "WindowsPath"):
            # Neither class can be loaded on the other's system. `Path` makes the one that can.
            return sys.modules["pathlib"].Path, (value.as_posix(),)
        if module_name in _FOR_CHILD_PROCESSES:
            raise pickle.PicklingError(
                "the queues, pipes, locks and shared values of multiprocessing reach only child processes, "
                "which workers are not (those of a multiprocessing.Manager reach workers on this machine)"
            )
        reduced = super().reducer_override(value)
        if reduced is not NotImplemented and isinstance(value, type) and "__slots__" in vars(value):
            return _with_slots(value, reduced)
        return reduced


def is_importable(definition: Any) -> bool:
    """Whether a worker gets it by importing its module."""
    module_name = getattr(definition, "__module__", None) or "__main__"
    if is_sent_by_value(module_name):
        return False
    found: Any = sys.modules.get(module_name)
    for part in getattr(definition, "__qualname__", "<none>").split("."):
        found = getattr(found, part, None)
    return found is definition


def is_sent_by_value(module_name: str) -> bool:
    if module_name == "__main__":
        return True
    registered = cloudpickle.list_registry_pickle_by_value()
    return any(f"{module_name}.".startswith(f"{name}.") for name in registered)


def reduce_cache_wrapper(wrapper: Any) -> Reduced:
    """A function under `functools.cache` or `lru_cache`. It starts with an empty cache."""
    parameters = wrapper.cache_parameters()
    decorator = Later(functools.lru_cache, parameters["maxsize"], parameters["typed"])
    return decorator, (wrapper.__wrapped__,)


def _with_slots(kind: type, reduced: Reduced) -> Reduced:
    """cloudpickle makes the class without its slots.

    Its instances would then not load into the caller's own.
    """
    make_class, arguments, *rest = reduced
    if make_class.__name__ != "_make_skeleton_class" or issubclass(kind, tuple):
        return reduced
    metaclass, name, bases, namespace, *others = arguments
    namespace = {**namespace, "__slots__": vars(kind)["__slots__"]}
    namespace.pop("__dict__", None)
    return make_class, (metaclass, name, bases, namespace, *others), *rest


def _reduce_method(method: Any) -> Reduced:
    """`from random import random` gives a method of the global generator."""
    if _reduce_global_generator(method.__self__) is NotImplemented:
        return NotImplemented
    return getattr, (method.__self__, method.__name__)


def _reduce_global_generator(generator: Any) -> Reduced:
    """Each process has its own. A copy of the caller's would draw the same numbers everywhere."""
    for module_name, name in (("random", "_inst"), ("numpy.random.mtrand", "_rand")):
        module = sys.modules.get(module_name)
        if module is not None and getattr(module, name, module) is generator:
            return getattr, (Later(importlib.import_module, module_name), name)
    return NotImplemented
