"""Starts an interpreter in a job's environment, which lacks what the worker's hooks may need."""

import json
import os
import pkgutil
import site
import sys

from .. import _interpreter
from .._messages import SetUp


def main() -> None:
    """The arguments are the import path of the worker's own Python, and then those of any interpreter."""
    base_path: list[str] = json.loads(sys.argv.pop(1))
    set_up: SetUp = json.loads(sys.argv[1])
    # `Client.local()` gives its caller's import path.
    callers_path: list[str] = json.loads(os.environ.pop("PACELINE_HOOK_PATH", "[]"))
    hooks = set_up["on_success"] + set_up["on_failure"]
    if hooks:
        _import_hooks(hooks, set_up["folder"], callers_path + base_path)
    _interpreter.main()


def _import_hooks(hooks: list[str], folder: str, other_folders: list[str]) -> None:
    """The other folders come last, so a library that the job requires is the job's version for both."""
    own_path = sys.path.copy()
    sys.path.insert(0, folder)
    for entry in other_folders:
        # This also reads `.pth` files, by which editable installs are found.
        site.addsitedir(entry)
    for name in hooks:
        pkgutil.resolve_name(name)
    sys.path[:] = own_path
