"""A script's functions, classes and global variables, in a process that is not the script's.

They come as *definitions*: a list of groups, each after those that it needs. A group is loaded only if it
differs from the one that the script last sent. So what a function does to a global lasts, as in a process
pool, and what the script does to it still arrives.
"""

import contextlib
import functools
import pickle
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, NamedTuple

from .. import _waiting
from . import body, identity, sources
from .body import Body
from .sources import Piece


class Group(NamedTuple):
    """Definitions that are pickled together, because they share an object or refer to each other."""

    #: A function or a class has a key, which starts with `@`. A variable is `NAMESPACE:NAME`.
    names: tuple[str, ...]
    #: Changes with the values, and with those of the groups that they hold.
    digest: bytes
    #: The tuple of the values.
    body: Body
    #: The other definitions that the values hold, or that their code uses.
    needs: tuple[str, ...]


_lock = threading.RLock()
_modules: dict[str, ModuleType] = {}
_objects: dict[str, Any] = {}
#: The key of each of `_objects`, by its `id`.
keys: dict[int, str] = {}
#: The definitions that each key last came in.
source_of: dict[str, Piece] = {}
#: The digest that each name was last loaded with.
_digests: dict[str, bytes] = {}
_last_applied: Piece | None = None
#: What `apply` was last given. It tells a pickle's loader which definitions that pickle had.
last_requested: Piece | None = None
#: The classes that run code of their own when another class is made, with the methods that do.
_class_hooks: list[tuple[type, str]] = []


def namespace(name: str, attributes: dict[str, Any]) -> dict[str, Any]:
    """The globals of a script's functions. `attributes` are those of its module, such as `__name__`."""
    own = identity.own_namespace(name)
    if own is not None:
        return own
    variables = vars(_module(name))
    variables.update(attributes)
    return variables


def defined(key: str, source: Piece | None = None) -> Any:
    """The function or the class that has this key. If it is not here yet, it is taken from `source`."""
    found = identity.own_definition(key)
    if found is None and key not in _objects and source is not None:
        # It may download while it holds the lock, which must not happen on an event loop's thread.
        _waiting.off_loop(lambda: _add_missing(key, source))
    if found is None:
        found = _objects.get(key)
    if found is None:
        raise pickle.UnpicklingError(
            "its class comes with an earlier result; load the results in their order"
        )
    return found


def add_methods(kind: Any, methods: dict[str, Any]) -> None:
    """Comes before a class's other attributes are loaded, since those may be instances of it."""
    for name, method in methods.items():
        setattr(kind, name, method)
    if "__abstractmethods__" in vars(kind):
        kind.__abstractmethods__ = frozenset()


def finish_class(kind: type, state: tuple[None, Callable[[type, Any], object], Any]) -> None:
    """Gives a class all its attributes, after `add_methods`."""
    _, set_attributes, attributes = state
    set_attributes(kind, attributes)


def become_main(name: str) -> None:
    """Makes this namespace `__main__`, where `pickle` looks for a script's functions and classes."""
    sys.modules["__main__"] = _module(name)


def apply(source: Piece) -> None:
    """Brings this process up to date with some definitions."""
    global _last_applied, last_requested
    last_requested = source
    if source == _last_applied:
        return
    with _lock:
        _last_applied = None
        groups = _groups(source)
        changed = [group for group in groups if any(_digests.get(it) != group.digest for it in group.names)]
        if changed:
            teach_multiprocessing()
        for group in changed:
            _load(group)
        _note_source(groups, source)
        _last_applied = source


def teach_multiprocessing() -> None:
    """Lets a pool send the script's functions and classes to children that cannot import the script."""
    from multiprocessing.reduction import ForkingPickler

    ForkingPickler.reducer_override = _reduce_for_child  # type: ignore[method-assign]


def defined_in_child(key: str, source: Piece, paths: dict[str, str]) -> Any:
    """A script's function or class, in a process that `multiprocessing` has started on a worker."""
    teach_multiprocessing()
    sources.parents_paths.update(paths)
    return defined(key, source)


