"""The caller's pickler. It leaves the script's definitions out, and notes which of them it has met."""

import builtins
import copyreg
import dis
import functools
import io
import pickle
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from .._handle import Handle
from .._platform import IS_WINDOWS
from . import identity, loading, memmaps, script, system_functions
from .portable import CacheWrapper, Later, PortablePickler, Reduced, is_importable, is_sent_by_value
from .store import LARGE_BYTES

_MODULE_ATTRIBUTES = ("__name__", "__file__", "__package__", "__path__")
_GLOBAL_OPERATIONS = frozenset({"LOAD_GLOBAL", "STORE_GLOBAL", "DELETE_GLOBAL", "LOAD_NAME"})
#: Through these, code can reach globals that it does not name.
_LOOKS_AT_GLOBALS = frozenset({"globals", "eval", "exec"})
_NEW_LOCKS: dict[type, Callable[[], Any]] = {
    type(threading.Lock()): threading.Lock,
    type(threading.RLock()): threading.RLock,
}


@dataclass
class References:
    """What a pickle refers to, outside itself."""

    #: The script's functions and classes that it holds, by key.
    held: dict[str, Any] = field(default_factory=dict)
    #: The script's variables that its code uses, by name.
    used: dict[str, Any] = field(default_factory=dict)
    #: The modules that loading it, or running its code, imports.
    modules: set[str] = field(default_factory=set)
    #: The uploads of its `client.put` handles.
    upload_ids: set[str] = field(default_factory=set)
    #: Whether loading it calls this package.
    needs_runtime: bool = False
    #: Whether it has a function that a process pool could not have pickled.
    has_local_function: bool = False

    def update(self, other: "References") -> None:
        self.held.update(other.held)
        self.used.update(other.used)
        self.modules |= other.modules
        self.upload_ids |= other.upload_ids
        self.needs_runtime |= other.needs_runtime
        self.has_local_function |= other.has_local_function


class Style(NamedTuple):
    """How to pickle."""

    #: Without this, the script's definitions and all arrays are in the pickle itself.
    refers: bool = True
    #: Whether all the workers are on this machine, and are this process's own.
    is_fleet_local: bool = False
    #: Whether a writable `numpy.memmap` arrives as its file. Otherwise it is copied, as a pool's argument is.
    shares_memmaps: bool = False
    #: The definitions that are being pickled, by `id`; `None` if the value is not a definition.
    members: frozenset[int] | None = None


class TooLarge(Exception):
    """Ends a trial that has written as much as its limit."""


