"""Paceline's Python scores against radon's own, over this interpreter's standard library."""

import json
import os
import subprocess
import sysconfig
import tokenize
import warnings
from pathlib import Path

from radon.complexity import cc_visit

TARGET = Path(os.environ.get("CARGO_TARGET_DIR", Path(__file__).parents[3] / "target"))


def radon_blocks(path):
    try:
        with tokenize.open(path) as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return sorted((block.lineno, block.fullname, block.complexity) for block in cc_visit(file.read()))
    except (SyntaxError, UnicodeDecodeError, RecursionError):
        return None


def test_every_block_of_the_standard_library_scores_as_in_radon():
    paths = [
        path for path in Path(sysconfig.get_path("stdlib")).rglob("*.py") if "site-packages" not in path.parts
    ]
    scored = subprocess.run(
        [TARGET / "debug/examples/blocks"],
        input="\n".join(map(str, paths)),
        capture_output=True,
        text=True,
        check=True,
    )
    compared = 0
    for file in map(json.loads, scored.stdout.splitlines()):
        if (expected := radon_blocks(file["path"])) is not None:
            assert file["error"] is None, file["path"]
            assert sorted((it["line"], it["name"], it["complexity"]) for it in file["blocks"]) == expected, (
                file["path"]
            )
            compared += len(expected)
    assert compared > 10_000
