"""The fields of a python job that the package writes: runs of results, blocks, values and batches."""

import io
import math
import os
import pickle
import random
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from gates import Gate
from python_workers import create, evaluating, frames, inline, start_worker, upload
from relay import Relay

import paceline
from paceline import _fetch, _frames

RUN_BIT = 1 << 63
#: The edges of each form that the scheduler writes as a pickle.
NUMBERS = [0, -1, 2**31 - 1, 2**31, -(2**31), -(2**31) - 1, 2**63 - 1, -(2**63), 2**63]
NUMBERS += [0.1, -0.0, math.inf, math.nan, 5e-324, True, False, None]


def stored_frames(job, format):
    return list(_frames.read(io.BytesIO(job.output(format))))


def reading(upload_id):
    return f"open(__import__('paceline._fetch')._fetch.path_of('{upload_id}'), 'rb').read()"


def test_runs_are_expanded_to_the_same_pickles_for_the_output_and_for_a_child(client):
    expected = [number for number in NUMBERS for _ in range(500)]
    job = client.submit_map(expected.__getitem__, range(len(expected)), name="numbers")
    job.wait()
    stored = stored_frames(job, "runs")
    assert {chr(payload[0]) for index, payload in stored if index & RUN_BIT} == set("qd?N")
    expanded = stored_frames(job, "pickles")
    assert [index for index, _ in expanded] == list(range(len(expected)))
    assert [repr(pickle.loads(pickled)) for _, pickled in expanded] == list(map(repr, expected))

    of_parent = "repr(__import__('paceline').context().upstream['numbers'])"
    assert evaluating(client, of_parent, depends_on=[job.job_id]).result() == [repr(expected)]


def test_runs_of_texts_are_expanded_and_read_as_they_were_given(client):
    odd_ones = ["", "\0", "\xff", "é€😀", "\udcff", "x" * 5000, "y" * 70_000, b"bytes", 1]
    chosen = random.Random(1)
    expected = [chosen.choice(odd_ones) if chosen.random() < 0.02 else f"item {n}" for n in range(20_000)]
    job = client.submit_map(lambda text: text, expected)
    assert job.result() == expected
    assert ord("s") in {payload[0] for index, payload in stored_frames(job, "runs") if index & RUN_BIT}
    expanded = [(index, pickle.loads(pickled)) for index, pickled in stored_frames(job, "pickles")]
    assert expanded == list(enumerate(expected))


def test_a_text_after_many_short_ones_is_held_to_max_result_bytes(client):
    with pytest.raises(pickle.PicklingError, match="the limit is 1000"):
        client.map(
            lambda n: "x" * (2000 if n == 900 else 1), range(1000), max_result_bytes=1000, max_retries=0
        )


def test_a_job_without_result_runs_has_none(client):
    job = evaluating(client, *["1"] * 300)
    job.wait()
    assert [index for index, _ in stored_frames(job, "runs")] == list(range(300))


@pytest.mark.parametrize("kind", [int, str])
@pytest.mark.parametrize("ending", ["is killed", "times out", "is slow"])
def test_every_result_before_an_item_that_goes_wrong_is_kept_and_none_runs_twice(
    client, tmp_path, until, ending, kind
):
    count, odd_one = 40_000, 30_000
    (tmp_path / "runs").touch()

    def work(item):
        if item % 1000 == 999:
            with open(tmp_path / "runs", "a") as runs:
                runs.write(f"{item}\n")
        if item == odd_one:
            if ending == "is killed":
                os.kill(os.getpid(), signal.SIGKILL)
            gate.wait(item)
        return kind(item * 2)

    with Gate(tmp_path) as gate:
        options = {"timeout_seconds": 3} if ending == "times out" else {}
        job = client.submit_map(work, range(count), max_retries=0, keep_going=True, **options)
        until(lambda: job.status()["items_done"] == count - 1)
        if ending != "is slow":
            job.wait()
    job.wait()
    failed = [] if ending == "is slow" else [odd_one]
    assert [failure["index"] for failure in job.failures()] == failed
    results = [(index, pickle.loads(pickled)) for index, pickled in stored_frames(job, "pickles")]
    assert results == [(item, kind(item * 2)) for item in range(count) if item not in failed]
    assert sorted(map(int, (tmp_path / "runs").read_text().split())) == list(range(999, count, 1000))


def test_items_come_from_blocks_even_if_a_chunk_has_more_than_it_can_list(fleet):
    first = upload(fleet, pickle.dumps(["1", "2", "3"]))
    other = upload(fleet, pickle.dumps(["4"]))
    blocks = [{"count": 3, "upload_id": first}] + [{"count": 1, "upload_id": other}] * 6000
    job = evaluating(fleet.client, item_blocks=blocks)
    assert job.result() == [1, 2, 3] + [4] * 6000
    assert create(fleet.client, like=job.job_id).result() == job.result()
    assert create(fleet.client, like=job.job_id, items=inline(frames(["5"]))).result() == [5]


