"""An Arm worker, run by qemu, computes the same bits as an x86-64 one."""

import hashlib
import re
import struct
import zlib
from collections import Counter

import pytest

PI = ["pi", "--points", "1e9", "--seed", "7"]
# The edge of the set, where the least difference in rounding changes a pixel.
MANDELBROT = ["mandelbrot", "--resolution", "800", "--max-iterations", "3000"]
MANDELBROT += ["--x-min=-0.7455", "--x-max=-0.7435", "--y-min=0.112", "--y-max=0.114"]


def start_x86_worker(fleet, archives):
    fleet.start_worker(archives["x86_64"] / "bin/worker", "--name", "x86", "--slots", "1")


def start_arm_worker(fleet, archives, *qemu_flags, env=None):
    worker = archives["x86_64"] / "share/paceline/workers/worker-linux-aarch64"
    flags = ["--name", "arm", "--label", "arm", "--slots", "1"]
    fleet.start_worker("qemu-aarch64", *qemu_flags, worker, *flags, env=env)


def workers_of(fleet, status):
    """The names of the workers whose results went into a job."""
    page = fleet.get(f"/api/jobs/{status['job_id']}/chunks?limit=1000")
    items = Counter()
    for chunk in page["items"]:
        if chunk["outcome"] in ("finished", "partial"):
            items[chunk["worker_name"]] += int(chunk["done"])
    print(status["task_type"], dict(items))
    return {name for name, count in items.items() if count > 0}


def pixels_of(fleet, status):
    """A hash of the image's rows. The file's own bytes depend on where the chunks ended."""
    path = fleet.folder / f"{status['job_id']}.png"
    fleet.paceline("output", status["job_id"], "-o", path)
    png = path.read_bytes()
    compressed = b""
    offset = len(b"\x89PNG\r\n\x1a\n")
    while offset < len(png):
        length, kind = struct.unpack_from(">I4s", png, offset)
        if kind == b"IDAT":
            compressed += png[offset + 8 : offset + 8 + length]
        offset += length + 12
    return hashlib.sha256(zlib.decompress(compressed)).hexdigest()


def result_of(_fleet, status):
    return status["result"]


@pytest.mark.parametrize(("job", "bits_of"), [(PI, result_of), (MANDELBROT, pixels_of)], ids=["pi", "image"])
def test_a_mixed_fleet_and_arm_alone_give_the_same_bits_as_x86(fleet, archives, job, bits_of):
    start_x86_worker(fleet, archives)
    on_x86 = fleet.run(*job)
    start_arm_worker(fleet, archives)
    mixed = fleet.run(*job, "--min-workers", "2", "--target-chunk-seconds", "0.1")
    # The emulated worker is slow, and so does only a small part of a mixed job.
    on_arm = fleet.run(*job, "--label", "arm")

    assert workers_of(fleet, mixed) == {"arm", "x86"}
    assert workers_of(fleet, on_arm) == {"arm"}
    assert bits_of(fleet, mixed) == bits_of(fleet, on_x86)
    assert bits_of(fleet, on_arm) == bits_of(fleet, on_x86)


@pytest.mark.parametrize(
    ("job", "instruction"),
    [
        (["pi", "--points", "1e7"], r"smull2? +v\d+\.4s"),
        (["mandelbrot", "--resolution", "64"], r"fcmge +v\d+\.2d"),
    ],
    ids=["pi", "image"],
)
@pytest.mark.parametrize("cap", ["", "scalar"])
def test_an_arm_worker_runs_neon_instructions_unless_it_is_told_not_to(
    fleet, archives, job, instruction, cap
):
    # Qemu logs each piece of code when it first runs it.
    log = fleet.folder / "instructions.log"
    start_arm_worker(fleet, archives, "-d", "in_asm", "-D", log, env={"PACELINE_SIMD": cap})
    fleet.run(*job)
    fleet.stop()
    has_run_neon = re.search(instruction, log.read_text()) is not None
    assert has_run_neon == (cap != "scalar")


def test_the_arm_scheduler_runs_a_job(idle_fleet, archives):
    idle_fleet.start_scheduler("qemu-aarch64", archives["aarch64"] / "bin/scheduler")
    start_x86_worker(idle_fleet, archives)
    assert idle_fleet.run("pi", "--points", "1e6", "--seed", "1")["result"]["inside"] == 784_762
