"""Puts the three programs in the wheel, if `PACELINE_BINARIES` names the folder that holds them.

The workers of other platforms go in too, if they are in `share/paceline/workers` beside that folder.
The wheel's tag is read from the programs themselves, so it cannot promise more than they do.
"""

import os
import struct
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PROGRAMS = ("paceline", "scheduler", "worker")
OTHER_WORKERS = "share/paceline/workers"

# The start of a 64-bit, little-endian program for Linux, and the numbers in its headers.
ELF_MAGIC = b"\x7fELF\x02\x01"
ELF_PROCESSORS = {62: "x86_64", 183: "aarch64"}
ELF_LOADER_SEGMENT = 3

# The same for macOS.
MACH_O_MAGIC = b"\xcf\xfa\xed\xfe"
MACH_O_PROCESSORS = {0x01000007: "x86_64", 0x0100000C: "arm64"}
MACH_O_HEADER_BYTES = 32
MACH_O_BUILD_VERSION_COMMAND = 0x32


class BundlePrograms(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if not (named := os.environ.get("PACELINE_BINARIES")):
            return
        folder = Path(named).resolve()
        tags = {platform_tag(folder / name) for name in PROGRAMS}
        if len(tags) > 1:
            raise ValueError(f"the programs in {folder} are for different platforms: {sorted(tags)}")
        workers = (folder.parent / OTHER_WORKERS).glob("worker-*")
        build_data["shared_scripts"] = {str(folder / name): name for name in PROGRAMS}
        build_data["shared_data"] = {str(path): f"{OTHER_WORKERS}/{path.name}" for path in workers}
        build_data["tag"] = "py3-none-" + tags.pop()
        build_data["pure_python"] = False


def platform_tag(program: Path) -> str:
    content = program.read_bytes()
    if content.startswith(ELF_MAGIC):
        tag = linux_tag(content)
    elif content.startswith(MACH_O_MAGIC):
        tag = macos_tag(content)
    else:
        tag = None
    if tag is None:
        raise ValueError(f"{program} is not a program for Linux or macOS on x86-64 or 64-bit Arm")
    return tag


def linux_tag(content: bytes) -> str | None:
    (processor_number,) = struct.unpack_from("<H", content, 18)
    processor = ELF_PROCESSORS.get(processor_number)
    if processor is None:
        return None
    (table_offset,) = struct.unpack_from("<Q", content, 32)
    entry_bytes, entries = struct.unpack_from("<HH", content, 54)
    for index in range(entries):
        (segment,) = struct.unpack_from("<I", content, table_offset + index * entry_bytes)
        if segment == ELF_LOADER_SEGMENT:
            # It needs the libraries of the machine that built it. This tag promises nothing about those.
            return f"linux_{processor}"
    # It needs no C library, but it does need Linux 3.2 or later. The distributions that the older
    # manylinux tags stand for have Linux 2.6.
    return f"manylinux_2_17_{processor}.musllinux_1_1_{processor}"


def macos_tag(content: bytes) -> str | None:
    processor_number, _, _, commands = struct.unpack_from("<IIII", content, 4)
    processor = MACH_O_PROCESSORS.get(processor_number)
    if processor is None:
        return None
    offset = MACH_O_HEADER_BYTES
    for _ in range(commands):
        command, command_bytes = struct.unpack_from("<II", content, offset)
        if command == MACH_O_BUILD_VERSION_COMMAND:
            _, minor, major = struct.unpack_from("<BBH", content, offset + 12)
            # Installers know only whole versions, so a program for 13.3 counts as one for 14.
            oldest_version = major + 1 if minor else major
            return f"macosx_{oldest_version}_0_{processor}"
        offset += command_bytes
    return None
