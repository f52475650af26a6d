"""Describes the public names of the `paceline` package, and compares two such descriptions.

Run as a script, it prints the description as JSON. That is how a release's is recorded.
"""

import dataclasses
import dis
import functools
import inspect
import json
from collections.abc import Iterator
from typing import Any, is_typeddict

#: A dotted name, and what is known of it: its `kind`, and its `parameters` or its `bases`.
Names = dict[str, dict[str, Any]]

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def describe_package() -> Names:
    import paceline
    import paceline.joblib

    names: Names = {}
    for name in paceline.__all__:
        names |= describe(name, getattr(paceline, name))
    for name in ("PacelineBackend", "on_fleet"):
        names |= describe(f"joblib.{name}", getattr(paceline.joblib, name))
    return names


def describe(name: str, value: Any) -> Names:
    if not inspect.isclass(value):
        return {name: _describe_function(value)}
    if is_typeddict(value):
        keys = {f"{name}.{key}": {"kind": "optional key"} for key in sorted(value.__optional_keys__)}
        return {name: {"kind": "typed dict", "required": sorted(value.__required_keys__)}, **keys}

    bases = [base.__name__ for base in value.__mro__[1:] if _is_public_base(base)]
    names: Names = {name: {"kind": "class", "bases": bases}}
    package = value.__module__.partition(".")[0]
    for owner in reversed(value.__mro__):
        if owner.__module__.partition(".")[0] == package:
            names |= {f"{name}.{member}": facts for member, facts in _members(owner)}
    return names


def breaks(released: Names, today: Names) -> list[str]:
    """Each way in which code that was written for `released` would fail with `today`."""
    found = []
    for name, old in released.items():
        new = today.get(name)
        if new is None:
            found.append(f"{name} is gone")
        elif new["kind"] != old["kind"]:
            found.append(f"{name} was: {old['kind']}, and is: {new['kind']}")
        elif new.get("required") != old.get("required"):
            found.append(f"{name} requires {new['required']}")
        elif "parameters" in old:
            found += [f"{name}: {it}" for it in _parameter_breaks(old["parameters"], new["parameters"])]
        elif "bases" in old:
            found += [f"{name} is not a {base}" for base in old["bases"] if base not in new["bases"]]
    return found


def _is_public_base(base: type) -> bool:
    return not base.__name__.startswith("_") and not base.__module__.startswith("joblib")


def _members(owner: type) -> Iterator[tuple[str, dict[str, Any]]]:
    """What this class itself defines for its users, with operators and instance attributes."""
    attributes = list(_attributes_set_by(vars(owner).get("__init__")))
    if dataclasses.is_dataclass(owner):
        attributes += [field.name for field in dataclasses.fields(owner)]
    for name in attributes:
        if not name.startswith("_"):
            yield name, {"kind": "attribute"}

    for name, member in vars(owner).items():
        is_dunder = name.startswith("__")
        if isinstance(member, classmethod | staticmethod) and not name.startswith("_"):
            yield name, {**_describe_function(getattr(owner, name)), "kind": "class method"}
        elif inspect.isfunction(member) and (is_dunder or not name.startswith("_")):
            # Later Pythons give a dataclass more methods, and the text of a repr is no promise.
            if name not in ("__repr__", "__replace__", "__annotate_func__"):
                yield name, _describe_function(functools.partial(member, None))
        elif not name.startswith("_"):
            yield name, {"kind": "attribute"}


def _attributes_set_by(constructor: Any) -> Iterator[str]:
    if inspect.isfunction(constructor):
        for instruction in dis.get_instructions(constructor):
            if instruction.opname == "STORE_ATTR":
                yield instruction.argval


def _describe_function(function: Any) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters.values()
    return {
        "kind": "async function" if inspect.iscoroutinefunction(function) else "function",
        "parameters": [
            {"name": parameter.name, "kind": parameter.kind.name, "default": _default(parameter)}
            for parameter in parameters
            if not parameter.name.startswith("_") or parameter.kind.name in VARIADIC
        ],
    }


def _default(parameter: inspect.Parameter) -> str | None:
    if parameter.default is parameter.empty:
        return None
    is_plain = isinstance(parameter.default, int | float | str | bytes | tuple | None)
    return repr(parameter.default) if is_plain else "an object"


def _parameter_breaks(old: list[dict[str, Any]], new: list[dict[str, Any]]) -> Iterator[str]:
    matched = []
    for position, parameter in enumerate(old):
        match = _counterpart(parameter, position, new)
        if match is None:
            yield f"{parameter['name']} cannot be passed as before"
            continue
        matched.append(match)
        if parameter["default"] in (None, match["default"]):
            continue
        if match["default"] is None:
            yield f"{parameter['name']} is required"
        else:
            yield f"the default of {parameter['name']} was {parameter['default']}, and is {match['default']}"
    for parameter in new:
        if parameter not in matched and parameter["default"] is None and parameter["kind"] not in VARIADIC:
            yield f"{parameter['name']} is required"


def _counterpart(old: dict[str, Any], position: int, new: list[dict[str, Any]]) -> dict[str, Any] | None:
    """The parameter that takes every argument that `old` took."""
    for new_position, candidate in enumerate(new):
        same_name = candidate["name"] == old["name"]
        same_kind = candidate["kind"] == old["kind"]
        same_position = new_position == position
        takes_its_arguments = {
            "POSITIONAL_ONLY": same_position and candidate["kind"] in POSITIONAL,
            "POSITIONAL_OR_KEYWORD": same_position and same_kind and same_name,
            "VAR_POSITIONAL": same_position and same_kind,
            "KEYWORD_ONLY": same_name and candidate["kind"] in ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD"),
            "VAR_KEYWORD": same_kind,
        }
        if takes_its_arguments[old["kind"]]:
            return candidate
    return None


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(facts)}" for name, facts in describe_package().items()]
    print("{\n" + ",\n".join(lines) + "\n}")
