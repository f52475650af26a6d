"""Pins the caller's versions of the libraries that a function imports, and of all that they need."""

import re
import sys
from collections import defaultdict
from collections.abc import Iterable
from importlib import metadata
from importlib.metadata import Distribution
from typing import Any

from packaging.markers import Marker
from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import canonicalize_name
from packaging.version import InvalidVersion, Version

from .._installed import is_in_site_packages, is_in_standard_library
from .._modules import distributions
from .._modules.locate import is_never_sent, locate
from .._modules.search import Search
from .lines import Resolved

#: A job has these without installing them.
_ALWAYS_THERE = {"paceline", "cloudpickle"}

#: The markers on one way from an imported library to a dependency. All must hold for it to be needed.
_Conditions = frozenset[str]


def add_pins(imported: Iterable[str], chosen: set[str], resolved: Resolved) -> None:
    """The user has `chosen` the versions of some libraries, so neither those nor their needs are pinned."""
    for folder in sys.path:
        if isinstance(folder, str) and is_in_site_packages(folder):
            resolved.watch(folder)
    search = Search({})
    names = search.reach(imported)
    for contents in search.packages.values():
        for name, file in contents.files.items():
            if name.endswith(".py"):
                resolved.watch(file.path)

    installed = _Installed()
    pins = _Pins(installed, skipped=chosen | _ALWAYS_THERE)
    for library in sorted(_libraries_of(names, search, installed, resolved)):
        pins.add(library, extras=frozenset(), conditions=frozenset())
    for library, ways in sorted(pins.ways.items()):
        if not _is_sent(installed.by_name[library]):
            resolved.lines.append(_pin_of(library, installed.by_name[library], resolved) + _marker_of(ways))


class _Installed:
    """The libraries that this process can import."""

    def __init__(self) -> None:
        self.by_name: dict[str, Distribution] = {}
        #: The files of each library, by the top-level names that they are imported by.
        self._files: dict[str, dict[str, tuple[str, ...]]] = defaultdict(dict)
        for distribution in metadata.distributions():
            name = _name_of(distribution)
            if not name or name in self.by_name:
                continue
            self.by_name[name] = distribution
            # Debian's packages have no list of their files.
            declared = tuple(f"{top}/" for top in (distribution.read_text("top_level.txt") or "").split())
            files = distributions.installed_files(distribution) or declared or (f"{name.replace('-', '_')}/",)
            for top_level in distributions.top_levels(files):
                self._files[top_level][name] = files

    def providers_of(self, module: str) -> list[str]:
        """Several libraries may share a namespace, and then the inner parts of the name tell them apart."""
        parts = module.split(".")
        candidates = self._files.get(parts[0], {})
        for count in range(len(parts), 0, -1):
            stem = "/".join(parts[:count])
            starts = (f"{stem}/", f"{stem}.")
            holders = [name for name, files in candidates.items() if any(f.startswith(starts) for f in files)]
            # A name that none of several libraries has is an optional import, and says nothing for them.
            if len(holders) > 1 and count < len(parts):
                return [name for name in holders if f"{stem}/__init__.py" in candidates[name]]
            if holders:
                return holders
        return []


def _libraries_of(names: set[str], search: Search, installed: _Installed, resolved: Resolved) -> set[str]:
    # For `google.protobuf`, the name `google` is reached too, and would match every library of Google's.
    innermost = names - {name.rpartition(".")[0] for name in names}
    libraries = set()
    unknown = set()
    for name in innermost:
        top_level = name.partition(".")[0]
        location = None if is_never_sent(top_level) else locate(top_level)
        # An import that fails here is an optional one.
        if location is None or all(map(is_in_standard_library, location.paths)):
            continue
        is_own = top_level in search.packages
        if is_own and (not location.is_namespace or search.has(name)):
            continue
        providers = installed.providers_of(name)
        libraries.update(providers)
        if not providers and not location.is_namespace and any(map(is_in_site_packages, location.paths)):
            unknown.add(top_level)
    if unknown:
        resolved.warnings.append(
            f'requirements="imported" leaves out {", ".join(sorted(unknown))}: no installed package lists it'
        )
    return libraries