def _reduce_for_child(_: pickle.Pickler, value: Any) -> Any:
    key = keys.get(id(value))
    if key is None:
        return NotImplemented
    paths = {upload_id: sources.path_of(upload_id) for upload_id in _upload_ids_for(key)}
    return defined_in_child, (key, source_of[key], paths)


def _upload_ids_for(key: str) -> list[str]:
    """The uploads that another process reads to load this key."""
    source = source_of[key]
    pieces = [source]
    for group in _needed_for(key, _groups(source)):
        pickles, arrays = group.body
        pieces += pickles + arrays
    return [piece for piece in pieces if isinstance(piece, str)]


def _add_missing(key: str, source: Piece) -> None:
    """Loads what a key needs, and leaves alone whatever is here. A result must not change its reader."""
    with _lock:
        groups = _needed_for(key, _groups(source))
        for group in groups:
            if all(name in _digests for name in group.names):
                continue
            try:
                _load(group)
            except Exception as error:
                if key in group.names:
                    raise
                name = group.names[0].rpartition(":")[2]
                warnings.warn(
                    f"a result's class uses {name}, which cannot be loaded here: {error}", stacklevel=1
                )
        _note_source(groups, source)


def _needed_for(key: str, groups: list[Group]) -> list[Group]:
    by_name = {name: group for group in groups for name in group.names}
    reached = set()
    waiting = [key]
    while waiting:
        name = waiting.pop()
        if name not in reached and name in by_name:
            reached.add(name)
            waiting += by_name[name].needs
    return [group for group in groups if not reached.isdisjoint(group.names)]


@functools.lru_cache(maxsize=16)
def _groups(source: Piece) -> list[Group]:
    return [Group(*fields) for fields in pickle.loads(sources.read(source))]


def _note_source(groups: Iterable[Group], source: Piece) -> None:
    for group in groups:
        source_of.update({name: source for name in group.names if name.startswith("@")})


def _load(group: Group) -> None:
    if all(map(_is_own, group.names)):
        return
    with _without_class_hooks():
        values = body.load(group.body)
    for name, value in zip(group.names, values, strict=True):
        if name.startswith("@"):
            _set_object(name, value)
        else:
            _set_variable(name, value)
        _digests[name] = group.digest


def _is_own(name: str) -> bool:
    if name.startswith("@"):
        return identity.own_definition(name) is not None
    return identity.own_namespace(name.partition(":")[0]) is not None


def _set_object(key: str, value: Any) -> None:
    earlier = _objects.get(key)
    if earlier is value:
        return
    keys.pop(id(earlier), None)
    _objects[key] = value
    keys[id(value)] = key
    if isinstance(value, type):
        hooks = (
            ["__init_subclass__", "__new__", "__init__"] if issubclass(value, type) else ["__init_subclass__"]
        )
        _class_hooks.extend((value, hook) for hook in hooks if hook in vars(value))


def _set_variable(name: str, value: Any) -> None:
    namespace_name, _, variable = name.partition(":")
    variables = vars(_module(namespace_name))
    # An initializer may have set it before any function that reads it has come.
    is_set_here = name not in _digests and variable in variables
    if value is not None or not is_set_here:
        variables[variable] = value


@contextlib.contextmanager
def _without_class_hooks() -> Iterator[None]:
    """What they did in the script is in the pickles, and the globals that they use may not be here yet."""
    hooks = [(kind, name, vars(kind)[name]) for kind, name in _class_hooks if name in vars(kind)]
    for kind, name, _ in hooks:
        delattr(kind, name)
    try:
        yield
    finally:
        for kind, name, hook in hooks:
            if name not in vars(kind):
                setattr(kind, name, hook)


def _module(name: str) -> ModuleType:
    if name not in _modules:
        module = ModuleType("__main__")
        # With this, `multiprocessing` does not run the script's file in its children. It is on another
        # machine.
        module.__spec__ = ModuleSpec("__main__", None)
        _modules[name] = module
    return _modules[name]
