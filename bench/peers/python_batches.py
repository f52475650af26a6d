"""Runs `map_batches` on workers that each have a SPEED, and prints the seconds.

    python python_batches.py ITEMS SECONDS_PER_ITEM SECONDS_PER_CALL

An item's time is for a worker of speed 1. A call's is the same on every worker, as a GPU's launch is.
"""

import functools
import os
import sys
import time

import paceline


def infer(seconds_per_item: float, seconds_per_call: float, batch: list[int]) -> list[int]:
    time.sleep(seconds_per_call + len(batch) * seconds_per_item / float(os.environ["SPEED"]))
    return batch


def main() -> None:
    items = list(range(int(sys.argv[1])))
    function = functools.partial(infer, float(sys.argv[2]), float(sys.argv[3]))
    client = paceline.Client()
    # This starts the interpreters. It is another function, so it tells nothing of the workers' speeds.
    client.map(time.sleep, [0.3] * 16, progress=False)
    began = time.perf_counter()
    results = client.map_batches(function, items, progress=False)
    seconds = time.perf_counter() - began
    assert results == items
    print(seconds)


if __name__ == "__main__":
    main()
