"""Rates of no-op work on two slots, for Paceline and its peers, as JSON. Everything stays on loopback."""

import contextlib
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import distributed.utils
import joblib
import redis
import rq
from distributed import Client as DaskClient
from distributed import LocalCluster
from queues import REDIS_URL, celery_no_op, no_op

import paceline

TASKS = 3000

# Dask learns its address by aiming a socket at a public one. Its workers import this file too.
distributed.utils.get_ip.__defaults__ = ("127.0.0.1", 80)
distributed.utils.get_ipv6.__defaults__ = ("::1", 80)


def rate(count: int, work: Callable[[list[int]], Any]) -> float:
    """Items a second, once the workers are warm."""
    work(list(range(-20, 0)))
    items, began = list(range(count)), time.perf_counter()
    assert list(work(items)) == items
    return count / (time.perf_counter() - began)


def separately(name: str, submit: Callable[[int], Any], result: Callable[[Any], int]) -> dict[str, float]:
    per_second = rate(TASKS, lambda items: [result(each) for each in [submit(item) for item in items]])
    times = []
    for item in range(300):
        began = time.perf_counter()
        result(submit(item))
        times.append(time.perf_counter() - began)
    return {name: per_second, f"{name}_ms": 1000 * statistics.median(times)}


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


def main() -> None:
    client, same = paceline.Client(), lambda item: item
    measured = {"map": rate(1_000_000, lambda items: client.map(same, items, progress=False))}
    measured |= separately(
        "submit", lambda item: client.submit(paceline.task(same)(item)), lambda job: job.result()
    )
    with client.executor() as executor:
        measured |= separately(
            "executor", lambda item: executor.submit(same, item), lambda future: future.result()
        )
    with joblib.Parallel(n_jobs=2) as parallel:
        measured["joblib"] = rate(
            1_000_000, lambda items: parallel(joblib.delayed(no_op)(item) for item in items)
        )
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, DaskClient(cluster) as dask:
        measured["dask"] = rate(5000, lambda items: dask.gather(dask.map(same, items)))
    with running("celery -A queues worker --concurrency 2 --without-gossip --without-mingle"):
        measured |= separately(
            "celery", celery_no_op.delay, lambda sent: sent.get(timeout=120, interval=0.001)
        )
    # RQ's default worker forks for each job; this one is its fastest.
    with running(*[f"rq.cli worker --quiet --url {REDIS_URL} --worker-class rq.worker.SimpleWorker"] * 2):
        queue = rq.Queue(connection=redis.Redis.from_url(REDIS_URL))
        measured |= separately(
            "rq", lambda item: queue.enqueue(no_op, item), lambda job: job.latest_result(120).return_value
        )
    print(json.dumps(measured))


if __name__ == "__main__":
    main()
