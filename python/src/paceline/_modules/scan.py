"""Reads a source for the modules that it may import, without running it."""

import ast
import functools
import warnings
from importlib.util import resolve_name

#: Functions whose first argument names a module.
_IMPORTING_FUNCTIONS = {"import_module", "__import__", "run_module"}


def parse(source: bytes) -> ast.Module:
    """A source that does not parse counts as empty."""
    try:
        with warnings.catch_warnings():
            # Python has warned of the source's flaws once, or will when it is imported.
            warnings.simplefilter("ignore")
            return ast.parse(source)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return ast.Module([], [])


@functools.lru_cache(maxsize=4096)
def imports_of(source: bytes, package: str) -> frozenset[str]:
    """Gives full names. `package` is what the source's relative imports start from.

    For `from a import b` it gives `a.b`, though `b` may be no module. A source that does not parse has no
    imports: it fails on a worker as it does here.
    """
    names: set[str] = set()
    pending: list[ast.AST] = [parse(source)]
    while pending:
        node = pending.pop()
        names.update(_names_in(node))
        if isinstance(node, ast.If) and _last_name(node.test) == "TYPE_CHECKING":
            pending += node.orelse
        else:
            pending += ast.iter_child_nodes(node)
    return frozenset(filter(None, (_absolute(name, package) for name in names)))


def with_parents(name: str) -> list[str]:
    """`a.b.c` gives `a`, `a.b` and `a.b.c`: what importing it loads."""
    parts = name.split(".")
    return [".".join(parts[:count]) for count in range(1, len(parts) + 1)]


def _names_in(node: ast.AST) -> list[str]:
    """What one statement or call imports. A relative name starts with dots."""
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        base = "." * node.level + (node.module or "")
        prefix = f"{base}." if node.module else base
        return [base if alias.name == "*" else prefix + alias.name for alias in node.names]
    if isinstance(node, ast.Call) and node.args and _last_name(node.func) in _IMPORTING_FUNCTIONS:
        return [_text_at_start(node.args[0])]
    return []


def _text_at_start(node: ast.expr) -> str:
    """A constant name; or, of `f"plugins.{kind}"` and `"plugins." + kind`, the package."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return node.value
    if isinstance(node, ast.JoinedStr) and node.values:
        return _text_at_start(node.values[0]).rpartition(".")[0]
    if isinstance(node, ast.BinOp) and isinstance(node.left, ast.Constant):
        return _text_at_start(node.left).rpartition(".")[0]
    return ""


def _last_name(node: ast.expr) -> str | None:
    """`b`, for both `b` and `a.b`."""
    if isinstance(node, ast.Attribute):
        return node.attr
    return node.id if isinstance(node, ast.Name) else None


def _absolute(name: str, package: str) -> str | None:
    try:
        name = resolve_name(name, package)
    except ImportError:
        return None
    return name if all(name.split(".")) and "/" not in name else None