def test_a_job_reads_only_its_own_values_and_one_like_it_keeps_them_all(fleet):
    first, added, new, foreign = (upload(fleet, os.urandom(8) + name) for name in (b"1", b"2", b"3", b"4"))
    job = evaluating(fleet.client, reading(first), values=[first], open=True)
    more = {"offset": 1, "items": inline(frames([reading(added)])), "values": [added]}
    for _ in range(2):
        assert fleet.client._transport.json("POST", f"/api/jobs/{job.job_id}/items", more)["items"] == 2
    job.close()
    assert [content[8:] for content in job.result()] == [b"1", b"2"]

    # The worker would have these in its cache, so the scheduler is asked whether the job keeps them.
    items = inline(frames(map(reading, (first, added, new))))
    again = create(fleet.client, like=job.job_id, items=items, values=[new], labels=["fresh"])
    job.delete()
    worker = start_worker(fleet, "--python", sys.executable, "--label", "fresh")
    try:
        assert [content[8:] for content in again.result()] == [b"1", b"2", b"3"]
    finally:
        worker.terminate()
        worker.wait()

    with pytest.raises(OSError, match=f"cannot fetch the upload {foreign}"):
        evaluating(fleet.client, reading(foreign), runtime=2).result()
    with pytest.raises(OSError, match="not a valid upload id"):
        evaluating(fleet.client, reading("../lock"), runtime=2).result()


def test_like_keeps_each_field_unless_it_is_given(client):
    job = evaluating(client, "1", batches=True, forward_output=True, function=inline(pickle.dumps(list)))
    job.wait()
    same = create(client, like=job.job_id, function=inline(pickle.dumps(tuple)))
    assert same.result() == ["1"]
    assert same.status()["params"] == job.status()["params"]
    other = create(client, like=job.job_id, function=inline(pickle.dumps(eval)), batches=None)
    assert other.result() == [1]


def test_threads_and_forked_children_fetch_at_once_and_share_one_file(fleet):
    contents = {upload(fleet, content): content for content in (os.urandom(200_000) for _ in range(6))}

    def work(_):
        import multiprocessing

        ids = list(contents) * 10
        with multiprocessing.get_context("fork").Pool(2) as children, ThreadPoolExecutor(4) as threads:
            of_children = children.map_async(_fetch.path_of, ids, chunksize=1)
            paths = list(threads.map(_fetch.path_of, ids))
            assert of_children.get() == paths
        for upload_id, path in zip(ids, paths, strict=True):
            with open(path, "rb") as file:
                assert file.read() == contents[upload_id]
        return paths

    earlier = fleet.client.submit_map(work, [])
    job = create(fleet.client, like=earlier.job_id, items=inline(frames([0, 1])), values=list(contents))
    first, second = job.result()
    assert first == second


def test_the_blocks_of_a_long_job_do_not_stay_in_a_small_cache(bare_fleet):
    start_worker(bare_fleet, "--slots", "1", "--python", sys.executable, "--cache-bytes", "100k")
    count_files = f"len(__import__('glob').glob('{bare_fleet.folder}/cache/running/*/file-*'))"
    contents = [pickle.dumps([f"{count_files} # {number} {' ' * 60_000}"]) for number in range(20)]
    blocks = [{"count": 1, "upload_id": upload(bare_fleet, content)} for content in contents]
    assert max(evaluating(bare_fleet.client, item_blocks=blocks, max_chunk_items=1).result()) < 10


def test_the_blocks_of_the_next_chunk_are_fetched_while_one_runs(bare_fleet, tmp_path):
    contents = [pickle.dumps([item]) for item in range(24)]

    def finds_next_block(item):
        time.sleep(0.05)
        cached = [file.read_bytes() for file in tmp_path.glob("cache/running/*/file-*")]
        return any(content in cached for content in contents[item + 1 :])

    blocks = [{"count": 1, "upload_id": upload(bare_fleet, content)} for content in contents]
    # A chunk is reserved only while those before it lost less than a request's time to fetching. So the link
    # is slow enough to outweigh noise, and every fourth block comes again, which costs no fetch.
    blocks = [block for number, block in enumerate(blocks) for _ in range(1 if number % 4 else 3)]
    earlier = bare_fleet.client.submit_map(finds_next_block, [], max_chunk_items=1)
    job = create(bare_fleet.client, like=earlier.job_id, item_blocks=blocks)
    with Relay(bare_fleet.address) as relay:
        relay.up.on_block = lambda _block: time.sleep(0.01)
        start_worker(bare_fleet, "--slots", "1", "--python", sys.executable, "--scheduler", relay.address)
        assert any(job.result())


