"""Reads a source for the settings that it starts with, and for those that it sets in other modules."""

import ast
import contextlib
from collections import Counter
from collections.abc import Iterator
from typing import Any

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_EMPTY: dict[str, type] = {"dict": dict, "list": list, "set": set}


def first_values(module: ast.Module) -> dict[str, Any]:
    """The public globals that are set once, to a literal."""
    values = {}
    for statement in module.body:
        if isinstance(statement, ast.Assign | ast.AnnAssign) and statement.value is not None:
            target = statement.targets[0] if isinstance(statement, ast.Assign) else statement.target
            if isinstance(target, ast.Name) and not target.id.startswith("_"):
                with contextlib.suppress(ValueError, TypeError, RecursionError):
                    values[target.id] = _literal(statement.value)
    run_on_import = _run_on_import(module)
    times_set = Counter(name for node in run_on_import for name in _names_bound_by(node))
    return {name: value for name, value in values.items() if times_set[name] == 1}


def touched_on_import(module: ast.Module) -> set[str]:
    """The globals that importing the module may change after it has set them."""
    definitions = {node.name: node for node in module.body if isinstance(node, _DEFINITIONS)}
    pending = list(_run_on_import(module))
    touched = set()
    while pending:
        node = pending.pop()
        if isinstance(node, ast.Global):
            touched.update(node.names)
        elif isinstance(node, ast.Attribute | ast.Subscript) and isinstance(node.value, ast.Name):
            touched.add(node.value.id)
        elif isinstance(node, ast.Call):
            touched.update(argument.id for argument in node.args if isinstance(argument, ast.Name))
        elif isinstance(node, ast.Name) and node.id in definitions:
            # It may be called.
            pending += ast.walk(definitions.pop(node.id))
    return touched


def assigned_attributes(script: ast.Module) -> set[tuple[str, ...]]:
    """What a script assigns to by a dotted name. Both `a.b = 1` and `a.b[0] = 1` give `a` and `b`."""
    found = set()
    for node in ast.walk(script):
        if not isinstance(node, ast.Attribute | ast.Subscript) or not isinstance(node.ctx, ast.Store):
            continue
        target: ast.expr = node
        while isinstance(target, ast.Subscript):
            target = target.value
        parts: list[str] = []
        while isinstance(target, ast.Attribute):
            parts.insert(0, target.attr)
            target = target.value
        if parts and isinstance(target, ast.Name):
            found.add((target.id, *parts))
    return found


def _literal(node: ast.expr) -> Any:
    if isinstance(node, ast.Call) and not node.args and not node.keywords:
        kind = _EMPTY.get(getattr(node.func, "id", ""))
        if kind:
            return kind()
    return ast.literal_eval(node)


def _run_on_import(module: ast.Module) -> Iterator[ast.AST]:
    """Every node but those in the bodies of functions."""
    pending: list[ast.AST] = [module]
    while pending:
        node = pending.pop()
        yield node
        if isinstance(node, _FUNCTIONS):
            pending += getattr(node, "decorator_list", ())
        else:
            pending += ast.iter_child_nodes(node)


def _names_bound_by(node: ast.AST) -> list[str]:
    if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
        return [node.id]
    if isinstance(node, ast.alias):
        return [node.asname or node.name]
    if isinstance(node, _DEFINITIONS):
        return [node.name]
    return []
