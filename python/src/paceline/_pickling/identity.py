"""The names by which workers know this process's script, and its functions and classes."""

import os
import threading
import weakref
from typing import Any

from .._platform import call_in_forked_child

#: Tells this process from every other. Only its jobs share its globals on a worker.
session = os.urandom(8).hex()

_lock = threading.Lock()
#: The key of each function and class that has been sent, by its `id`. A metaclass may make a class
#: unhashable.
_keys: dict[int, str] = {}
_objects: weakref.WeakValueDictionary[str, Any] = weakref.WeakValueDictionary()
#: The globals of each script or notebook, by their namespace's name.
_namespaces: dict[str, dict[str, Any]] = {}
_namespace_names: dict[int, str] = {}


def key_of(definition: Any) -> str:
    """The name of a function or a class, for as long as it lives. One that is defined again has another."""
    with _lock:
        key = _keys.get(id(definition))
        if key is None:
            key = f"@{os.urandom(8).hex()}"
            _keys[id(definition)] = key
            _objects[key] = definition
            weakref.finalize(definition, _keys.pop, id(definition), None).atexit = False
        return key


def was_sent(definition: Any) -> bool:
    return id(definition) in _keys


def own_definition(key: str) -> Any:
    """The function or the class of this process that has this key, or else `None`."""
    return _objects.get(key)


def name_of_namespace(variables: dict[str, Any]) -> str:
    with _lock:
        name = _namespace_names.get(id(variables))
        if name is None:
            name = f"{session}.{len(_namespaces)}"
            _namespace_names[id(variables)] = name
            _namespaces[name] = variables
        return name


def own_namespace(name: str) -> dict[str, Any] | None:
    return _namespaces.get(name)


def _become_another_process() -> None:
    global session, _lock
    session = os.urandom(8).hex()
    _lock = threading.Lock()


call_in_forked_child(_become_another_process)
