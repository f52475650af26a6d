"""What the archives and the wheels hold, and whether the wheels' tags are true."""

import os
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest
from released import DIST, OWN_PROCESSOR, PROCESSORS, SYSTEM_PATH, output_of, release_file

PACKAGE = Path(__file__).parents[2] / "python"
PROGRAMS = ("paceline", "scheduler", "worker")
NAMES_IN_READELF = {"x86_64": "X86-64", "aarch64": "AArch64"}


def workers_beside(processor):
    """The names of the workers that a Linux platform's files should hold: one for each other archive."""
    platforms = {path.name.removesuffix(".tar.gz").split("-", 2)[2] for path in DIST.glob("*.tar.gz")}
    return sorted(f"worker-{platform}" for platform in platforms - {f"linux-{processor}"})


def wheel_for(processor):
    return release_file(f"*-manylinux_2_17_{processor}.musllinux_1_1_{processor}.whl")


@pytest.mark.parametrize("processor", PROCESSORS)
@pytest.mark.parametrize("program", PROGRAMS)
def test_a_program_needs_no_library_and_no_newer_kernel_than_its_tag_promises(archives, processor, program):
    path = archives[processor] / "bin" / program
    headers = output_of("readelf", "--file-header", "--segments", "--dynamic", "--notes", path)
    assert NAMES_IN_READELF[processor] in headers
    assert "INTERP" not in headers
    assert "NEEDED" not in headers
    oldest_kernel = headers.split("OS: Linux, ABI: ")[1].split()[0]
    # The oldest distribution that manylinux_2_17 stands for is CentOS 7, which has Linux 3.10.
    assert [int(part) for part in oldest_kernel.split(".")] <= [3, 10, 0]


@pytest.mark.parametrize(("processor", "other"), [PROCESSORS, PROCESSORS[::-1]])
def test_an_archive_and_a_wheel_hold_the_other_platforms_workers(archives, processor, other):
    others_worker = (archives[other] / "bin/worker").read_bytes()
    workers = archives[processor] / "share/paceline/workers"
    names = sorted(path.name for path in workers.iterdir())
    assert names == workers_beside(processor)
    assert (workers / f"worker-linux-{other}").read_bytes() == others_worker

    with zipfile.ZipFile(wheel_for(processor)) as wheel:
        inside = [name for name in wheel.namelist() if "/data/share/paceline/workers/" in name]
        assert sorted(Path(name).name for name in inside) == names
        assert wheel.read(max(inside)) == others_worker


@pytest.mark.parametrize("processor", PROCESSORS)
def test_a_wheel_lists_its_tags_and_auditwheel_finds_no_library_missing(processor):
    with zipfile.ZipFile(wheel_for(processor)) as wheel:
        (name,) = [name for name in wheel.namelist() if name.endswith(".dist-info/WHEEL")]
        tags = [line for line in wheel.read(name).decode().splitlines() if line.startswith("Tag: ")]
    assert tags == [f"Tag: py3-none-{tag}_{processor}" for tag in ("manylinux_2_17", "musllinux_1_1")]

    report = " ".join(output_of("auditwheel", "show", wheel_for(processor)).split())
    assert 'is consistent with the following platform tag: "manylinux_2_' in report
    assert "requires no external shared libraries" in report


def test_the_macos_wheel_has_programs_for_macos():
    with zipfile.ZipFile(release_file("*-macosx_*_0_arm64.whl")) as wheel:
        programs = [wheel.read(name) for name in wheel.namelist() if ".data/scripts/" in name]
    assert [program[:8] for program in programs] == [bytes.fromhex("cffaedfe0c000001")] * 3


def build_wheel_with(program, folder):
    for name in PROGRAMS:
        (folder / name).write_bytes(program)
    command = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    env = {**os.environ, "PACELINE_BINARIES": str(folder)}
    return subprocess.run(command, cwd=PACKAGE, env=env, capture_output=True, text=True)


def test_programs_that_need_libraries_get_a_tag_that_promises_nothing(tmp_path):
    build_wheel_with(Path("/bin/ls").read_bytes(), tmp_path).check_returncode()
    (wheel,) = tmp_path.glob("*.whl")
    assert wheel.name.endswith(f"-py3-none-linux_{OWN_PROCESSOR}.whl")


def test_a_file_that_is_no_program_is_refused(tmp_path):
    assert "is not a program for Linux or macOS" in build_wheel_with(b"#!/bin/sh\n", tmp_path).stderr


def test_pip_chooses_a_wheel_that_runs_jobs_outside_the_checkout(tmp_path):
    venv = tmp_path / "venv"
    output_of(sys.executable, "-m", "venv", venv)
    options = {"cwd": tmp_path, "env": {"PATH": f"{venv}/bin:{SYSTEM_PATH}", "HOME": str(tmp_path)}}
    output_of("pip", "install", "--no-index", "--no-deps", "--find-links", DIST, "paceline", **options)
    workers = venv.glob("share/paceline/workers/*")
    assert sorted(path.name for path in workers) == workers_beside(OWN_PROCESSOR)
    pi = output_of("paceline", "run", "--local", "pi", "--points", "1e6", "--seed", "1", **options)
    assert "784762" in pi.replace(",", "")

    # There is no network here, so the package's own requirements come from the tests' environment.
    (site_packages,) = venv.glob("lib/*/site-packages")
    (site_packages / "requirements.pth").write_text(sysconfig.get_path("purelib"))
    script = """
import paceline
with paceline.Client.local() as client:
    print(paceline.__file__, sum(client.map(abs, range(-9, 1))))
"""
    assert output_of("python", "-c", script, **options) == f"{site_packages}/paceline/__init__.py 45\n"
