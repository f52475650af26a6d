"""`imap` on iterators, `imap_unordered`, results among failures, and blocks of items and results."""

import itertools
import math
import os
import pickle
import queue
import sqlite3
import threading
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from paceline import JobFailed, _item_blocks
from paceline._result_reader import ResultReader

SEEDED = settings(derandomize=True, max_examples=200, deadline=None, database=None)


def test_an_endless_iterator_is_read_only_a_little_ahead_and_closing_cancels(client, until):
    numbers = itertools.count()
    results = client.imap(lambda n: -n, (n for n in numbers), job_id="endless")
    assert list(itertools.islice(results, 3000)) == [-n for n in range(3000)]
    until(lambda: client.job("endless").status()["waiting_reason"])
    results.close()
    assert next(numbers) < 50_000
    assert client.job("endless").wait()["status"] == "canceled"
    until(lambda: not any(thread.name == "paceline-imap" for thread in threading.enumerate()))


def test_an_iterator_may_wait_for_the_results_of_its_own_items(client):
    pending = queue.Queue()
    pending.put(40)
    halves = []
    for half in client.imap(lambda n: n // 2, iter(pending.get, None)):
        halves.append(half)
        pending.put(half if half > 5 else None)
    assert halves == [20, 10, 5]


def test_an_iterators_own_error_comes_after_the_results_before_it(client):
    def items(last):
        yield from (1, 2)
        yield last()

    for last, kind in ((lambda: 1 / 0, ZeroDivisionError), (threading.Lock, pickle.PicklingError)):
        results = client.imap(str, items(last))
        assert [next(results), next(results)] == ["1", "2"]
        with pytest.raises(kind):
            next(results)
    assert list(client.imap(str, iter([]))) == []


def test_an_items_error_ends_an_endless_map(client):
    with pytest.raises(ZeroDivisionError):
        list(client.imap(lambda n: 1 / (n - 700), itertools.count(), max_retries=0))


def test_a_cursor_of_sqlite_is_read_in_its_own_thread(client):
    database = sqlite3.connect(":memory:")
    assert list(client.imap(sum, database.execute("select 1, 2 union select 3, 4"))) == [3, 7]
    database.close()


@pytest.mark.parametrize("given_as", [list, iter])
def test_unordered_results_do_not_wait_for_a_slow_item(client, tmp_path, given_as):
    def work(n):
        while n == 0 and not (tmp_path / "go").exists():
            time.sleep(0.01)
        return n

    results = client.imap_unordered(work, given_as(range(50)))
    assert sorted(itertools.islice(results, 49)) == list(range(1, 50))
    (tmp_path / "go").touch()
    assert list(results) == [0]


def invert(n):
    return 1 / n


def test_exceptions_take_their_items_places(client):
    def shown(results):
        return [(type(it), it.paceline_index) if isinstance(it, Exception) else it for it in results]

    items = [0, 1, 0, 0, 2, 0]
    expected = [(ZeroDivisionError, index) if n == 0 else 1 / n for index, n in enumerate(items)]
    options = {"return_exceptions": True, "max_retries": 0}
    assert shown(client.map(invert, items, **options)) == expected
    assert shown(client.imap(invert, iter(items), **options)) == expected
    assert set(shown(client.imap_unordered(invert, items, **options))) == set(expected)
    job = client.submit_map(invert, items, keep_going=True, max_retries=0)
    assert shown(job.result(return_exceptions=True)) == expected
    [crash] = client.map(os._exit, [3], **options)
    assert isinstance(crash, JobFailed)


def test_with_keep_going_the_results_after_a_failure_can_be_read(client):
    options = {"keep_going": True, "max_retries": 0}
    results = client.imap(invert, [1, 0, 2], **options)
    assert next(results) == 1
    with pytest.raises(ZeroDivisionError):
        next(results)
    assert list(results) == [0.5]

    read = []
    job = client.submit_map(invert, [1, 0, 2, 4], **options)
    with pytest.warns(UserWarning, match="item 1 has failed"), pytest.raises(ZeroDivisionError):
        read.extend(job.results())
    assert read == [1, 0.5, 0.25]


def test_a_job_that_stops_at_too_many_failures_raises_even_with_return_exceptions(client):
    with pytest.raises(ZeroDivisionError):
        client.map(invert, [0] * 500, return_exceptions=True, max_failures=2, max_retries=0)


def test_every_kind_of_plain_value_comes_back_exactly_and_the_output_has_a_pickle_for_each(client):
    kinds = [
        0,
        -1,
        2**63 - 1,
        -(2**63),
        2**63,
        True,
        False,
        None,
        -0.0,
        math.inf,
        1.0,
        "a",
        b"b",
        (1, "c"),
        [2],
    ]
    items = [value for value in kinds for _ in range(700)] + kinds * 100 + list(range(30_000))
    job = client.submit_map(lambda item: item, items)
    assert list(map(repr, job.result())) == list(map(repr, items))
    assert [repr(pickle.loads(pickled)) for _, pickled in job.pickles(0)] == list(map(repr, items))
    assert client.submit_map(repr, like=job).result() == list(map(repr, items))


def test_a_crash_among_tiny_items_is_blamed_on_its_own_item(client):
    items = list(range(60_000))
    results = client.map(
        lambda n: os._exit(1) if n == 41_234 else n, items, return_exceptions=True, max_retries=0
    )
    assert isinstance(results.pop(41_234), JobFailed)
    assert results == items[:41_234] + items[41_235:]


@SEEDED
@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 8))))
def test_each_item_is_given_once_whatever_ranges_arrive(arrivals):
    reader = ResultReader(None, None, in_order=False)
    seen = set()
    for start, count in arrivals:
        arrived = range(start, start + count)
        new = [index for part in reader._take(arrived) for index in part]
        assert sorted(new) == sorted(set(arrived) - seen)
        seen.update(arrived)
    assert [index for index in range(40) if not reader._is_wanted(index)] == sorted(seen)


@settings(SEEDED, max_examples=30)
@given(
    st.lists(st.tuples(st.sampled_from([1, "x" * 50_000, (1, 2.0), [3]]), st.integers(1, 400)), max_size=5)
)
def test_blocks_hold_all_the_items_in_order(stretches):
    items = [value for value, count in stretches for _ in range(count)]
    loaded = []
    for block in _item_blocks.of_items(items, lambda item, _: pickle.dumps(item)):
        content = pickle.loads(block.pickled)
        assert len(content) == block.size
        loaded += map(pickle.loads, content) if isinstance(content, _item_blocks.PickledItems) else content
    assert loaded == items
