"""Warnings that point at the user's own line."""

import inspect
import warnings

from ._errors import printable
from ._escapes import one_line

#: A warning names no more than this many things that are left out.
_NAMED_OMISSIONS = 20


def warn(message: str) -> None:
    """The message may quote the names of files, so what could steer a terminal is escaped."""
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame = frame.f_back
        level += 1
    warnings.warn(printable(one_line(message)), stacklevel=level)


class ShortList:
    """Phrases for one warning. It keeps the first few, and only counts the others."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._phrases: list[str] = []
        self._others = 0

    def add(self, phrase: str) -> None:
        if phrase in self._phrases:
            return
        if len(self._phrases) < self._most:
            self._phrases.append(phrase)
        else:
            self._others += 1

    def __bool__(self) -> bool:
        return bool(self._phrases)

    def __str__(self) -> str:
        text = ", ".join(self._phrases)
        return f"{text} and {self._others} more" if self._others else text


class FilesLeftOut:
    """The things in a user's folders that are not sent."""

    def __init__(self) -> None:
        self._list = ShortList(_NAMED_OMISSIONS)

    def add(self, name: str, reason: str) -> None:
        self._list.add(f"{name} ({reason})")

    def warn(self) -> None:
        """Gives one warning for all of them, if there are any."""
        if self._list:
            warn(f"not sent: {self._list}")
