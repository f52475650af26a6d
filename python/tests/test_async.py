"""`AsyncClient` waits on its event loop, without threads and without blocking it, until it is canceled."""

import asyncio
import gc
import inspect
import itertools
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import write

from paceline import AsyncClient, AsyncJob, AsyncPipelineRun, Client, Job, PipelineRun, _turns, task


def run(main, address, token):
    """Runs `main` with a client, on a new event loop that must log no error."""
    errors = []

    async def with_client():
        asyncio.get_running_loop().set_exception_handler(lambda _loop, error: errors.append(error))
        async with AsyncClient(address, token) as client:
            return await asyncio.wait_for(main(client), 120)

    result = asyncio.run(with_client())
    gc.collect()
    assert errors == []
    return result


async def until(holds):
    while not holds():
        await asyncio.sleep(0.01)


async def count_to(end):
    for number in itertools.islice(itertools.count(), end):
        yield number


def open_files():
    return len(os.listdir("/proc/self/fd"))


def test_many_waits_take_no_thread_and_few_connections_and_hold_up_no_other(bare_fleet, monkeypatch):
    async def main(client):
        files = open_files()
        jobs = await asyncio.gather(*(client.create_job("pi", points=1) for _ in range(1000)))
        threads = set(threading.enumerate())
        # From here on, handing anything to a thread that exists already fails too.
        monkeypatch.setattr(ThreadPoolExecutor, "submit", None)
        waits = [asyncio.create_task(job.wait()) for job in jobs]
        await until(lambda: open_files() >= files + _turns._LONG_POLLS)
        await jobs[-1].cancel()
        assert (await waits.pop())["status"] == "canceled"
        assert not any(wait.done() for wait in waits)
        assert set(threading.enumerate()) <= threads
        assert open_files() < files + 120
        for wait in waits:
            wait.cancel()

    run(main, bare_fleet.address, bare_fleet.token)


def test_a_wait_times_out_and_a_status_waits_while_all_long_polls_are_taken(bare_fleet, monkeypatch):
    monkeypatch.setattr(_turns, "_LONG_POLLS", 0)

    async def main(client):
        job = await client.create_job("pi", points=1)
        with pytest.raises(TimeoutError, match="is still"):
            await job.result(0.05)
        began = time.monotonic()
        await job.status(wait=1)
        assert time.monotonic() - began >= 1

    run(main, bare_fleet.address, bare_fleet.token)


def test_calls_to_a_frozen_scheduler_are_canceled_at_once(bare_fleet):
    async def main(client):
        job = await client.create_job("pi", points=1)
        mapping = asyncio.create_task(client.map(abs, [1], job_id="frozen"))
        while len(await client.jobs()) < 2:
            await asyncio.sleep(0.01)
        bare_fleet.scheduler.send_signal(signal.SIGSTOP)
        try:
            others = [job.result(), client.stats(), client.create_job("pi", points=1), anext(job.log_lines())]
            calls = [mapping, *map(asyncio.ensure_future, others)]
            done, _ = await asyncio.wait(calls, timeout=0.1)
            assert not done
            for call in calls:
                call.cancel()
            # A few turns of the loop must do.
            for _ in range(5):
                await asyncio.sleep(0)
            assert all(call.cancelled() for call in calls)
        finally:
            bare_fleet.scheduler.send_signal(signal.SIGCONT)

    run(main, bare_fleet.address, bare_fleet.token)
    assert bare_fleet.client.job("frozen").status()["status"] == "canceled"


@pytest.mark.parametrize("leaving", ["task", "iterator", "break"])
def test_a_map_that_is_left_running_is_canceled_when_its_loop_ends(fleet, leaving):
    job = fleet.client.job(f"left-{leaving}")
    client = AsyncClient(fleet.address, fleet.token)
    kept = []

    async def main():
        arguments = (lambda n: time.sleep(600 * n), range(2))
        if leaving == "task":
            kept.append(asyncio.create_task(client.map(*arguments, job_id=job.job_id)))
            await until(job.exists)
        elif leaving == "iterator":
            kept.append(client.imap(*arguments, job_id=job.job_id))
            await anext(kept[0])
        else:
            async for _ in client.imap(*arguments, job_id=job.job_id):
                break

    asyncio.run(main())
    assert job.status()["status"] == "canceled"


def test_the_loop_goes_on_while_a_large_file_is_sent_and_while_an_iterator_blocks(fleet, relay, own_folder):
    """Each of the two goes on only when the loop has run a callback."""

    async def main(client):
        loop = asyncio.get_running_loop()

        def wait_for_loop():
            has_run = threading.Event()
            loop.call_soon_threadsafe(has_run.set)
            assert has_run.wait(30)

        def numbers():
            for number in range(3):
                wait_for_loop()
                yield -number

        relay.up.once_after(1_000_000, wait_for_loop)
        await client.upload(write("large", os.urandom(20_000_000)))
        assert await client.map(abs, numbers()) == [0, 1, 2]
        assert await client.map(max, numbers(), count_to(None)) == [0, 1, 2]
        assert [result async for result in client.imap(abs, numbers())] == [0, 1, 2]
        job = await client.submit_map(abs, numbers(), open=True)
        await job.add_items(numbers())
        await job.close()
        assert await job.result() == 2 * [0, 1, 2]
        job = await client.create_job("command", command="echo {}", items=numbers())
        assert await job.output(follow=True) == b"0\n-1\n-2\n"

    run(main, relay.address, fleet.token)


