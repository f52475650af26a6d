"""Locks that threads and the calls of an event loop share."""

import asyncio
import random

import pytest

from paceline import _waiting
from paceline._async import calls
from paceline._locks import Lock, Semaphore


@pytest.mark.parametrize("seed", range(10))
def test_no_turn_is_lost_or_given_twice_whoever_is_canceled_or_times_out(seed):
    chance = random.Random(seed)
    semaphore = Semaphore(3)
    holders = []
    counts = []

    def hold():
        if semaphore.acquire(chance.choice([None, 0, 0.001])):
            holders.append(None)
            counts.append(len(holders))
            try:
                _waiting.sleep(chance.random() / 1000)
            finally:
                holders.pop()
                semaphore.release()

    async def main():
        threads = [asyncio.ensure_future(asyncio.to_thread(hold)) for _ in range(20)]
        tasks = [asyncio.create_task(calls.run(hold)) for _ in range(100)]
        for task in chance.sample(tasks, 50):
            await asyncio.sleep(0)
            task.cancel()
        _, stuck = await asyncio.wait([*threads, *tasks], timeout=60)
        assert not stuck

    asyncio.run(main())
    assert max(counts) <= 3
    assert [semaphore.acquire(0) for _ in range(4)] == [True, True, True, False]


def test_blocking_for_a_lock_that_the_same_loop_holds_is_refused():
    lock = Lock()

    def hold():
        with lock:
            _waiting.sleep(600)

    async def main():
        holding = asyncio.create_task(calls.run(hold))
        await asyncio.sleep(0)
        with pytest.raises(RuntimeError, match="await it"):
            lock.acquire(1)
        holding.cancel()

    asyncio.run(main())
    assert lock.acquire(0)
