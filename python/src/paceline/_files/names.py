"""The names of files in the folder that a job runs in.

A name is a `str` as `os.fsdecode` gives it on Unix, so it may stand for bytes that are not UTF-8. It has
slashes between its parts on every system.
"""

import base64
import os

from .._platform import IS_WINDOWS, with_slashes

#: The API writes a name or an item as text, or as `{"base64": ...}` if it is not UTF-8.
ApiText = str | dict[str, str]

_MAX_NAME_BYTES = 1024
#: The longest part of a name between two slashes.
_MAX_PART_BYTES = 255
#: A longer ending does not count as an extension. The dot is included.
_MAX_EXTENSION_BYTES = 16


def of_bytes(raw: bytes) -> str:
    # On Windows, `os.fsdecode` refuses bytes that are not UTF-8.
    return raw.decode(errors="surrogateescape") if IS_WINDOWS else os.fsdecode(raw)


def bytes_of(name: str) -> bytes:
    if not IS_WINDOWS:
        return os.fsencode(name)
    try:
        return name.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        # A name on Windows may hold half of a UTF-16 pair.
        return name.encode(errors="surrogatepass")


def to_api(name: str) -> ApiText:
    raw = bytes_of(name)
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return {"base64": base64.b64encode(raw).decode()}


def from_api(text: ApiText) -> str:
    raw = text.encode() if isinstance(text, str) else base64.b64decode(text["base64"])
    return of_bytes(raw)


def check(name: str) -> None:
    """Raises `ValueError` for a name that would not stay inside the folder that it is written to."""
    raw = bytes_of(name)
    parts = raw.split(b"/")
    if raw.startswith(b"/") or b".." in parts:
        fault = "would leave its folder"
    elif b"\0" in raw or b"" in parts or b"." in parts:
        fault = "is not a plain name"
    elif len(raw) > _MAX_NAME_BYTES or max(map(len, parts)) > _MAX_PART_BYTES:
        fault = "is too long"
    else:
        return
    raise ValueError(f"the file name {name!r} {fault}; use a relative name such as 'data/input.txt'")


def of_path(path: str) -> str:
    """The name that a relative path means, such as `a/b` for `./a//b/`. Another path raises `ValueError`."""
    if os.path.splitdrive(path)[0]:
        raise ValueError(f"the file name {path!r} has a drive; use a relative name such as 'data/input.txt'")
    path = with_slashes(path)
    parts = [part for part in path.split("/") if part not in ("", ".")]
    if path.startswith("/") or not parts:
        check(path)
    name = "/".join(parts)
    check(name)
    return name


def with_tag(name: str, tag: str) -> str:
    """Puts `.tag` before the extension of a name without slashes. A name that gets too long is shortened."""
    stem, dot, ending = name.rpartition(".")
    extension = dot + ending
    if not stem or len(bytes_of(extension)) > _MAX_EXTENSION_BYTES:
        stem = name
        extension = ""
    while len(bytes_of(f"{stem}.{tag}{extension}")) > _MAX_PART_BYTES:
        stem = stem[:-1]
    return f"{stem}.{tag}{extension}"