def test_the_time_of_a_fetch_is_neither_the_items_nor_the_chunks(bare_fleet, tmp_path, until):
    start_worker(bare_fleet, "--slots", "1", "--python", sys.executable)
    value = upload(bare_fleet, bytes(100_000))

    def work(_):
        gate.wait(0)
        return os.path.getsize(_fetch.path_of(value))

    gate = Gate(tmp_path)
    earlier = bare_fleet.client.submit_map(work, [], timeout_seconds=3, max_retries=0)
    job = create(bare_fleet.client, like=earlier.job_id, items=inline(frames([0])), values=[value])
    with gate:
        until(gate.entered)
        bare_fleet.scheduler.send_signal(signal.SIGSTOP)
    try:
        time.sleep(4)
    finally:
        bare_fleet.scheduler.send_signal(signal.SIGCONT)
    assert job.result() == [100_000]
    assert job.chunks()[0]["seconds"] < 3
    assert job.items()[0]["seconds"] < 3


def test_a_batch_that_hangs_is_split_down_to_its_item_and_only_that_calls_the_hooks(bare_fleet, tmp_path):
    hook = "def note(context, error):\n    open(__file__ + '.calls', 'a').write(f'{context.index} ')"
    (tmp_path / "hooks.py").write_text(hook)
    start_worker(bare_fleet, "--slots", "1", "--python", sys.executable, "--on-failure", "hooks:note")

    def work(batch):
        time.sleep(600 * (7 in batch))
        return batch

    options = {"max_retries": 0, "timeout_seconds": 2, "target_chunk_seconds": 0.1, "max_chunk_items": 4}
    results = bare_fleet.client.map_batches(work, range(12), return_exceptions=True, **options)
    assert "timed out" in str(results.pop(7))
    assert results == [item for item in range(12) if item != 7]
    assert (tmp_path / "hooks.py.calls").read_text() == "7 "


def test_batches_shrink_until_they_fit_the_workers_memory(bare_fleet):
    start_worker(bare_fleet, "--slots", "1", "--python", sys.executable, "--memory", "200MiB")

    def work(batch):
        held = b"x" * (len(batch) * 4 << 20)
        time.sleep(600 if len(held) > 200 << 20 else 0)
        return batch

    items = range(600)
    assert bare_fleet.client.map_batches(work, items, max_retries=0, target_chunk_seconds=30) == list(items)
    [job] = bare_fleet.client.jobs()
    chunks = bare_fleet.client.job(job["job_id"]).chunks()
    assert any(chunk["size_rule"] == "memory" for chunk in chunks)


def test_a_slow_first_batch_does_not_make_the_next_ones_small(bare_fleet):
    start_worker(bare_fleet, "--slots", "1", "--python", sys.executable)

    def work(batch):
        time.sleep(0.5 * (0 in batch))
        return batch

    bare_fleet.client.map_batches(work, range(50))
    [job] = bare_fleet.client.jobs()
    chunks = bare_fleet.client.job(job["job_id"]).chunks()
    assert [chunk["size_rule"] == "first" for chunk in chunks[:3]] == [True, True, False]


@pytest.mark.parametrize(
    ("fields", "says"),
    [
        ({"runtime": 3}, "runtime"),
        ({"items": None, "batches": True}, "needs items"),
        ({"item_blocks": []}, "at most one of"),
        ({"items": None, "item_blocks": [], "open": True}, "an open job takes its items in the body"),
        ({"items": None, "item_blocks": [{"count": 0, "upload_id": "a"}]}, r"item_blocks\[0\].count"),
        ({"items": None, "item_blocks": [{"count": 10**15, "upload_id": "a"}] * 2}, "more than"),
        ({"values": ["unknown"]}, "unknown"),
        ({"modules": "unknown"}, "unknown"),
        ({"interpreter_key": "k" * 2000}, "interpreter_key"),
        ({"requirements": ["a\nb"]}, "not one whole line"),
        ({"requirements": ["-r base.txt"]}, "give its lines instead"),
    ],
)
def test_a_bad_field_is_refused_with_the_reason(client, fields, says):
    with pytest.raises(paceline.PacelineError, match=says):
        evaluating(client, "1", **fields)


def test_values_cannot_be_added_to_a_job_that_an_older_worker_may_run(fleet):
    job = evaluating(fleet.client, open=True)
    more = {"items": inline(frames(["1"])), "values": [upload(fleet, b"value")]}
    with pytest.raises(paceline.PacelineError, match="created with `runtime` 2"):
        fleet.client._transport.json("POST", f"/api/jobs/{job.job_id}/items", more)
    job.cancel()
