"""Figures go to standard output as JSON, and everything else to standard error."""

import json
import sys
from dataclasses import asdict, dataclass


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    at_most: float | None
    #: The measurements behind it.
    basis: str

    def __str__(self) -> str:
        if self.at_most is None:
            return f"{self.value:.3f}"
        verdict = "" if self.value <= self.at_most else ", missed"
        return f"{self.value:.3f} (≤ {self.at_most:g}{verdict})"


def progress(text: str) -> None:
    # One write for the whole line keeps the lines of several threads apart.
    sys.stderr.write(f"{text}\n")


def print_table(headings: list[str], lines: list[list[str]]) -> None:
    """The table is Markdown, with its columns lined up."""
    widths = [max(map(len, column)) for column in zip(headings, *lines, strict=True)]
    rule = ["-" * width for width in widths]
    progress("")
    for line in [headings, rule, *lines]:
        cells = [cell.ljust(width) for cell, width in zip(line, widths, strict=True)]
        progress(f"| {' | '.join(cells)} |")


def print_figures(figures: list[Figure]) -> None:
    print(json.dumps([asdict(figure) for figure in figures], indent=2))
