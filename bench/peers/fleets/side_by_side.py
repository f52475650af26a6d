"""Runs trials side by side, spaced so that they do not compete for the processor.

The items only sleep, but a contender needs the processor to start each task. So a trial has a turn, in which
no other starts: the time to start its cluster, and then as long as its tasks would keep one core busy. Trials
that overlap thus need about one core between them. One that needs a whole core by itself runs alone.
"""

import contextlib
import math
import threading

from .report import progress
from .threads import map_at_once
from .trial import Contender, Outcome, Trial, cluster_for

#: About what the slowest contender spends on a task.
PROCESSOR_SECONDS_PER_TASK = 0.004
#: Paceline picks its own chunks, and makes no more than about this many.
PACELINE_TASKS = 400

_TURN = threading.Lock()


def run_trials(trials: list[Trial], at_once: int) -> list[Outcome]:
    light = [trial for trial in trials if not _needs_a_core(trial)]
    heavy = [trial for trial in trials if _needs_a_core(trial)]
    return map_at_once(_run, light, at_once) + [_run(trial) for trial in heavy]


def _run(trial: Trial) -> Outcome:
    with contextlib.ExitStack() as stack:
        with _TURN:
            cluster = stack.enter_context(cluster_for(trial))
            cluster.wait_until_ready()
            submitted_at = cluster.submit()
            cluster.has_reply(min(_processor_seconds(trial), trial.row.kind.reference_seconds))
        outcome = cluster.outcome(submitted_at)
    progress(f"{outcome} {trial}")
    return outcome


def _needs_a_core(trial: Trial) -> bool:
    return _processor_seconds(trial) >= 0.75 * trial.row.kind.reference_seconds


def _processor_seconds(trial: Trial) -> float:
    tasks = math.ceil(len(trial.row.costs) / trial.batch_size)
    if trial.contender is Contender.PACELINE:
        tasks = min(tasks, PACELINE_TASKS)
    return tasks * PROCESSOR_SECONDS_PER_TASK
