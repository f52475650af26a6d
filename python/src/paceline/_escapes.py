"""Escapes the characters with which a user's text could steer a terminal or forge a line."""

import re

#: Control characters other than the tab and the newline, line separators, and marks that reorder text.
_UNSAFE = r"\x00-\x08\x0b-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069"


def one_line(text: str) -> str:
    return re.sub(rf"[{_UNSAFE}\t\n]", _escape, text)


def lines(text: str) -> str:
    """The text with its lines and tabs."""
    return re.sub(f"[{_UNSAFE}]", _escape, text)


def _escape(found: re.Match[str]) -> str:
    return found[0].encode("unicode_escape").decode()
