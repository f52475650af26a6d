"""What a process pool's workers inherit from the script, beside its globals, such as its arguments.

It travels after the function's pickle, where an interpreter of the first release does not look.
"""

import contextlib
import functools
import logging
import os
import pickle
import re
import struct
import sys
import warnings
from typing import Any, TypedDict

from ._pickling import identity, script

#: The length of what has been appended, and a mark.
_FOOTER = struct.Struct("<Q8s")
_MARK = b"\0caller\0"

#: A warning filter's action, message, category (its module and its name), module and line.
_Filter = tuple[str, str, tuple[str, str], str, int]


class Caller(TypedDict, total=False):
    arguments: list[str]
    warning_filters: list[_Filter]
    #: The level and the format of a root logger that writes to the terminal.
    logging: tuple[int, str | None]
    #: The namespace that is `__main__`.
    main: str
    #: Only a local fleet gets these two.
    folder: str
    import_path: list[str]
    #: The pickle of the initializer and its arguments.
    initializer: bytes
    #: The pickles of what the script has set in its own modules, by the module's name and the global's.
    module_values: dict[tuple[str, str], bytes]


def describe() -> Caller:
    filters: Any = tuple(warnings.filters)
    caller: Caller = {
        "arguments": list(sys.argv),
        "warning_filters": _describe_filters(filters),
        "main": identity.name_of_namespace(vars(sys.modules["__main__"])),
    }
    root = logging.getLogger()
    for handler in root.handlers:
        if type(handler) is logging.StreamHandler:
            is_plain = type(handler.formatter) is logging.Formatter and "%(" in (handler.formatter._fmt or "")
            form = handler.formatter._fmt if handler.formatter and is_plain else None
            caller["logging"] = (max(root.level, handler.level), form)
    return caller


def append(function: bytes, caller: Caller) -> bytes:
    pickled = pickle.dumps(caller, 5)
    return function + pickled + _FOOTER.pack(len(pickled), _MARK)


def read(function: bytes) -> Caller:
    """What `append` has added. The function of an older package has nothing."""
    if not function.endswith(_MARK):
        return {}
    length, _ = _FOOTER.unpack(function[-_FOOTER.size :])
    caller: Caller = pickle.loads(function[-_FOOTER.size - length : -_FOOTER.size])
    return caller


def enter_before_loading(caller: Caller) -> None:
    """On a worker, sets what a module may read as it is imported."""
    if "folder" in caller:
        os.chdir(caller["folder"])
    new_entries = [entry for entry in caller.get("import_path", ()) if entry not in sys.path]
    sys.path[:0] = new_entries
    if "arguments" in caller:
        sys.argv[:] = caller["arguments"]
    if "main" in caller:
        script.become_main(caller["main"])
    if "logging" in caller:
        level, form = caller["logging"]
        logging.basicConfig(format=form or logging.BASIC_FORMAT)
        logging.getLogger().setLevel(level)


def enter_after_loading(caller: Caller) -> None:
    """On a worker, sets the warning filters, whose categories may be in the function's modules."""
    if "warning_filters" not in caller:
        return
    filters = []
    for action, message, (module_name, name), module, line in caller["warning_filters"]:
        category = _category(action, module_name, name)
        if category is not None:
            filters.append((action, _pattern(message, re.IGNORECASE), category, _pattern(module), line))
    # This also makes a warning that an earlier job has shown appear again.
    warnings.resetwarnings()
    warnings.filters[:] = filters  # type: ignore[index]


@functools.lru_cache(maxsize=4)
def _describe_filters(filters: tuple[Any, ...]) -> list[_Filter]:
    return [_describe_filter(*each) for each in filters]


def _describe_filter(action: str, message: Any, category: Any, module: Any, line: int) -> _Filter:
    # Python's own default filters give a module's exact name in place of a pattern.
    module_pattern = f"{re.escape(module)}\\Z" if isinstance(module, str) else getattr(module, "pattern", "")
    category_name = (getattr(category, "__module__", ""), getattr(category, "__name__", ""))
    return action, getattr(message, "pattern", ""), category_name, module_pattern, line


def _category(action: str, module_name: str, name: str) -> type | None:
    """A module is imported only for a filter that raises, since that changes results."""
    if action == "error" and module_name not in sys.modules:
        with contextlib.suppress(ImportError, ValueError):
            __import__(module_name)
    category = getattr(sys.modules.get(module_name), name, None)
    return category if isinstance(category, type) else None


def _pattern(text: str, flags: int = 0) -> re.Pattern[str] | None:
    return re.compile(text, flags) if text else None
