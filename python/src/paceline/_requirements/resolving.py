"""Tells the forms of `requirements=` apart, and remembers each answer until its files change."""

import functools
import os
import re
import shlex
from collections.abc import Iterable, Mapping
from pathlib import PurePath

from packaging.utils import canonicalize_name

from .. import _waiting
from .._platform import with_slashes
from .._warn import warn
from . import imported as imported_versions
from . import lines, script
from .lines import Resolved
from .text_file import BadRequirement, Reader

IMPORTED = "imported"
SCRIPT = "script"
#: A name with one of these endings is a file, though a library could be named so too.
_FILE_SUFFIXES = (".txt", ".in", ".pip", ".lock", ".py", ".toml", ".yml", ".cfg", ".ipynb")
_OTHER_FORMATS = (
    ".toml",
    ".yml",
    ".yaml",
    ".cfg",
    ".ipynb",
    "uv.lock",
    "poetry.lock",
    "Pipfile.lock",
    "setup.py",
)
_FORMS = 'a list of requirements, the path of a requirements.txt or of a script, "script" or "imported"'
_EXPORT = "For a project or a lock file, `uv export -o requirements.txt` writes one"

_Entry = str | PurePath


def resolve(given: object, imported: Iterable[str]) -> list[str]:
    entries = _entries_of(given)
    names = frozenset(imported) if IMPORTED in entries else frozenset()
    answer = _answer_for(entries, names, _current_folder())
    for warning in _waiting.off_loop(answer.refresh):
        warn(warning)
    assert answer.resolved is not None
    return list(answer.resolved.lines)


class _Answer:
    """Threads may share one. At worst, two of them work it out at once."""

    def __init__(self, entries: tuple[_Entry, ...], imported: frozenset[str], folder: str) -> None:
        self._entries = entries
        self._imported = imported
        self._folder = folder
        self.resolved: Resolved | None = None

    def refresh(self) -> list[str]:
        """Gives the warnings of a new answer."""
        if self.resolved is not None and not any(source.has_changed() for source in self.resolved.sources):
            return []
        resolved = Resolved()
        for entry in self._entries:
            if entry != IMPORTED:
                self._add(entry, resolved)
        if IMPORTED in self._entries:
            chosen = {_name_in(line) for line in resolved.lines}
            imported_versions.add_pins(self._imported, chosen, resolved)
        resolved.lines = _without_repeats(resolved.lines)
        self.resolved = resolved
        return resolved.warnings

    def _add(self, entry: _Entry, resolved: Resolved) -> None:
        text = os.fspath(entry)
        if entry == SCRIPT:
            script.add_dependencies(script.running_script(), resolved)
        elif self._is_file_of_requirements(entry):
            _add_file(os.path.join(self._folder, os.path.expanduser(text)), resolved)
        else:
            reader = Reader(resolved)
            for line in text.splitlines():
                reader.add_line(line, "in requirements=", self._folder)

    def _is_file_of_requirements(self, entry: _Entry) -> bool:
        text = os.fspath(entry)
        if lines.is_archive(text):
            return False
        if not isinstance(entry, str):
            return True
        # A file may happen to have a library's name, and `ruamel.yaml` is a library.
        looks_like_path = "/" in with_slashes(text) or text.endswith(".yaml")
        if looks_like_path and os.path.isfile(os.path.join(self._folder, os.path.expanduser(text))):
            return True
        return text.lower().endswith(_FILE_SUFFIXES) and not re.search(r"^\s*-|[\n#]|://", text)


@functools.lru_cache(maxsize=256)
def _answer_for(entries: tuple[_Entry, ...], imported: frozenset[str], folder: str) -> _Answer:
    return _Answer(entries, imported, folder)


def _entries_of(given: object) -> tuple[_Entry, ...]:
    """One entry may be given without a list, and a list may mix the forms."""
    if isinstance(given, str | os.PathLike):
        given = [given]
    if not isinstance(given, Iterable) or isinstance(given, bytes | Mapping):
        raise TypeError(f"requirements= takes {_FORMS}, and not {given!r:.100}")
    if iter(given) is given:
        raise TypeError("requirements= is read for each job, so it cannot be an iterator; give a list")
    entries = tuple(map(_entry_of, given))
    if isinstance(given, set | frozenset):
        return tuple(sorted(entries, key=os.fspath))
    return _with_values_joined(entries)


def _with_values_joined(entries: tuple[_Entry, ...]) -> tuple[_Entry, ...]:
    """An option and its value may be two entries, as they are for a command line."""
    joined: list[_Entry] = []
    for entry in entries:
        if joined and joined[-1] in lines.OPTIONS_WITH_VALUE:
            joined[-1] = f"{joined[-1]} {shlex.quote(os.fspath(entry))}"
        else:
            joined.append(entry)
    return tuple(joined)


def _entry_of(given: object) -> _Entry:
    if isinstance(given, str | PurePath):
        return given
    if isinstance(given, os.PathLike):
        return PurePath(os.fsdecode(given))
    raise TypeError(f'a requirement is a string such as "numpy>=2", and not {given!r:.100}')


def _without_repeats(all_lines: list[str]) -> list[str]:
    """Of several `--index-url`s pip takes the last, and uv refuses them."""
    replaced = [line for line in all_lines if line.startswith("--index-url ")]
    return [line for line in dict.fromkeys(all_lines) if line not in replaced or line == replaced[-1]]


def _add_file(path: str, resolved: Resolved) -> None:
    if path.endswith(_OTHER_FORMATS) or os.path.isdir(path):
        raise BadRequirement(f"requirements= cannot read {path}; it takes {_FORMS}. {_EXPORT}")
    if not os.path.exists(path):
        raise FileNotFoundError(
            f"requirements= names the file {path}, which does not exist; if that is a library, add a version"
        )
    if path.lower().endswith(".py"):
        script.add_dependencies(path, resolved)
    else:
        Reader(resolved).add_file(path)


def _name_in(line: str) -> str:
    return canonicalize_name(re.split(r"[^\w.-]", line, maxsplit=1)[0])


def _current_folder() -> str:
    """Only a relative path needs it, so it is no error if it has been deleted."""
    try:
        return os.getcwd()
    except FileNotFoundError:
        return "."
