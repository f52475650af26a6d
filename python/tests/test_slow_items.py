"""One slow item does not hold up the other items of its chunk."""

import os
import pickle
import time

import pytest

ITEMS = 3000
SLOW_ITEM = 1500


def note_run(folder, item):
    with open(folder / "runs", "a") as runs:
        runs.write(f"{item}\n")


def runs_in(folder):
    return sorted(map(int, (folder / "runs").read_text().split()))


@pytest.mark.parametrize(
    ("ending", "result_bytes"), [("returns", 1), ("returns", 5000), ("raises", 1), ("dies", 1)]
)
def test_the_other_items_finish_while_a_slow_one_runs(client, until, tmp_path, ending, result_bytes):
    def result_of(item):
        return item, bytes(result_bytes)

    def work(item):
        note_run(tmp_path, item)
        if item == SLOW_ITEM:
            while not (tmp_path / "go").exists():
                time.sleep(0.01)
            if ending == "raises":
                raise ValueError("slow and wrong")
            if ending == "dies":
                os._exit(1)
        return result_of(item)

    job = client.submit_map(work, range(ITEMS), max_retries=0, keep_going=True)
    try:
        until(lambda: job.status()["items_done"] == ITEMS - 1)
    finally:
        (tmp_path / "go").touch()
    job.wait()

    failed = [] if ending == "returns" else [SLOW_ITEM]
    assert [failure["index"] for failure in job.failures()] == failed
    results = [(index, pickle.loads(pickled)) for index, pickled in job.pickles(0)]
    assert results == [(item, result_of(item)) for item in range(ITEMS) if item not in failed]
    assert runs_in(tmp_path) == list(range(ITEMS))


# An item is slow after a second, or sooner if its chunk is recalled.
@pytest.mark.parametrize("slow_after", [0.25, 1])
def test_items_that_end_just_as_they_are_found_slow_run_once(client, tmp_path, slow_after):
    # The worker looks every 10 ms.
    seconds = {1000 * number: slow_after - 0.005 + 0.004 * number for number in range(1, 9)}

    def work(item):
        note_run(tmp_path, item)
        if item in seconds:
            time.sleep(seconds[item])
        return item

    items = list(range(9000))
    assert client.map(work, items, target_chunk_seconds=0.2, max_retries=0) == items
    assert runs_in(tmp_path) == items
