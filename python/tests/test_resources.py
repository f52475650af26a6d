"""A job's needs and limits as keywords, and the list of its items."""

import asyncio
import time

import pytest

from paceline import ApiError, AsyncClient, step, task


def nap_or_fail(number):
    if number == 14:
        raise ValueError(number)
    time.sleep(0.2 if number == 12 else 0)


def test_a_jobs_items_are_listed_with_their_times_and_their_failures(client):
    job = client.submit_map(nap_or_fail, range(10, 18, 2), keep_going=True, max_retries=1)
    job.wait()
    rows = job.items()
    assert [row["item"] for row in rows] == ["10", "12", "14", "16"]
    assert [row["status"] for row in rows] == ["finished", "finished", "failed", "finished"]
    assert [row["attempts"] for row in rows] == [1, 1, 2, 1]
    assert rows[1]["seconds"] >= 0.2
    assert rows[1]["peak_memory_bytes"] > 1 << 20
    assert rows[1]["exit_code"] is None
    assert job.items("failed") == [rows[2]]
    assert job.items(limit=2) == rows[:2]


def test_pickled_items_have_no_text_and_the_async_client_lists_them_too(fleet):
    async def listed():
        async with AsyncClient(fleet.address, fleet.token) as client:
            job = await client.submit_map(abs, list(range(2500)))
            await job.wait()
            return await job.items("finished")

    rows = asyncio.run(listed())
    assert [row["index"] for row in rows] == list(range(2500))
    assert {row["item"] for row in rows} == {None}


def test_needs_and_limits_reach_the_job(client):
    resources = [{"cpus": 2, "memory": "200MiB"}, {"gpus": 0.5}]
    job = client.submit_map(abs, [-1, -2], resources=resources, max_running=1, max_starts_per_second=50)
    assert job.result() == [1, 2]
    status = job.status()
    assert status["resources"] == [{"cpus": 1, "gpus": 0.5}, {"cpus": 2, "memory": 200 << 20}]
    assert status["max_running"] == 1
    assert status["max_starts_per_second"] == 50
    assert client.workers()[0]["memory_bytes"] > 200 << 20


def test_a_graph_gives_its_resources_only_to_the_jobs_that_can_take_them(client):
    @task
    def after(estimate):
        return estimate is not None

    run = client.submit(step("pi", points=10, name="pi") >> after(), resources={"cpus": 2})
    assert run.result()
    assert run["pi"].status()["resources"] == []
    assert run["after"].status()["resources"] == [{"cpus": 2}]
    with pytest.raises(ApiError, match="resources"):
        client.submit(step("pi", points=10), resources={"cpus": 2})


def test_a_bad_need_is_refused_with_the_fix(client):
    with pytest.raises(ApiError, match="did you mean `gpus`"):
        client.map(abs, [1], resources={"gpu": 1})
