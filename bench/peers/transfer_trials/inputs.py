"""Random files, a cheap command for them, and the checks of what comes back."""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from .trial import MB, size_text

#: Writes the input without its first byte. A plain copy would not travel, for equal content is stored once.
CONVERT = "dd if={} of={}.out bs=1M skip=1 iflag=skip_bytes status=none"


@dataclass(frozen=True)
class Inputs:
    """Files of one size, which cannot be compressed, and of which no two are the same."""

    folder: Path
    names: list[str]
    file_bytes: int

    @classmethod
    def create(cls, folder: Path, count: int, file_bytes: int) -> "Inputs":
        folder.mkdir(parents=True)
        names = [f"{number:05}.bin" for number in range(count)]
        for name in names:
            with (folder / name).open("wb") as file:
                for start in range(0, file_bytes, MB):
                    file.write(os.urandom(min(MB, file_bytes - start)))
        inputs = cls(folder, names, file_bytes)
        inputs.list_file.write_text("".join(f"{name}\n" for name in names))
        return inputs

    @property
    def list_file(self) -> Path:
        """It has a name on each line, and is outside the folder."""
        return self.folder.with_suffix(".list")

    @property
    def paths(self) -> list[Path]:
        return [self.folder / name for name in self.names]

    @property
    def total_bytes(self) -> int:
        return len(self.names) * self.file_bytes

    def check_converted(self) -> None:
        """Checks that the folder holds each input, what `CONVERT` makes of it, and nothing else."""
        _check_names(self.folder, self.names + [f"{name}.out" for name in self.names])
        for path in self.paths:
            check_content(Path(f"{path}.out"), [path], skip=1)

    def check_copied_to(self, folder: Path) -> None:
        _check_names(folder, self.names)
        for path in self.paths:
            check_content(folder / path.name, [path])

    def __str__(self) -> str:
        return f"{len(self.names)} files of {size_text(self.file_bytes)}"


def check_content(path: Path, sources: list[Path], skip: int = 0) -> None:
    """Checks that a file holds the sources one after another, each without its first `skip` bytes."""
    if _digest([path], 0) != _digest(sources, skip):
        raise RuntimeError(f"{path} has the wrong content, of {path.stat().st_size} bytes")


def _check_names(folder: Path, expected: list[str]) -> None:
    if wrong := sorted(set(os.listdir(folder)) ^ set(expected)):
        raise RuntimeError(f"{len(wrong)} files are missing or unexpected in {folder}, such as {wrong[:10]}")


def _digest(paths: Iterable[Path], skip: int) -> bytes:
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            file.seek(skip)
            while block := file.read(MB):
                digest.update(block)
    return digest.digest()
