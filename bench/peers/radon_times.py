"""Times radon on a repository's history in two ways, on all cores, and prints JSON."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from multiprocessing import Pool
from pathlib import Path

from radon.complexity import cc_visit

SAMPLE = 40


def git(*arguments: str, stdin: str = "") -> bytes:
    return subprocess.run(["git", *arguments], input=stdin.encode(), capture_output=True, check=True).stdout


def score(source: bytes) -> None:
    with (
        contextlib.suppress(SyntaxError, ValueError, RecursionError),
        warnings.catch_warnings(action="ignore"),
    ):
        cc_visit(source.decode(errors="replace"))


def check_out_and_score(clone: str, commits: list[str]) -> None:
    for commit in commits:
        git("-C", clone, "checkout", "--quiet", "--force", commit)
        for path in Path(clone).rglob("*.py"):
            score(path.read_bytes())


def main(repo: str) -> None:
    cores = len(os.sched_getaffinity(0))
    commits = git("-C", repo, "rev-list", "HEAD").decode().split()
    listed = git("-C", repo, "rev-list", "--objects", "HEAD").decode(errors="replace").splitlines()
    sources = [
        git("-C", repo, "cat-file", "blob", line.split()[0]) for line in listed if line.endswith(".py")
    ]
    sample = [commits[number * len(commits) // SAMPLE] for number in range(SAMPLE)]
    with tempfile.TemporaryDirectory() as folder, Pool(cores) as pool:
        clones = [f"{folder}/{core}" for core in range(cores)]
        for clone in clones:
            git("clone", "--quiet", "--shared", repo, clone)
        began = time.perf_counter()
        pool.starmap(check_out_and_score, [(clone, sample[core::cores]) for core, clone in enumerate(clones)])
        checked_out = time.perf_counter()
        pool.map(score, sources, chunksize=16)
        times = {
            "checkouts": (checked_out - began) * len(commits) / SAMPLE,
            "distinct": time.perf_counter() - checked_out,
        }
    print(json.dumps({"commits": len(commits), "files": len(sources), **times}))


if __name__ == "__main__":
    main(sys.argv[1])
