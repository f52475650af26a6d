"""The peak memory of each program, while one huge file goes out and another comes back."""

import os
import time
from pathlib import Path

from .cluster import started
from .inputs import check_content
from .processes import END_WITH_PARENT
from .trial import GB, MB, Figure, Setting, Trial, size_text

FILE_BYTES = 10 * GB
AT_MOST_MB = 150
#: This gives new content without another copy on the worker's disk.
SCRIPT = "mv {} {}.out && printf x >> {}.out"


def run(setting: Setting) -> list[Figure]:
    size = setting.scaled(FILE_BYTES, least=2 * MB)
    source = setting.folder / "submitter" / "huge.bin"
    _create_sparse(source, size)
    # A program that has exited has no entry in /proc, so GNU time reads the client's peak.
    client_peak = setting.folder / "client-peak"
    prefix = ["time", "--format", "%M", "--output", client_peak, *END_WITH_PARENT]
    flags = ["--transfer", "--item", source.name, "--script", SCRIPT]
    with started(setting.programs, setting.folder / "cluster") as cluster:
        worker = cluster.add_worker(slots=1)
        began = time.monotonic()
        cluster.start_run(flags, source.parent, prefix=prefix).wait_for_success()
        seconds = time.monotonic() - began
        peaks = {
            "scheduler": cluster.scheduler.peak_memory_bytes(),
            "worker": worker.peak_memory_bytes(),
            "client": int(client_peak.read_text()) * 1024,
        }
    with source.open("ab") as file:
        file.write(b"x")
    check_content(Path(f"{source}.out"), [source])
    basis = (
        f"the kernel's high-water mark for the process; one sparse file of {size_text(size)} went out, "
        f"and one with other content came back, in {seconds:.1f} s"
    )
    return [
        Figure(f"one huge file: the {program}'s peak memory, MB", peak / MB, basis, at_most=AT_MOST_MB)
        for program, peak in peaks.items()
    ]


def _create_sparse(path: Path, size: int) -> None:
    """Only its first and last megabytes are random and take room."""
    path.parent.mkdir()
    with path.open("wb") as file:
        file.write(os.urandom(MB))
        file.seek(size - MB)
        file.write(os.urandom(MB))


# The scheduler holds the input and the output. The worker and the submitter hold one copy each.
TRIAL = Trial("peak-memory", run, disk_bytes=4 * FILE_BYTES + GB)
