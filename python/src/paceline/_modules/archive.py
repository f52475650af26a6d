"""The zip of a snapshot. The same files give the same bytes, whatever their times and owners."""

import shutil
import tempfile
import weakref
import zipfile

from .._files.content import OwnContent
from .._paths import writing_to
from .._stamps import Watched
from .contents import Contents, File

_BYTES_IN_MEMORY = 4 << 20
#: A larger file is mostly compressed already, and would take long.
_LARGEST_COMPRESSED_BYTES = 1 << 20


class Archive:
    def __init__(self, contents: Contents) -> None:
        self.files = dict(contents.files)
        #: Why each of these could not be read.
        self.left_out: dict[str, str] = {}
        # They are watched before they are read, so that no edit falls in between.
        paths = {file.path for name, file in self.files.items() if _is_watched(name)}
        self._watched = {path: Watched(path) for path in paths}

        spool = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, spool.close)
        with writing_to(None), zipfile.ZipFile(spool, "w") as archive:
            for name in sorted(contents.empty_folders):
                archive.writestr(zipfile.ZipInfo(f"{name}/"), b"")
            for name in sorted(self.files):
                self._add(archive, name, self.files[name])
        self.content = OwnContent(spool)

    def edited(self) -> set[str]:
        """The names of the files whose content is no longer what the zip has."""
        paths = {path for path, watched in self._watched.items() if watched.has_changed()}
        if not paths:
            return set()
        return {name for name, file in self.files.items() if file.path in paths}

    def _add(self, archive: zipfile.ZipFile, name: str, file: File) -> None:
        try:
            source = file.open()
        except OSError as error:
            self.left_out[name] = str(error.strerror)
            return
        member = zipfile.ZipInfo(name)
        member.external_attr = (0o100755 if file.is_executable else 0o100644) << 16
        if file.size <= _LARGEST_COMPRESSED_BYTES:
            member.compress_type = zipfile.ZIP_DEFLATED
        with source, archive.open(member, "w") as target:
            shutil.copyfileobj(source, target)


def _is_watched(name: str) -> bool:
    """cloudpickle is loaded already, so a change to its files would not change this process's pickles."""
    return not is_log(name) and not name.startswith("cloudpickle/")


def is_log(name: str) -> bool:
    """A log grows all the time, which is no reason to send the modules again."""
    return name.endswith((".log", "/nohup.out"))
