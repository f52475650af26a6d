"""Paceline, with a command job and no option set."""

import contextlib
from collections.abc import Callable, Iterator

from .. import paceline_fleet
from ..trial import Trial
from ..work import Work


@contextlib.contextmanager
def started(trial: Trial, work: Work) -> Iterator[Callable[[], object]]:
    with paceline_fleet.started(trial.programs, trial.row.fleet, work.folder) as client:
        yield lambda: paceline_fleet.run_job(client, work, trial.row.kind.form)
