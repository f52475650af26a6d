"""Finds the globals of own modules that the script has changed, as in `config.SCALE = 10`.

A worker imports a module afresh, and would miss those. But most of a module's globals must not be sent, since
they are this machine's: its paths, its devices and its connections. So a global counts as changed only if the
script assigns to it by name, or if it no longer has the literal that its source starts it with.
"""

import ast
import functools
import sys
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from .._installed import is_in_site_packages, is_in_standard_library
from . import edits, literals, scan
from .locate import attributes_of, is_never_sent

_PLAIN_TYPES = frozenset({type(None), bool, int, float, complex, str, bytes})
_CONTAINERS = frozenset({tuple, list, set, frozenset, dict})
#: A container with more parts is taken for a cache, and not for a setting.
_MOST_PARTS = 10_000


class Changes(NamedTuple):
    #: By the module's name and the global's.
    values: dict[tuple[str, str], Any]
    #: The changed globals that are not sent, as `module.name`.
    left_out: list[str]


class _Module(NamedTuple):
    name: str
    attributes: dict[str, Any]
    #: Reloading a module gives it a new one.
    spec: object
    first_values: dict[str, Any]
    #: The globals whose changes may be the module's own, which a worker makes for itself.
    touched_on_import: set[str]
    #: Whether `first_values` may be from a later version of the source than the one that was imported.
    may_be_edited: bool = False


#: The own modules by name, and how many modules were loaded when they were listed.
_own: tuple[dict[str, _Module], int] = ({}, 0)


def changes() -> Changes:
    modules = _own_modules()
    found = Changes({}, [])
    if not modules:
        return found
    for module, name in _assigned_by_script(modules):
        if name in module.attributes:
            found.values[module.name, name] = module.attributes[name]
    for module in modules.values():
        _add_changed_literals(module, found)
    return found


def _add_changed_literals(module: _Module, found: Changes) -> None:
    settings = {}
    has_unsendable_value = False
    for name, first_value in module.first_values.items():
        value = module.attributes.get(name, first_value)
        if _is_same(value, first_value) or (module.name, name) in found.values:
            continue
        leaves = _leaves_of(value)
        if leaves and any(map(_is_from_script, leaves)):
            found.values[module.name, name] = value
        elif name in module.touched_on_import:
            continue
        elif leaves is not None and all(map(_is_plain, leaves)):
            settings[module.name, name] = value
        else:
            has_unsendable_value = True
    # A flag that says that a model is loaded must not travel without the model. Nor must a value that may be
    # from before an edit, since it would undo that.
    if has_unsendable_value or module.may_be_edited:
        found.left_out.extend(".".join(key) for key in settings)
    else:
        found.values.update(settings)


def _is_same(value: Any, literal: Any) -> bool:
    try:
        return type(value) is type(literal) and bool(value == literal)
    except Exception:
        # A container may hold an array, which cannot say whether it is equal.
        return False


def _leaves_of(value: Any) -> list[Any] | None:
    """What is within built-in containers, at any depth. It is `None` if there is too much."""
    parts = [value]
    for part in parts:
        if type(part) in _CONTAINERS:
            if len(parts) + len(part) > _MOST_PARTS:
                return None
            parts += [*part, *part.values()] if type(part) is dict else part
    return [part for part in parts if type(part) not in _CONTAINERS]


def _is_plain(value: Any) -> bool:
    return type(value) in _PLAIN_TYPES or isinstance(value, PurePath)


def _is_from_script(value: Any) -> bool:
    """Whether it is a function or a class of the script's, or an instance of such a class."""
    return getattr(value, "__module__", None) == "__main__"


def _assigned_by_script(modules: dict[str, _Module]) -> list[tuple[_Module, str]]:
    script = attributes_of(sys.modules.get("__main__"))
    path = script.get("__file__")
    assigned = []
    for first, *others in _attributes_assigned_in(path) if isinstance(path, str) else ():
        # The last module on the way has the global. What follows that is within the global's value.
        holder = None
        attributes = attributes_of(script.get(first))
        for name in others:
            if not attributes:
                break
            holder = (modules.get(attributes.get("__name__", "")), name)
            attributes = attributes_of(attributes.get(name))
        if holder and holder[0]:
            assigned.append((holder[0], holder[1]))
    return assigned


@functools.lru_cache(maxsize=4)
def _attributes_assigned_in(path: str) -> list[tuple[str, ...]]:
    return sorted(literals.assigned_attributes(_parse(path)))


def _own_modules() -> dict[str, _Module]:
    global _own
    known, module_count = _own
    if module_count == len(sys.modules) and all(map(_is_still_loaded, known.values())):
        return known
    loaded = sys.modules.copy()
    own = {}
    for name, module in loaded.items():
        attributes = attributes_of(module)
        if name in known and _is_still_loaded(known[name]):
            own[name] = known[name]
        elif attributes.get("__name__") == name and _is_own(name, attributes.get("__file__")):
            own[name] = _describe(name, attributes)
    _own = (own, len(loaded))
    return own


def _is_still_loaded(module: _Module) -> bool:
    attributes = attributes_of(sys.modules.get(module.name))
    return attributes is module.attributes and attributes.get("__spec__") is module.spec


def _is_own(name: str, path: object) -> bool:
    if not isinstance(path, str) or not path.endswith(".py") or is_never_sent(name.partition(".")[0]):
        return False
    return not is_in_site_packages(path) and not is_in_standard_library(path)


def _describe(name: str, attributes: dict[str, Any]) -> _Module:
    spec = attributes.get("__spec__")
    source = edits.state_of(attributes["__file__"])
    if source is edits.Source.EDITED:
        # Its old values would look like changes, and would undo the edit.
        return _Module(name, attributes, spec, {}, set())
    tree = _parse(attributes["__file__"])
    first_values = literals.first_values(tree)
    touched = literals.touched_on_import(tree)
    return _Module(name, attributes, spec, first_values, touched, source is edits.Source.IN_DOUBT)


def _parse(path: str) -> ast.Module:
    try:
        return scan.parse(Path(path).read_bytes())
    except OSError:
        return ast.Module([], [])