class _LimitedOutput(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes >= LARGE_BYTES:
            raise TooLarge
        return super().write(data)


class ScriptPickler(PortablePickler):
    """With `is_trial`, it raises `TooLarge` as soon as the pickle is large, not counting its arrays."""

    def __init__(self, style: Style, is_trial: bool = False) -> None:
        self._style = style
        self._output = _LimitedOutput() if is_trial else io.BytesIO()
        self.references = References()
        #: The memory of the large arrays, which is left out of the pickle.
        self.buffers: list[pickle.PickleBuffer] = []
        set_aside = functools.partial(_set_aside, self.buffers) if style.refers else None
        super().__init__(self._output, 5, set_aside)

    def pickle_of(self, value: Any) -> bytes:
        """A later pickle refers to the objects of the earlier ones."""
        self.dump(value)
        pickled = self._output.getvalue()
        self._output.seek(0)
        self._output.truncate()
        return pickled

    def reducer_override(self, value: Any) -> Reduced:
        if IS_WINDOWS and (reduced := system_functions.reduce(value)) is not NotImplemented:
            return reduced
        kind = type(value)
        if kind is FunctionType or kind is CacheWrapper or issubclass(kind, type):
            return self._reduce_definition(value)
        if kind is BuiltinFunctionType:
            self._note_module(value.__module__)
        elif issubclass(kind, ModuleType):
            return self._reduce_module(value)
        elif kind is Handle:
            self.references.upload_ids.update(value._upload_ids)
            self.references.modules.update(value._modules)
            self.references.needs_runtime = True
        elif kind in _NEW_LOCKS and self._style.members is not None:
            # As after a fork, each process has a global lock of its own.
            return _NEW_LOCKS[kind], ()
        elif kind.__name__ in ("memmap", "ndarray") and self._style.refers:
            return memmaps.reduce(value, self._style.shares_memmaps, self._style.is_fleet_local)
        elif issubclass(kind, getattr(sys.modules.get("multiprocessing.managers"), "BaseProxy", ())):
            return _reduce_manager_proxy(value, self._style.is_fleet_local)
        return super().reducer_override(value)

    def _reduce_module(self, module: ModuleType) -> Reduced:
        self._note_module(module.__name__)
        if module.__name__ == "__main__" and self._style.refers:
            for name, value in vars(module).items():
                if isinstance(value, FunctionType | type):
                    self._use(vars(module), name)
        return super().reducer_override(module)

    def _reduce_definition(self, definition: Any) -> Reduced:
        if _is_built_in(definition) or is_importable(definition):
            self._note_module(definition.__module__)
            if (definition.__module__ or "").startswith("paceline._pickling"):
                self.references.needs_runtime = True
            return super().reducer_override(definition)

        home = _namespace_that_names(definition)
        if isinstance(definition, type) or home is not None:
            key = identity.key_of(definition)
            is_member = id(definition) in (self._style.members or ())
            if self._style.refers and not is_member:
                self.references.held[key] = definition
                return script.defined, (key,)
        else:
            self.references.has_local_function = True
        if home is not None and self._style.refers:
            self._use(home, definition.__name__)
        if isinstance(definition, type):
            # The first instance that is pickled would add this cache to the class, which looks like a change.
            vars(copyreg)["_slotnames"](definition)
        reduced = super().reducer_override(definition)
        if type(definition) is FunctionType and reduced is not NotImplemented:
            return self._with_shared_globals(definition, reduced)
        if self._style.refers and isinstance(definition, type) and reduced is not NotImplemented:
            return _with_methods_first(definition, reduced)
        return reduced

    def _with_shared_globals(self, function: FunctionType, reduced: Reduced) -> Reduced:
        """cloudpickle gives a function copies of its globals.

        A script's function gets the script's own instead.
        """
        names = _names_in(function.__code__)
        self.references.modules |= names.imports
        variables = function.__globals__
        if not self._style.refers or not is_sent_by_value(str(variables.get("__name__"))):
            return reduced
        if not any(name in variables or _is_state(name) for name in names.globals):
            return reduced
        for name in names.globals:
            self._use(variables, name)
        if not _LOOKS_AT_GLOBALS.isdisjoint(names.globals):
            for name, value in list(variables.items()):
                if name in names.texts or isinstance(value, FunctionType):
                    self._use(variables, name)

        attributes = {name: variables[name] for name in _MODULE_ATTRIBUTES if name in variables}
        namespace = Later(script.namespace, identity.name_of_namespace(variables), attributes)
        make_function, (code, _, *arguments), (state, slots), *rest = reduced
        return make_function, (code, namespace, *arguments), (state, {**slots, "__globals__": {}}), *rest

    def _use(self, variables: dict[str, Any], name: str) -> None:
        if name in variables and name not in (*_MODULE_ATTRIBUTES, "__builtins__"):
            self.references.used[f"{identity.name_of_namespace(variables)}:{name}"] = variables[name]

    def _note_module(self, name: object) -> None:
        if isinstance(name, str):
            self.references.modules.add(name)


def _with_methods_first(kind: type, reduced: Reduced) -> Reduced:
    make_class, arguments, state, _, _, set_attributes = reduced
    methods = {
        name: value
        for name, value in state[0].items()
        if type(value) is FunctionType or name == "__dataclass_fields__"
    }
    steps = (Later(script.add_methods, kind, methods), set_attributes, state)
    return make_class, arguments, steps, None, None, script.finish_class


def _reduce_manager_proxy(proxy: Any, is_fleet_local: bool) -> Reduced:
    """A pool's workers inherit the manager's key.

    It is sent only if it opens nothing from another machine.
    """
    if not is_fleet_local and not isinstance(proxy._token.address, str):
        raise pickle.PicklingError(
            "an object of a multiprocessing manager with a network address would send the manager's key; "
            "connect to the manager in an initializer="
        )
    rebuild, (*arguments, keywords) = proxy.__reduce__()
    return loading.manager_proxy, (rebuild, *arguments, {**keywords, "authkey": bytes(proxy._authkey)})


def _set_aside(buffers: list[pickle.PickleBuffer], buffer: pickle.PickleBuffer) -> bool:
    """Gives whether the buffer stays in the pickle."""
    if memoryview(buffer).nbytes < LARGE_BYTES:
        return True
    buffers.append(buffer)
    return False


def _is_built_in(definition: Any) -> bool:
    """Types such as that of `None` are in no module under their names."""
    return isinstance(definition, type) and definition.__module__ == "builtins"


def _is_state(name: str) -> bool:
    """Whether a name that the script lacks may be set on the worker, or leads to what is."""
    return name in _LOOKS_AT_GLOBALS or not hasattr(builtins, name)


def _namespace_that_names(definition: Any) -> dict[str, Any] | None:
    """The script's globals, if they have the function or the class under its own name."""
    module = sys.modules.get(getattr(definition, "__module__", None) or "")
    name = getattr(definition, "__name__", None)
    for variables in (getattr(definition, "__globals__", None), getattr(module, "__dict__", None)):
        if not isinstance(variables, dict) or variables.get(name) is not definition:
            continue
        if is_sent_by_value(str(variables.get("__name__"))):
            return variables
    return None


class _Names(NamedTuple):
    """What some code names, with that of the functions and classes in it."""

    globals: tuple[str, ...]
    imports: frozenset[str]
    #: Its string constants, and the words in them.
    texts: frozenset[str]


@functools.lru_cache(maxsize=4096)
def _names_in(code: CodeType) -> _Names:
    import re

    global_names = []
    imports = set()
    texts = set()
    for instruction in dis.get_instructions(code):
        if instruction.opname in _GLOBAL_OPERATIONS:
            global_names.append(instruction.argval)
        elif instruction.opname == "IMPORT_NAME" and instruction.argval:
            imports.add(instruction.argval)
    for constant in code.co_consts:
        if isinstance(constant, str):
            texts.update(re.findall(r"\w+", constant))
        elif isinstance(constant, CodeType):
            inner = _names_in(constant)
            global_names += inner.globals
            imports |= inner.imports
            texts |= inner.texts
    return _Names(tuple(dict.fromkeys(global_names)), frozenset(imports), frozenset(texts))
