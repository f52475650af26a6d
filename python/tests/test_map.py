"""`map` and `imap`, on the blocking and the async client."""

import asyncio
import os
import pickle
import signal
import subprocess
import sys
import time

import pytest

from paceline import AsyncClient, Client, task


@pytest.mark.parametrize(
    "items", [range(100_000), range(50, -50, -7), [], ["a", (1, 2), None], range(10**30, 10**30 + 3)]
)
def test_results_come_in_order(client, items):
    assert client.map(lambda item: (item, 1), items) == [(item, 1) for item in items]


def test_a_generator_of_many_items_is_run_in_few_chunks(client):
    job = client.submit_map(str, (number for number in range(200_000)))
    assert job.result() == [str(number) for number in range(200_000)]
    assert len(job.chunks()) < 500


def test_several_iterables_and_task_functions_and_coroutines_map(client):
    @task(priority="high")
    async def power(base, exponent):
        return base**exponent

    assert client.map(power, [2, 3, 4], range(2, 9)) == [4, 27, 256]
    assert client.jobs(1)[0]["priority"] == 4


def test_a_large_function_item_and_result_travel(client):
    table = os.urandom(300_000)
    items = [b"small", os.urandom(3_000_000), b"small"]
    assert client.map(lambda item: item + table, items) == [item + table for item in items]


def test_imap_gives_results_before_the_job_ends_and_closing_it_cancels(client):
    results = client.imap(lambda n: time.sleep(600) if n else "first", range(2), job_id="streaming")
    assert next(results) == "first"
    results.close()
    assert client.job("streaming").status()["status"] == "canceled"


def test_there_is_a_progress_bar_when_it_is_asked_for(client, capsys):
    client.map(abs, range(1000), progress=True)
    assert "abs: 100%" in capsys.readouterr().err


def test_local_modules_travel_in_files_and_a_changed_one_is_not_stale(client, tmp_path):
    (tmp_path / "model").mkdir()
    for factor in (2, 3):
        (tmp_path / "model/scale.py").write_text(f"FACTOR = {factor}")
        scale = lambda n: n * __import__("model.scale").scale.FACTOR  # noqa: E731
        assert client.map(scale, [1, 2], files=[tmp_path / "model"]) == [factor, 2 * factor]


def test_a_map_outlasts_a_killed_scheduler(bare_fleet):
    bare_fleet.start_worker("--slots", "2")
    results = bare_fleet.client.imap(lambda n: time.sleep(0.01) or n, range(300), target_chunk_seconds=0.1)
    first = next(results)
    bare_fleet.scheduler.kill()
    bare_fleet.scheduler.wait()
    bare_fleet.start_scheduler()
    assert [first, *results] == list(range(300))


def test_ctrl_c_cancels_the_job(fleet, until):
    # A process that is started in the background inherits an ignored SIGINT.
    script = """import signal, time, paceline
signal.signal(signal.SIGINT, signal.default_int_handler)
paceline.Client().map(time.sleep, [600], job_id='interrupted')"""
    with subprocess.Popen([sys.executable, "-c", script], env=fleet.env, stderr=subprocess.PIPE) as process:
        until(lambda: any(job["job_id"] == "interrupted" for job in fleet.client.jobs(status="started")))
        process.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in process.communicate()[1]
    assert fleet.client.job("interrupted").status()["status"] == "canceled"


def test_the_async_client_maps_submits_and_cancels(fleet, until):
    async def main():
        async with AsyncClient(fleet.address, fleet.token) as client:
            assert await client.map(abs, range(-30_000, 0)) == list(range(30_000, 0, -1))
            jobs = [await client.submit(task(abs)(-n)) for n in range(100)]
            assert await asyncio.gather(*(job.result() for job in jobs)) == list(range(100))
            results = client.imap(lambda n: time.sleep(600 * n), range(2), job_id="awaited")
            assert await anext(results) is None
            with pytest.raises(asyncio.TimeoutError):
                await asyncio.wait_for(anext(results), 0.1)
            assert (await client.job("awaited").wait(60))["status"] == "canceled"

    asyncio.run(main())


def test_a_local_fleet_ends_with_its_client_or_with_a_killed_owner(until):
    with Client.local(slots=1) as client:
        [interpreter] = client.map(lambda _: os.getpid(), [0])
    until(lambda: not os.path.exists(f"/proc/{interpreter}"))
    script = "import os, paceline; client = paceline.Client.local(1)\n"
    script += "print(*client.map(lambda _: os.getpid(), [0]), flush=True); os.kill(os.getpid(), 9)"
    interpreter = int(subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout)
    until(lambda: not os.path.exists(f"/proc/{interpreter}"))


def test_a_list_of_numbers_with_other_things_among_them_arrives_as_it_is(client):
    items = [*range(1500), "text", 10**30, *(n / 7 for n in range(2000)), True, None]
    assert client.map(repr, items) == list(map(repr, items))
    with pytest.raises(pickle.PicklingError, match=r"index 3504\)"):
        client.map(repr, [*items, (n for n in items)])
