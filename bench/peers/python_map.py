"""Rates of a no-op map on two slots, for Paceline and its peers, as JSON. Everything stays on loopback.

python python_map.py ITEMS
"""

import functools
import itertools
import json
import multiprocessing
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import dask.bag
import distributed.utils
import joblib
from distributed import Client as DaskClient
from distributed import LocalCluster
from timing import rate

import paceline

SLOTS = 2
RUNS = 3
#: Dask gets each of these numbers of batches, and its best counts.
DASK_BATCHES = (2, 8, 64)
#: A bag's results are lists, so a million of them would take minutes.
DASK_BAG_ITEMS = 100_000

# Dask learns its address by aiming a socket at a public one. Its workers import this file too.
distributed.utils.get_ip.__defaults__ = ("127.0.0.1", 80)
distributed.utils.get_ipv6.__defaults__ = ("::1", 80)


def no_op(item: Any) -> Any:
    return item


@dataclass
class Batch:
    """Dask looks at each element of a plain list or tuple, which takes far longer than pickling it."""

    items: list[Any]


def no_op_on_each(batch: Batch) -> Batch:
    return Batch([no_op(item) for item in batch.items])


def by_dask_batches(client: DaskClient, count: int, items: list[Any]) -> Iterable[Any]:
    size = -(-len(items) // count)
    batches = [Batch(items[start : start + size]) for start in range(0, len(items), size)]
    # An impure task is neither hashed nor cached.
    done = client.gather(client.map(no_op_on_each, batches, pure=False))
    return itertools.chain.from_iterable(batch.items for batch in done)


def by_dask_bag(items: list[Any]) -> Iterable[Any]:
    return dask.bag.from_sequence(items, npartitions=4 * SLOTS).map(no_op).compute()


def rates_of_dask(items: list[Any]) -> dict[str, float]:
    cluster = LocalCluster(
        n_workers=SLOTS,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, DaskClient(cluster) as client:
        ways = [functools.partial(by_dask_batches, client, count) for count in DASK_BATCHES]
        return {
            "dask_batches": max(rate(way, items, RUNS) for way in ways),
            "dask_bag": rate(by_dask_bag, items[:DASK_BAG_ITEMS]),
        }


def main() -> None:
    numbers = list(range(int(sys.argv[1])))
    texts = [f"item-{number}" for number in numbers]
    pairs = [(number, 0.5) for number in numbers]
    measured = {}
    # The pool forks, so it starts before there is any thread.
    with multiprocessing.Pool(SLOTS) as pool, paceline.Client() as client:
        for kind, items in (("numbers", numbers), ("texts", texts), ("pairs", pairs)):
            measured[f"pool_{kind}"] = rate(functools.partial(pool.map, no_op), items, RUNS)
            measured[f"map_{kind}"] = rate(functools.partial(client.map, no_op, progress=False), items, RUNS)
    with joblib.Parallel(n_jobs=SLOTS) as parallel:
        measured["joblib"] = rate(lambda items: parallel(map(joblib.delayed(no_op), items)), numbers)
    measured |= rates_of_dask(numbers)
    print(json.dumps(measured))


if __name__ == "__main__":
    main()
