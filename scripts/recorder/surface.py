"""Records the release's routes, flags and Python names."""

import json
import re
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from .fleet import PROGRAMS, Fleet
from .processes import run

PUBLIC_NAMES = Path(__file__).parents[2] / "python/tests/public_names.py"


def record(fleet: Fleet, out: Path) -> None:
    (out / "openapi.json").write_bytes(fleet.scheduler.get("/api/openapi.json"))
    (out / "python.json").write_text(run([sys.executable, PUBLIC_NAMES], env=fleet.env))

    programs = ("paceline", "scheduler", "worker")
    pages = [page for program in programs for page in _help_pages(fleet, [program])]
    (out / "help.txt").write_text("".join(pages))

    fleet.paceline("manual share")
    repeatable = {program: _repeatable_flags(fleet, program) for program in programs}
    (out / "repeatable-flags.json").write_text(json.dumps(repeatable, indent=1, sort_keys=True) + "\n")


def _help_pages(fleet: Fleet, words: list[str]) -> Iterator[str]:
    """The help of a command and of all its subcommands, each after a line that names it."""
    text = run([PROGRAMS / words[0], *words[1:], "--help"], env=fleet.env)
    yield f"==> {' '.join(words)}\n{text}"
    for section in re.findall(r"^(?:Commands|Task types):\n((?:.+\n)+)", text, re.MULTILINE):
        for name in re.findall(r"^  (\S+)", section, re.MULTILINE):
            if name != "help":
                yield from _help_pages(fleet, [*words, name])


def _repeatable_flags(fleet: Fleet, program: str) -> Counter[str]:
    """In how many commands each flag may be repeated. The help does not say, but zsh's completions do."""
    completions = (fleet.folder / f"share/zsh/site-functions/_{program}").read_text()
    return Counter(re.findall(r"\*(--[\w-]+)=\[", completions))
