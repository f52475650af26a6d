"""`map_batches`."""

import os
import signal
import sys
import threading
import time

import numpy
import pandas
import pytest
import scipy.sparse

from paceline import JobFailed


@pytest.mark.parametrize("given_as", [list, iter, tuple, lambda numbers: numbers])
def test_the_function_gets_lists_and_the_caller_one_flat_list(client, given_as):
    results = client.map_batches(
        lambda batch: [(n, type(batch), len(batch)) for n in batch], given_as(range(9000))
    )
    numbers, kinds, sizes = zip(*results, strict=True)
    assert numbers == tuple(range(9000))
    assert set(kinds) == {list}
    assert max(sizes) > 1
    assert client.map_batches(list, given_as(range(0))) == []


def test_an_array_arrives_in_slices_that_may_be_changed(client):
    array = numpy.arange(600_000, dtype=numpy.float32).reshape(-1, 20)

    def work(batch):
        assert (type(batch), batch.dtype, batch.shape[1]) == (numpy.ndarray, numpy.float32, 20)
        batch += 1
        return batch[:, 0]

    assert client.map_batches(work, array, max_retries=0) == list(array[:, 0] + 1)
    sparse = scipy.sparse.identity(300, format="csr") * 2
    assert client.map_batches(lambda rows: rows.toarray().argmax(axis=1), sparse) == list(range(300))


def test_a_faster_worker_gets_larger_batches(bare_fleet):
    for speed in ("1", "10"):
        place = [
            "--scheduler",
            bare_fleet.address,
            "--token-file",
            "data/worker.token",
            "--cache-dir",
            "cache",
        ]
        flags = ["--slots", "1", "--python", sys.executable]
        bare_fleet.start("worker", *place, *flags, says="has joined", env={**os.environ, "SPEED": speed})

    def work(batch):
        speed = int(os.environ["SPEED"])
        time.sleep(0.002 * len(batch) / speed)
        return [(speed, len(batch))] * len(batch)

    results = bare_fleet.client.map_batches(work, range(30_000), target_chunk_seconds=0.3)
    largest = {speed: max(size for each, size in results if each == speed) for speed in (1, 10)}
    assert largest[10] > 2 * largest[1]


@pytest.mark.parametrize(
    ("misbehave", "kind"), [(lambda: 1 / 0, ZeroDivisionError), (lambda: os._exit(1), JobFailed)]
)
def test_only_the_item_at_fault_fails(client, misbehave, kind):
    def work(batch):
        return misbehave() if 1500 in batch else batch

    results = client.map_batches(work, range(3000), return_exceptions=True, max_retries=0)
    assert isinstance(results.pop(1500), kind)
    assert results == [n for n in range(3000) if n != 1500]


def test_a_crash_blames_no_item_though_the_worker_was_too_busy_to_see_the_batch_begin(bare_fleet):
    worker_pid = bare_fleet.start_worker("--slots", "1").pid
    has_ended = threading.Event()

    def keep_waking_the_worker():
        while not has_ended.wait(0.3):
            os.kill(worker_pid, signal.SIGCONT)
        os.kill(worker_pid, signal.SIGCONT)

    def work(batch):
        return os._exit(1) if len(batch) > 1 else batch

    waker = threading.Thread(target=keep_waking_the_worker)
    waker.start()
    try:
        # Each new interpreter pauses the worker, which wakes to find it dead and its replies unread.
        results = bare_fleet.client.map_batches(
            work,
            range(24),
            initializer=lambda: os.kill(worker_pid, signal.SIGSTOP),
            return_exceptions=True,
            max_retries=0,
        )
    finally:
        has_ended.set()
        waker.join()
    assert results == list(range(24))


def test_a_batch_that_runs_out_of_memory_is_halved_and_the_size_is_remembered(client, tmp_path):
    def work(batch):
        if len(batch) > 50:
            with open(tmp_path / "refusals", "a") as refusals:
                refusals.write("x")
            raise RuntimeError("CUDA out of memory. Tried to allocate 2 GiB")
        return batch

    assert client.map_batches(work, range(50_000), max_retries=0) == list(range(50_000))
    assert 0 < (tmp_path / "refusals").stat().st_size < 40


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda batch: [sum(batch)], "1 results for"),
        (lambda batch: None, "NoneType"),
        (dict.fromkeys, "a dict"),
    ],
)
def test_a_function_that_returns_the_wrong_number_of_results_is_refused(client, function, message):
    with pytest.raises(ValueError, match=message):
        client.map_batches(function, range(5000), max_retries=0)


@pytest.mark.parametrize(
    "make", [float, int, bool, lambda n: None, lambda n: n << 50, lambda n: n if n % 2 else 0.5]
)
def test_numbers_come_back_exactly(client, make):
    results = client.map_batches(lambda batch: list(map(make, batch)), range(40_000))
    assert list(map(repr, results)) == [repr(make(n)) for n in range(40_000)]


@pytest.mark.parametrize("rows", [30, 300_000], ids=["in one block", "in several"])
def test_a_batch_keeps_its_arrays_class_byte_order_and_fill_value(client, rows):
    numbers = numpy.arange(rows)
    masked = numpy.ma.array(numbers, mask=numbers % 3 == 0, fill_value=-1)
    assert client.map_batches(lambda batch: batch.filled().tolist(), masked) == masked.filled().tolist()
    records = numpy.rec.fromarrays([numbers], names="a")
    assert client.map_batches(lambda batch: batch.a.tolist(), records) == numbers.tolist()
    swapped = numbers.astype(">i4")
    assert set(client.map_batches(lambda batch: [batch.dtype.str] * len(batch), swapped)) == {">i4"}


def test_a_series_in_another_order_is_matched_by_its_labels(client):
    table = pandas.DataFrame({"x": range(300), "group": [n * 7 % 11 for n in range(300)]})
    shuffled = table.sample(frac=1, random_state=1)
    for given in (table, shuffled):
        expected = (given.x * 2).tolist()
        assert client.map_batches(lambda batch: batch.sort_values("group").x * 2, given) == expected
        assert client.map_batches(lambda batch: pandas.Series(batch.x.to_numpy() * 2), given) == expected

    repeating = table.set_axis([n // 2 for n in range(300)])
    with pytest.raises(ValueError, match="labels repeat"):
        client.map_batches(lambda batch: batch.x[::-1], repeating, max_retries=0)
