"""The command-line options that both scripts take."""

import argparse
import os
from pathlib import Path


def common_parser(description: str, at_once: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--programs", type=_programs, required=True, metavar="DIR", help="holds scheduler and worker")
    add("--seed", type=int, default=0, metavar="N", help="picks the fleets and the work (default: 0)")
    at_once_help = "the most fleets that run at once (default: %(default)s)"
    add("--at-once", type=positive, default=at_once, metavar="N", help=at_once_help)
    return parser


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def _programs(text: str) -> Path:
    folder = Path(text).resolve()
    for name in ("scheduler", "worker"):
        if not os.access(folder / name, os.X_OK):
            raise argparse.ArgumentTypeError(f"{folder} has no program called {name}")
    return folder
