"""Pickles an interpreter's results.

A script's function or class goes by its key, so the script gets its own back. The first result of a chunk
that has a key also says where its definition is, for a reader in another process.
"""

import io
import pickle
from typing import Any

from . import script
from .portable import PortablePickler, Reduced

#: A pickler takes a copy of the memo that it is given.
_NO_OBJECTS: dict[int, Any] = {}


class ResultPickler(PortablePickler):
    """Serves the results of one chunk."""

    def __init__(self) -> None:
        self._output = io.BytesIO()
        self._explained_keys: set[str] = set()
        #: Whether the last result has left anything in cloudpickle's own state.
        self._has_reduced = False
        super().__init__(self._output, 5)

    def pickle_of(self, result: Any) -> bytes:
        try:
            # cloudpickle's own method only rewords an error, and costs as much as a small result.
            pickle.Pickler.dump(self, result)
            return self._output.getvalue()
        except BaseException:
            self._explained_keys.clear()
            raise
        finally:
            self._output.seek(0)
            self._output.truncate()
            # Clearing a memo takes as long as the largest result has made it.
            self.memo = _NO_OBJECTS
            if self._has_reduced:
                self.globals_ref.clear()
                self._has_reduced = False

    def reducer_override(self, value: Any) -> Reduced:
        self._has_reduced = True
        key = script.keys.get(id(value))
        if key is None:
            return super().reducer_override(value)
        if key in self._explained_keys:
            return script.defined, (key,)
        self._explained_keys.add(key)
        return script.defined, (key, script.source_of[key])
