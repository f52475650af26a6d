"""Checks one line of requirements, and writes it so that it means the same on another machine."""

import hashlib
import os
import re
import shlex
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import parse_wheel_filename

from .._platform import IS_WINDOWS, with_slashes
from .._stamps import Watched

#: This is Paceline's own form. What follows it is a constraint, where pip has the path of a file of them.
CONSTRAINT = "--constraint"
INCLUDE = "--requirement"

_LONG_NAMES = {
    "-r": INCLUDE,
    "-c": CONSTRAINT,
    "-e": "--editable",
    "-i": "--index-url",
    "-f": "--find-links",
}
OPTIONS_WITH_VALUE = {
    *_LONG_NAMES,
    *_LONG_NAMES.values(),
    *("--extra-index-url", "--trusted-host", "--no-binary", "--only-binary", "--hash"),
}
_FLAGS = {"--no-index", "--pre", "--prefer-binary", "--require-hashes"}
_OPTIONS_WITH_PLACE = {"--index-url", "--extra-index-url", "--find-links"}
_ARCHIVE_SUFFIXES = (".whl", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz", ".tar", ".zip")

_COMMENT = re.compile(r"(^|\s)#.*", re.DOTALL)
_FIRST_OPTION = re.compile(r"(^|\s)-(-[a-z]|[a-z])")
_URL = re.compile(r"[a-z][a-z0-9+.-]*://|file:|\$\{\w+\}", re.IGNORECASE)
_NAME_AND_AT = re.compile(r"[\w.-]+\s*(\[[^\]]*\])?\s*@\s*")
_PACELINE = re.compile(r"paceline(?![\w./-])\s*(?P<extras>\[.*?\])?", re.IGNORECASE)
_HASH = re.compile(r"(sha256|sha384|sha512):[0-9a-fA-F]+")
_TRAVELS_BY_ITSELF = "Leave it out: a project that you import from this machine travels by itself"


@dataclass
class Resolved:
    """Requirements, with what they were made from."""

    lines: list[str] = field(default_factory=list)
    #: The lines are out of date when one of these files or folders changes.
    sources: list[Watched] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def watch(self, path: str) -> None:
        self.sources.append(Watched(path))


@dataclass
class Line:
    #: With its hashes. A line of options alone has none.
    requirement: str | None
    #: Each option's long name, and its value if it takes one.
    options: list[tuple[str, str | None]]


def parse(text: str, folder: str, resolved: Resolved) -> Line:
    """Raises `ValueError` with the reason. A relative path starts from `folder`."""
    text = without_comment(text).strip()
    if not text.replace("\t", " ").isprintable():
        raise ValueError("it has a line break or another character that does not show")
    first_option = _FIRST_OPTION.search(text)
    split_at = first_option.start() if first_option else len(text)
    requirement = text[:split_at].strip()
    options = _options_in(text[split_at:])

    hashes = [str(value) for name, value in options if name == "--hash"]
    if not requirement:
        if hashes:
            raise ValueError("a hash belongs after its requirement; end the line before it with a backslash")
        return Line(None, [(name, _portable_value(name, value, folder)) for name, value in options])
    if len(hashes) < len(options):
        raise ValueError("only --hash may follow a requirement; give any other option by itself")
    if not all(map(_HASH.fullmatch, hashes)):
        raise ValueError("a hash is written as --hash=sha256:DIGITS")
    # A script that lists all it imports lists Paceline too, but a worker brings its own.
    if own_package := _PACELINE.match(requirement):
        return Line("joblib" if "joblib" in (own_package["extras"] or "") else None, [])
    words = [_portable_requirement(requirement, folder, resolved), *(f"--hash={each}" for each in hashes)]
    return Line(" ".join(words), [])


def without_comment(text: str) -> str:
    return _COMMENT.sub("", text)


def is_url(text: str) -> bool:
    return _URL.match(text) is not None


def is_archive(text: str) -> bool:
    return text.lower().endswith(_ARCHIVE_SUFFIXES)


def _options_in(text: str) -> list[tuple[str, str | None]]:
    options: list[tuple[str, str | None]] = []
    # A backslash in a Windows path must not be taken for an escape.
    words = iter(shlex.split(with_slashes(text)))
    for word in words:
        if word[:2] in _LONG_NAMES:
            name = _LONG_NAMES[word[:2]]
            value = word[2:].removeprefix("=")
        else:
            name, _, value = word.partition("=")
        if name in _FLAGS and not value:
            options.append((name, None))
            continue
        if name not in OPTIONS_WITH_VALUE:
            raise ValueError(f"{word} is not an option that a job's requirements can have")
        value = value or next(words, "")
        if not value or value.startswith("-"):
            raise ValueError(f"{name} needs a value")
        options.append((name, value))
    return options


def _portable_value(name: str, value: str | None, folder: str) -> str | None:
    if name == "--editable":
        if is_url(str(value)) and not str(value).startswith("file:"):
            raise ValueError("a worker cannot install anything as editable; leave out the -e")
        raise ValueError(f"a worker cannot install a folder of this machine. {_TRAVELS_BY_ITSELF}")
    if value is not None and name in _OPTIONS_WITH_PLACE and not is_url(value):
        if IS_WINDOWS:
            return _url_on_worker(value)
        path = _absolute(value, folder)
        if not os.path.isabs(value) and not os.path.exists(path):
            raise ValueError(f"{name} takes a URL or a path, and there is no {path}")
        return Path(path).as_uri()
    return value


def _portable_requirement(text: str, folder: str, resolved: Resolved) -> str:
    name_and_at = _NAME_AND_AT.match(text)
    name = name_and_at.group() if name_and_at else ""
    place, semicolon, marker = text[len(name) :].partition("; " if is_url(text[len(name) :]) else ";")
    place = place.strip()
    is_path = place.startswith((".", "/", "~")) or "/" in with_slashes(place) or is_archive(place)
    if not is_url(place) and not is_path:
        if name:
            raise ValueError("a URL must follow the @")
        return _checked(text)

    if place.startswith("file:") or not is_url(place):
        place = _local_archive(place, folder, resolved)
    file_name = unquote(os.path.basename(urlsplit(place).path))
    if not name and file_name.endswith(".whl"):
        name = f"{parse_wheel_filename(file_name)[0]} @ "
    if semicolon:
        # The marker is checked as a part of a requirement, for the same form of error.
        _checked(f"name; {marker}")
        return f"{name}{place} ; {marker.strip()}"
    if re.search(r"\s", place):
        raise ValueError("a URL cannot have a space; write it as %20")
    return f"{name}{place}"


def _local_archive(place: str, folder: str, resolved: Resolved) -> str:
    """The URL of a wheel or a source archive, for the workers that share its disk.

    The URL has the file's hash, so that a file that is built again gets a new environment.
    """
    url = urlsplit(place) if place.startswith("file:") else None
    given_path = unquote(url.path) if url else place
    path = _absolute(given_path, folder)
    if not is_archive(path):
        raise ValueError(f"a worker cannot install a folder of this machine. {_TRAVELS_BY_ITSELF}")
    if IS_WINDOWS:
        return _url_on_worker(given_path) + (f"#{url.fragment}" if url and url.fragment else "")
    if url and url.fragment:
        return f"{Path(path).as_uri()}#{url.fragment}"
    resolved.watch(path)
    if os.path.isfile(path):
        return f"{Path(path).as_uri()}#sha256={_sha256_of(path)}"
    # A path from the root may be one that only the workers have.
    if not url and not os.path.isabs(place):
        raise ValueError(f"there is no file {path}")
    return Path(path).as_uri()


def _url_on_worker(path: str) -> str:
    """No worker shares the paths of a Windows machine, so only a path from a worker's root will do."""
    path = with_slashes(path)
    if not path.startswith("/") or path.startswith("//") or path[2:3] == ":":
        raise ValueError("no worker has the files of this Windows machine; give a URL, or a worker's path")
    return f"file://{quote(path)}"


def _checked(text: str) -> str:
    try:
        return str(Requirement(text))
    except InvalidRequirement as error:
        reason = str(error).splitlines()[0]
        if re.fullmatch(r"[\w.-]+=[\w.*=]+", text):
            reason = "a version follows two equals signs"
        elif re.fullmatch(r"[\w.-]+([,\s]+[a-zA-Z][\w.-]*)+", text):
            reason = "give each library by itself"
        raise ValueError(f"it is not a requirement such as numpy>=2: {reason}") from None


def _absolute(path: str, folder: str) -> str:
    return os.path.abspath(os.path.join(folder, os.path.expanduser(path)))


def _sha256_of(path: str) -> str:
    digest = hashlib.sha256()
    with open(path, "rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()
