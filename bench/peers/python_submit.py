"""Rates of separate no-op tasks on two slots, for Paceline, Celery and RQ, as JSON. Redis is at REDIS_URL.

python python_submit.py TASKS
"""

import contextlib
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import redis
import rq
from queues import REDIS_URL, celery_no_op, no_op
from timing import rate

import paceline

THREADS = 32
ROUND_TRIPS = 300


@dataclass
class Queue:
    """One way to run a task."""

    name: str
    submit: Callable[[int], Any]
    #: Takes what `submit` has given, and waits.
    result: Callable[[Any], int]

    def measure(self, tasks: int) -> dict[str, float]:
        items = list(range(tasks))
        return {
            self.name: rate(self._from_one_thread, items),
            f"{self.name}_threads": rate(self._from_threads, items),
            f"{self.name}_ms": 1000 * statistics.median(map(self._round_trip, range(ROUND_TRIPS))),
        }

    def _from_one_thread(self, items: list[int]) -> list[int]:
        submitted = [self.submit(item) for item in items]
        return [self.result(each) for each in submitted]

    def _from_threads(self, items: list[int]) -> list[int]:
        """Each thread reads its own tasks' results, which is the only way that Celery allows."""
        size = -(-len(items) // THREADS)
        shares = [items[start : start + size] for start in range(0, len(items), size)]
        with ThreadPoolExecutor(THREADS) as threads:
            return [result for share in threads.map(self._from_one_thread, shares) for result in share]

    def _round_trip(self, item: int) -> float:
        began = time.perf_counter()
        self.result(self.submit(item))
        return time.perf_counter() - began


@contextlib.contextmanager
def running(*commands: str) -> Iterator[None]:
    quiet = subprocess.DEVNULL
    processes = [
        subprocess.Popen([sys.executable, "-m", *each.split()], stdout=quiet, stderr=quiet)
        for each in commands
    ]
    try:
        yield
    finally:
        for process in processes:
            process.terminate()
            process.wait()


def same(item: int) -> int:
    """Unlike `no_op`, it does not make Paceline's workers import Celery."""
    return item


def main() -> None:
    tasks = int(sys.argv[1])
    client = paceline.Client()
    same_task = paceline.task(same)
    jobs = Queue("submit", lambda item: client.submit(same_task(item)), lambda job: job.result())
    measured = jobs.measure(tasks)
    with client.executor() as executor:
        calls = Queue("executor", lambda item: executor.submit(same, item), lambda future: future.result())
        measured |= calls.measure(tasks)
    with running("celery -A queues worker --concurrency 2 --without-gossip --without-mingle"):
        celery = Queue("celery", celery_no_op.delay, lambda sent: sent.get(timeout=300, interval=0.001))
        measured |= celery.measure(tasks)
    # RQ's default worker forks for each job; this one is its fastest.
    with running(*[f"rq.cli worker --quiet --url {REDIS_URL} --worker-class rq.worker.SimpleWorker"] * 2):
        queue = rq.Queue(connection=redis.Redis.from_url(REDIS_URL))
        enqueued = Queue(
            "rq", lambda item: queue.enqueue(no_op, item), lambda job: job.latest_result(300).return_value
        )
        measured |= enqueued.measure(tasks)
    print(json.dumps(measured))


if __name__ == "__main__":
    main()
