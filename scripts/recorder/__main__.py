"""Fills a new folder with everything that the release tests compare against."""

import sys
from pathlib import Path

from . import conversation, data, surface
from .fleet import Fleet


def main(out: Path) -> None:
    out.mkdir(parents=True)
    with Fleet() as fleet:
        surface.record(fleet, out)
        conversation.record(fleet, out)
    with Fleet() as fleet:
        data.record(fleet, out / "sqlite")
    with Fleet(on_postgres=True) as fleet:
        data.record(fleet, out / "postgres")


main(Path(sys.argv[1]))
