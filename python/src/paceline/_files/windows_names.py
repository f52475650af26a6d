"""Turns the name of a returned file into one that is safe on Windows.

A worker's file may have any name. On Windows, `..\\a` and `C:a` would leave the target folder, `a:b` would be
a hidden part of the file `a`, and `nul.txt` would be a device.
"""

import re

#: The characters that Windows forbids or gives a meaning, and those that stand for bytes that are not UTF-8.
_FORBIDDEN = re.compile(r'[<>:"\\|?*\x00-\x1f\ud800-\udfff]')
#: Windows drops these from the end of a name, so `.. ` would be `..`.
_DROPPED_END = re.compile(r"[. ]\Z")
_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[0-9¹²³]) *(\.|\Z)", re.IGNORECASE)


def safe(name: str) -> str:
    """Puts `_` in place of each character at fault, and before the name of a device."""
    return "/".join(map(_safe_part, name.split("/")))


def _safe_part(part: str) -> str:
    part = _FORBIDDEN.sub("_", part)
    part = _DROPPED_END.sub("_", part)
    return f"_{part}" if _DEVICE.match(part) else part