class _Pins:
    """Follows libraries to their installed dependencies."""

    def __init__(self, installed: _Installed, skipped: set[str]) -> None:
        self._installed = installed
        self._skipped = skipped
        #: The ways that lead to each library. A worker on another platform may need none of them.
        self.ways: dict[str, set[_Conditions]] = defaultdict(set)
        self._followed: dict[tuple[str, frozenset[str]], list[_Conditions]] = defaultdict(list)

    def add(self, library: str, extras: frozenset[str], conditions: _Conditions) -> None:
        if library in self._skipped or library not in self._installed.by_name:
            return
        followed = self._followed[library, extras]
        if any(earlier <= conditions for earlier in followed):
            return
        followed.append(conditions)
        self.ways[library].add(conditions)
        for text in self._installed.by_name[library].requires or []:
            try:
                dependency = Requirement(text)
            except InvalidRequirement:
                # The installer on the worker judges it, when it reads this library.
                continue
            if dependency.marker is None or _holds(dependency.marker, extras):
                inner_conditions = conditions | _conditions_of(dependency.marker)
                self.add(canonicalize_name(dependency.name), frozenset(dependency.extras), inner_conditions)


def _holds(marker: Marker, extras: frozenset[str]) -> bool:
    return any(marker.evaluate({"extra": extra}) for extra in ("", *extras))


def _conditions_of(marker: Marker | None) -> _Conditions:
    """A worker has the caller's version of Python, so only what is said of the platform matters."""
    text = str(marker or "")
    if "platform" not in text and "os_name" not in text:
        return frozenset()
    # Outside a library's own metadata no extra is ever chosen, and this one is known to be.
    return frozenset({re.sub(r'extra == "[^"]*"', 'python_version >= "3"', text)})


def _marker_of(ways: set[_Conditions]) -> str:
    if frozenset() in ways:
        return ""
    alternatives = sorted(" and ".join(f"({each})" for each in sorted(way)) for way in ways)
    return f" ; {Marker(' or '.join(alternatives))}"


def _is_sent(distribution: Distribution) -> bool:
    """Whether it is the user's own project, which travels with the modules."""
    is_beside_sources = not is_in_site_packages(str(distribution.locate_file("")))
    is_developed = is_beside_sources and distribution.read_text("PKG-INFO") is not None
    return is_developed or distributions.travels(distribution)


def _pin_of(library: str, distribution: Distribution, resolved: Resolved) -> str:
    origin = distributions.direct_url(distribution)
    if origin and not origin["url"].startswith("file:"):
        return f"{library} @ {_url_of(origin)}"
    try:
        version = Version(distribution.version)
    except InvalidVersion:
        return f"{library}==={distribution.version}"
    if version.local:
        resolved.warnings.append(
            f"your {library} is {version}, a build that PyPI does not have, so workers get {version.public}; "
            f'for your build, give requirements=["imported", "{library}=={version}", "--extra-index-url URL"]'
        )
    return f"{library}=={version.public}"


def _url_of(origin: dict[str, Any]) -> str:
    url: str = origin["url"]
    if repository := origin.get("vcs_info"):
        url = f"{repository['vcs']}+{url}@{repository['commit_id']}"
    if subdirectory := origin.get("subdirectory"):
        url += f"#subdirectory={subdirectory}"
    return url


def _name_of(distribution: Distribution) -> str:
    """It is empty for what an interrupted installer has left."""
    text = distribution.read_text("METADATA") or distribution.read_text("PKG-INFO") or ""
    found = re.search(r"^Name: *(\S+)", text, re.MULTILINE)
    return canonicalize_name(found.group(1)) if found else ""
