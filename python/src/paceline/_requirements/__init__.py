"""Turns what `requirements=` is given into a job's `requirements`: lines as pip reads them.

- `lines` checks one line.
- `text_file` reads a requirements.txt, and `script` reads a script's PEP 723 block.
- `imported` pins the caller's versions.
- `resolving` chooses among those, and remembers the answer.
"""

import os
from collections.abc import Iterable

#: Requirements; the path of a requirements.txt or of a script; `"script"`; or `"imported"`.
Given = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def resolve(given: Given | None, imported: Iterable[str]) -> list[str]:
    """`imported` names the modules that the job's pickles refer to or import."""
    if given is None:
        return []
    # It needs libraries that a worker's interpreter may lack.
    from . import resolving

    return resolving.resolve(given, imported)
