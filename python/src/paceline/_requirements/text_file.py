"""Reads a requirements.txt, with the files that it includes."""

import codecs
import os
import re
from collections.abc import Iterator
from pathlib import Path

from . import lines
from .lines import CONSTRAINT, INCLUDE, Resolved

#: Windows writes these marks. UTF-32 comes first, since its mark starts like that of UTF-16.
_ENCODINGS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


class BadRequirement(ValueError):
    """Its message already says where the line is."""


class Reader:
    """Adds lines to `resolved`, and in place of each `-r` or `-c` the lines of that file."""

    def __init__(self, resolved: Resolved) -> None:
        self._resolved = resolved
        #: The files that are being read, outermost first.
        self._open_files: list[str] = []

    def add_file(self, path: str, are_constraints: bool = False) -> None:
        real_path = os.path.realpath(path)
        if real_path in self._open_files:
            raise ValueError(f"{path} includes itself")
        self._resolved.watch(path)
        text = _decode(Path(path).read_bytes())
        if "\0" in text:
            raise BadRequirement(f"{path} is not a text file in UTF-8; save it as that")
        self._open_files.append(real_path)
        for number, line in _joined_lines(text):
            self.add_line(line, f"{path}, line {number}", os.path.dirname(path), are_constraints)
        self._open_files.pop()

    def add_line(self, text: str, where: str, folder: str, is_constraint: bool = False) -> None:
        try:
            line = lines.parse(text, folder, self._resolved)
            if line.requirement is not None:
                prefix = f"{CONSTRAINT} " if is_constraint else ""
                self._resolved.lines.append(prefix + line.requirement)
            for name, value in line.options:
                self._add_option(name, value, folder)
        except BadRequirement:
            raise
        except (ValueError, OSError) as error:
            raise BadRequirement(f"cannot use {text.strip()[:200]!r} ({where}): {error}") from None

    def _add_option(self, name: str, value: str | None, folder: str) -> None:
        if value is None:
            self._resolved.lines.append(name)
        elif name not in (INCLUDE, CONSTRAINT):
            self._resolved.lines.append(f"{name} {value}")
        elif lines.is_url(value):
            raise ValueError("only a file on this machine can be included; download it first")
        else:
            path = os.path.join(folder, os.path.expanduser(value))
            self.add_file(path, are_constraints=name == CONSTRAINT)


def _decode(data: bytes) -> str:
    """A comment may be in any encoding. Anywhere else, a byte that is replaced makes its line invalid."""
    for marks, encoding in _ENCODINGS:
        if data.startswith(marks):
            return data.decode(encoding, errors="replace")
    return data.decode("utf-8-sig", errors="replace")


def _joined_lines(text: str) -> Iterator[tuple[int, str]]:
    """Joins each line that ends with a backslash to the next. Gives each with the number of its first."""
    joined = ""
    first_number = 1
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        if not joined:
            first_number = number
        line = lines.without_comment(line).rstrip()
        joined += line.removesuffix("\\")
        if not line.endswith("\\"):
            yield first_number, joined
            joined = ""
    yield first_number, joined
