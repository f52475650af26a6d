"""Gives each installer the other's settings of where packages come from.

uv reads neither pip's variables nor its files. Without this, installing uv on a worker whose pip uses a
mirror would silently send its jobs to the public index. An installer's own settings always come first.
"""

import configparser
import os
import sys
from collections.abc import Mapping
from pathlib import Path

#: For each setting of pip: the variables of uv that mean the same, and what uv puts between several values.
_IN_UV = {
    "index-url": (("UV_INDEX_URL", "UV_DEFAULT_INDEX"), " "),
    "extra-index-url": (("UV_EXTRA_INDEX_URL", "UV_INDEX"), " "),
    "find-links": (("UV_FIND_LINKS",), ","),
    "trusted-host": (("UV_INSECURE_HOST",), " "),
    "cert": (("SSL_CERT_FILE",), " "),
}
_TRUE = ("1", "true", "yes", "on", "y", "t")


def for_uv(lines: list[str], variables: Mapping[str, str]) -> tuple[list[str], dict[str, str]]:
    """The lines and the variables with which uv does what pip would do with these."""
    of_pip = _settings_of_pip(variables)
    if _has_settings_file_of_uv(variables):
        # A variable would override that file, which is for uv and so the better guide.
        of_pip = _settings_in_variables(variables)
    changed = dict(variables)
    for setting, (names, separator) in _IN_UV.items():
        values = of_pip.get(setting, "").split()
        if setting == "find-links":
            # pip passes over a folder that is missing, and uv fails.
            values = [place for place in values if "://" in place or os.path.exists(place)]
        if values and not any(variables.get(name) for name in names):
            changed[names[0]] = separator.join(values)
    # A link would let a function that edits an installed file change it in every environment.
    changed.setdefault("UV_LINK_MODE", "copy")

    kept = ["--no-index"] if of_pip.get("no-index", "").lower() in _TRUE else []
    for line in lines:
        option, _, value = line.replace("=", " ", 1).partition(" ")
        # uv ignores these two in a file.
        if option == "--pre":
            changed["UV_PRERELEASE"] = "allow"
        elif option == "--trusted-host":
            changed["UV_INSECURE_HOST"] = f"{changed.get('UV_INSECURE_HOST', '')} {value}".strip()
        else:
            kept.append(line)
    return kept, changed


def for_pip(variables: Mapping[str, str]) -> dict[str, str]:
    """The variables with which pip looks where uv's variables say, and installs only in its environment."""
    changed = {**variables, "PIP_USER": "0", "PIP_DISABLE_PIP_VERSION_CHECK": "1"}
    for setting, (names, separator) in _IN_UV.items():
        name_in_pip = "PIP_" + setting.upper().replace("-", "_")
        given = [variables[name] for name in names if name.startswith("UV_") and variables.get(name)]
        if given and not variables.get(name_in_pip):
            changed[name_in_pip] = " ".join(map(_without_name, given[-1].split(separator)))
    return changed


def _without_name(index: str) -> str:
    """uv lets an index be given as `NAME=URL`."""
    name, has_name, url = index.partition("=")
    return url if has_name and "/" not in name else index


def _settings_of_pip(variables: Mapping[str, str]) -> dict[str, str]:
    """What `pip install` would read from its files and its variables."""
    files = configparser.RawConfigParser()
    try:
        files.read(_files_of_pip(variables))
    except (configparser.Error, UnicodeDecodeError) as error:
        sys.exit(f"pip's settings cannot be read: {error}")
    found = {}
    for section in ("global", "install"):
        if files.has_section(section):
            found.update({name.replace("_", "-"): value for name, value in files.items(section)})
    return found | _settings_in_variables(variables)


def _settings_in_variables(variables: Mapping[str, str]) -> dict[str, str]:
    found = {}
    for name, value in variables.items():
        if name.startswith("PIP_") and value:
            found[name.removeprefix("PIP_").lower().replace("_", "-")] = value
    return found


def _files_of_pip(variables: Mapping[str, str]) -> list[Path]:
    """A later file overrides an earlier one."""
    chosen = variables.get("PIP_CONFIG_FILE")
    if chosen == os.devnull:
        return []
    files = [folder / "pip/pip.conf" for folder in _shared_folders(variables)] + [Path("/etc/pip.conf")]
    if chosen and os.path.exists(chosen):
        return [*files, Path(chosen)]
    return [*files, _home(variables) / ".pip/pip.conf", _own_folder(variables) / "pip/pip.conf"]


def _has_settings_file_of_uv(variables: Mapping[str, str]) -> bool:
    folders = [_own_folder(variables), *_shared_folders(variables), Path("/etc")]
    has_file = any(os.path.exists(folder / "uv/uv.toml") for folder in folders)
    return has_file or bool(variables.get("UV_CONFIG_FILE"))


def _home(variables: Mapping[str, str]) -> Path:
    return Path(variables.get("HOME") or os.path.expanduser("~"))


def _own_folder(variables: Mapping[str, str]) -> Path:
    return Path(variables.get("XDG_CONFIG_HOME") or _home(variables) / ".config")


def _shared_folders(variables: Mapping[str, str]) -> list[Path]:
    return list(map(Path, (variables.get("XDG_CONFIG_DIRS") or "/etc/xdg").split(os.pathsep)))
