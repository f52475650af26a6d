"""Jobs that get more items while they run."""

import asyncio
import operator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from conftest import write

from paceline import ApiError, AsyncClient, Client, task


def test_an_open_map_gives_results_before_it_is_closed(client):
    job = client.submit_map(lambda n: n * n, range(2), open=True)
    results = job.results()
    assert [next(results), next(results)] == [0, 1]
    client.job(job.job_id).add_items(n for n in (5, 6))
    assert [next(results), next(results)] == [25, 36]
    assert not job.done()
    job.close()
    assert list(results) == []
    assert job.result() == [0, 1, 25, 36]
    with pytest.raises(ApiError, match="not open"):
        job.add_items([7])


@pytest.mark.parametrize("items", [[], [b"one"], [bytes([n]) * 400_000 for n in range(8)]], ids=len)
def test_an_open_map_that_starts_empty_gives_a_list_of_all_its_results(client, items):
    job = client.submit_map(bytes.hex, open=True)
    job.add_items(items)
    job.close()
    assert job.result() == [item.hex() for item in items]


def test_a_map_over_several_iterables_takes_as_many_more(client):
    job = client.submit_map(operator.mul, [2], [3], open=True)
    job.add_items([4, 5], [6, 7])
    job.close()
    assert job.result() == [6, 24, 35]


def test_an_open_command_job_takes_texts_numbers_and_paths(client):
    job = client.create_job("command", command="echo {}", items=["a"], open=True)
    job.add_items([1, Path("b/c"), b"\xff"])
    job.add_items("one item")
    job.close()
    job.result()
    assert job.output() == b"a\n1\nb/c\n\xff\none item\n"


def test_an_open_transfer_job_stays_open_and_gets_the_files_of_later_items(client, own_folder):
    job = client.create_job("command", command="cat {}", items=[write("a", "1")], transfer=True, open=True)
    job.add_items([write("b", "2"), write("c/d", "3")])
    job.close()
    job.result()
    assert job.output() == b"123"


def test_no_item_is_lost_when_threads_and_clients_add_at_once(fleet):
    job = fleet.client.submit_map(abs, open=True)
    with Client(fleet.address, fleet.token) as other, ThreadPoolExecutor(4) as threads:
        handles = [fleet.client, other]
        list(threads.map(lambda n: handles[n % 2].job(job.job_id).add_items([n % 2]), range(40)))
    job.close()
    assert sorted(job.result()) == [0] * 20 + [1] * 20


def test_adding_to_a_job_that_has_failed_raises_its_error(client):
    job = client.submit_map(lambda n: 1 // n, [0], open=True, max_retries=0)
    job.wait()
    with pytest.raises(ZeroDivisionError):
        job.add_items([1])


def test_a_job_that_nothing_could_close_is_refused(client):
    for call in (lambda: client.map(abs, [1], open=True), lambda: client.executor(open=True)):
        with pytest.raises(TypeError, match="nothing could close"):
            call()
    with pytest.raises(TypeError, match="nothing could close"):
        task(open=True)


def test_a_coroutine_can_add_items_that_depend_on_results(fleet):
    async def count_down():
        async with AsyncClient(fleet.address, fleet.token) as client:
            job = await client.submit_map(lambda n: n - 1, [3], open=True)
            async for result in job.results():
                await (job.add_items([result]) if result else job.close())
            return await job.result()

    assert asyncio.run(count_down()) == [2, 1, 0]