def test_a_pipe_can_be_written_and_read_by_the_same_loop(fleet, own_folder):
    os.mkfifo("pipe")

    async def main(client):
        job = await client.create_job("command", command="seq 100000")
        await job.wait()
        _, upload_id = await asyncio.gather(job.save("pipe"), client.upload("pipe"))
        assert upload_id == await client.upload(write("file", await job.output()))

    run(main, fleet.address, fleet.token)


def test_coroutines_may_add_items_to_one_job_at_once(fleet):
    async def main(client):
        job = await client.submit_map(abs, open=True)
        await asyncio.gather(*(job.add_items([7]) for _ in range(20)), job.add_items(count_to(3)))
        await job.close()
        assert sorted(await job.result()) == [0, 1, 2, *20 * [7]]

    run(main, fleet.address, fleet.token)


def test_items_may_come_from_an_async_iterable(fleet):
    async def broken():
        yield 1
        raise OSError("the source broke")

    async def main(client):
        assert await client.map(str, count_to(1000)) == list(map(str, range(1000)))
        assert await client.map(str, count_to(0)) == []
        assert await client.map(pow, [5, 5, 5], count_to(None)) == [1, 5, 25]
        assert await client.map(abs, client.imap(int, ["-1", "-2"])) == [1, 2]
        with pytest.raises(OSError, match="the source broke"):
            await client.map(abs, broken())
        results = client.imap(abs, broken())
        assert await anext(results) == 1
        with pytest.raises(OSError, match="the source broke"):
            await anext(results)

    run(main, fleet.address, fleet.token)


def test_an_endless_async_iterable_is_read_until_its_map_is_closed(fleet):
    async def main(client):
        threads = set(threading.enumerate())
        results = client.imap(str, count_to(None), job_id="endless-async")
        assert [await anext(results) for _ in range(1000)] == list(map(str, range(1000)))
        await results.aclose()
        assert (await client.job("endless-async").status())["status"] == "canceled"
        await until(lambda: all("imap" not in each.name for each in set(threading.enumerate()) - threads))

    run(main, fleet.address, fleet.token)


def test_each_method_of_the_blocking_classes_is_there_with_the_same_parameters():
    only_blocking = {"executor", "joblib", "page_url", "pickles", "error", "exists", "abandon"}
    for blocking, awaited in [(Client, AsyncClient), (Job, AsyncJob), (PipelineRun, AsyncPipelineRun)]:
        for name, method in inspect.getmembers(blocking, callable):
            if not name.startswith("_") and name not in only_blocking:
                parameters = inspect.signature(getattr(awaited, name)).parameters
                assert list(parameters) == list(inspect.signature(method).parameters), name


def test_it_has_the_clients_newer_methods(fleet):
    async def main(client):
        handle = await client.put({"factor": 3})
        assert await client.map(lambda n: n * handle.get()["factor"], range(3)) == [0, 3, 6]
        assert await client.map_batches(lambda batch: [-n for n in batch], count_to(3)) == [0, -1, -2]
        assert {result async for result in client.imap_unordered(abs, [-1, -2])} == {1, 2}

        texts = ["1", "two"]
        options = {"return_exceptions": True, "max_retries": 0}
        job = await client.submit_map(int, texts, keep_going=True, max_retries=0)
        for results in (
            await client.map(int, texts, **options),
            [result async for result in client.imap(int, texts, **options)],
            [result async for result in client.imap_unordered(int, texts, **options)],
            await client.map_batches(
                lambda batch: list(map(int, batch)), texts, max_chunk_items=1, **options
            ),
            await job.result(return_exceptions=True),
            [result async for result in job.results(return_exceptions=True)],
        ):
            assert sorted(type(result).__name__ for result in results) == ["ValueError", "int"]

    run(main, fleet.address, fleet.token)


def test_a_failure_comes_after_the_results_before_it(fleet):
    async def main(client):
        results = client.imap(int, ["1", "two", "3"], keep_going=True, max_retries=0)
        assert await anext(results) == 1
        with pytest.raises(ValueError, match="two"):
            await anext(results)
        assert [result async for result in results] == [3]

    run(main, fleet.address, fleet.token)


def test_one_client_serves_several_loops_and_its_blocking_twin(fleet):
    client = AsyncClient(fleet.address, fleet.token)

    async def negate(number):
        job = await client.submit(task(abs)(-number))
        assert job.blocking.result() == number
        return await job.result()

    assert [asyncio.run(negate(number)) for number in range(3)] == [0, 1, 2]

    async def on_threads():
        return await asyncio.gather(*(asyncio.to_thread(asyncio.run, negate(number)) for number in range(4)))

    assert asyncio.run(on_threads()) == [0, 1, 2, 3]


@pytest.mark.parametrize("loop", ["asyncio", "uvloop"])
def test_a_script_ends_with_no_warning(fleet, loop):
    script = f"""if True:
        import asyncio, contextlib, time, paceline, {loop}

        async def main():
            async with paceline.AsyncClient() as client:
                assert await asyncio.gather(*(client.map(abs, [-n]) for n in range(3))) == [[0], [1], [2]]
                with contextlib.suppress(asyncio.TimeoutError):
                    await asyncio.wait_for(client.map(time.sleep, [600]), 0.2)
                async for _ in client.imap(time.sleep, [0, 600]):
                    break

        {loop}.run(main())
    """
    command = [sys.executable, "-W", "error", "-c", script]
    ran = subprocess.run(command, env=fleet.env, capture_output=True, text=True, timeout=120)
    assert (ran.returncode, ran.stderr) == (0, "")
