"""Reads the dependencies that a script declares in a comment, as PEP 723 describes."""

import os
import platform
import sys
import tokenize
from typing import Any

from packaging.specifiers import InvalidSpecifier, SpecifierSet

from .lines import Resolved
from .text_file import Reader

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_START = "# /// script"
_END = "# ///"
_EXAMPLE = f'{_START}\n# dependencies = ["numpy"]\n{_END}'


def running_script() -> str:
    path = getattr(sys.modules.get("__main__"), "__file__", None)
    if not isinstance(path, str) or not os.path.isfile(path):
        raise ValueError(
            'requirements="script" reads the running script, and a notebook or a prompt has none; '
            'give a list, a path or "imported"'
        )
    return path


def add_dependencies(path: str, resolved: Resolved) -> None:
    resolved.watch(path)
    metadata = _metadata_of(path)
    _check_python(metadata.get("requires-python", ""), path)
    dependencies = metadata.get("dependencies", [])
    if not isinstance(dependencies, list) or not all(isinstance(each, str) for each in dependencies):
        raise ValueError(f"in the script block of {path}, dependencies must be a list of strings")
    if unknown := metadata.keys() - {"dependencies", "requires-python", "tool"}:
        raise ValueError(f"the script block of {path} has {min(unknown)!r}; it takes dependencies = [...]")
    _check_tools(metadata.get("tool"), path, resolved)

    reader = Reader(resolved)
    for dependency in dependencies:
        reader.add_line(dependency, f"the script block of {path}", os.path.dirname(path))


def blocks_in(source: str) -> list[str]:
    """The TOML of each script block. A block ends at the last end mark among the comments that follow."""
    blocks = []
    lines = [line.rstrip() for line in source.split("\n")]
    for start in (index for index, line in enumerate(lines) if line == _START):
        end = None
        for index in range(start + 1, len(lines)):
            if lines[index] != "#" and not lines[index].startswith("# "):
                break
            if lines[index] == _END:
                end = index
        if end is not None:
            blocks.append("\n".join(line[2:] for line in lines[start + 1 : end]))
    return blocks


def _metadata_of(path: str) -> dict[str, Any]:
    try:
        with tokenize.open(path) as file:
            blocks = blocks_in(file.read())
    except (SyntaxError, UnicodeError) as error:
        raise ValueError(f"cannot read {path} as a Python script: {error}") from None
    if not blocks:
        raise ValueError(f"{path} has no script block with its dependencies. Add one such as:\n{_EXAMPLE}")
    if len(blocks) > 1:
        raise ValueError(f"{path} has {len(blocks)} script blocks, and may have only one")
    try:
        metadata: dict[str, Any] = tomllib.loads(blocks[0])
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"the script block of {path} is not valid TOML: {error}") from None
    return metadata


def _check_python(required: object, path: str) -> None:
    """A job runs on the caller's version of Python, so that is the one to check."""
    try:
        if not isinstance(required, str):
            raise InvalidSpecifier
        versions = SpecifierSet(required)
    except InvalidSpecifier:
        raise ValueError(f'in {path}, requires-python is {required!r}, and not such as ">=3.11"') from None
    version = ".".join(map(str, sys.version_info[:3]))
    if not versions.contains(version):
        raise ValueError(
            f"{path} requires Python {required}, but its jobs would run on your version, "
            f"{platform.python_version()}"
        )


def _check_tools(tools: object, path: str, resolved: Resolved) -> None:
    """To ignore where a package should come from would install another one of the same name."""
    settings = tools.get("uv") if isinstance(tools, dict) else None
    if not isinstance(settings, dict):
        return
    # A worker brings its own Paceline, wherever the script's comes from.
    if isinstance(settings.get("sources"), dict) and settings["sources"].keys() <= {"paceline"}:
        del settings["sources"]
    if not settings:
        return
    names = ", ".join(f"tool.uv.{name}" for name in settings)
    if any("index" in name or name in ("sources", "find-links") for name in settings):
        raise ValueError(
            f"workers cannot follow {names} in {path}; run `uv export --script {path} -o requirements.txt`, "
            "add any --index-url to that file, and give its path"
        )
    resolved.warnings.append(f"workers ignore {names} in {path}")
