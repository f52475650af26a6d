"""How functions, items and results travel, so that they behave on a worker as they would in a process pool.

On the caller, a `packer.Packer` pickles a value. What the value needs from the script (functions, classes and
global variables) goes beside it as `definitions`, and whatever is large goes to the `store`.

On a worker, `loading` opens such a pickle, and `script` keeps the definitions from call to call. `results`
pickles what goes back. Pickles name the functions of `loading` and `script`, so those must stay where they
are.

A worker has cloudpickle only once a job has brought it, so the modules that import it are imported late.
"""

import io
import pickle
from collections.abc import Callable
from typing import Any

from . import identity

#: The job's `runtime` field, if its pickles refer to this package's loading side.
RUNTIME = 2


def loads(pickled: bytes) -> Any:
    """Loads what a worker has sent. A class that was defined in this process is left as it is."""
    if b"_class_setstate" not in pickled:
        return pickle.loads(pickled)
    return _ClassKeeper(io.BytesIO(pickled)).load()


def loader_for(pickles: list[bytes]) -> Callable[[bytes], Any]:
    """The quickest function that does what `loads` would for all of these."""
    return loads if b"_class_setstate" in b"".join(pickles) else pickle.loads


class _ClassKeeper(pickle.Unpickler):
    """cloudpickle gives a class that comes back the worker's copies of its methods and their globals."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if name != "_class_setstate" or not module.startswith("cloudpickle"):
            return found
        return lambda kind, state: kind if identity.was_sent(kind) else found(kind, state)
