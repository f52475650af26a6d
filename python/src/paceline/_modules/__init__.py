"""Sends a script's own modules to the workers, in one zip.

- `locate` finds where a module is, and whether it is the user's own.
- `scan` reads a source for what it imports.
- `distributions` knows the packages that were installed from this machine.
- `contents` lists the files of a module or a package.
- `search` puts those together, to follow imports from module to module.
- `snapshot` is what there is to send at one moment, and `archive` is its zip.
- `sending` keeps the zip up to date and uploads it, and `unpacking` opens it on a worker.
- `settings` finds the values that the script has set in its modules, by the `literals` of their sources.
  `edits` says whether those are still as they were imported, and `applying` sets the values on a worker.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from .unpacking import install

if TYPE_CHECKING:
    from .._transport import Transport

__all__ = ["forget", "install", "upload"]


def upload(transport: Transport, imported: Iterable[str]) -> str:
    """Gives the zip's upload id. `imported` names the modules that a job's pickles refer to or import."""
    # A worker's interpreter needs only `install`, and starts sooner without the rest.
    from . import sending

    return sending.upload(transport, imported)


def forget(transport: Transport) -> None:
    """Makes the next `upload` ask the scheduler again, for when that has lost the zip."""
    from . import sending

    sending.forget(transport)
