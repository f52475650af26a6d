"""How bytes get to the scheduler, and how long it keeps them."""

import hashlib
import os
import subprocess
import sys
import threading
import tracemalloc

import pytest
from conftest import wait_until, write
from relay import Relay, cut

from paceline import ApiError, Client, PacelineError

pytestmark = pytest.mark.usefixtures("own_folder")
MB = 1_000_000


def has_blob(fleet, content):
    sha256 = hashlib.sha256(content).hexdigest()
    return any(sha256 in name for _, _, names in os.walk(fleet.folder / "data/blobs") for name in names)


def test_content_that_is_stored_is_not_sent_again(relayed_client, relay):
    content = os.urandom(2 * MB)
    first_id = relayed_client.upload(write("first", content))
    assert relayed_client.upload(write("second", content)) == first_id
    assert relayed_client.map(os.path.getsize, ["first"], files=["first", "second"]) == [2 * MB]
    assert relay.up.bytes < 3 * MB


def test_an_empty_file_and_a_pipe_can_be_uploaded(client):
    assert client.upload(write("empty", "")) == client.upload("/dev/null")
    os.mkfifo("pipe")
    threading.Thread(target=write, args=("pipe", "text"), daemon=True).start()
    assert client.upload("pipe") == client.upload(write("file", "text"))


def test_a_broken_upload_resumes_where_it_stopped(relayed_client, relay, fleet):
    content = os.urandom(40 * MB)
    relay.up.once_after(30 * MB, cut)
    relayed_client.upload(write("large", content))
    assert has_blob(fleet, content)
    assert relay.up.bytes < 55 * MB


def test_an_upload_outlasts_a_killed_scheduler(bare_fleet):
    def restart():
        bare_fleet.scheduler.kill()
        bare_fleet.scheduler.wait()
        bare_fleet.start_scheduler()

    content = os.urandom(20 * MB)
    with Relay(bare_fleet.address) as relay:
        relay.up.once_after(10 * MB, restart)
        Client(relay.address, bare_fleet.token).upload(write("large", content))
    assert has_blob(bare_fleet, content)


def test_small_files_overlap_their_round_trips(relayed_client, relay):
    """No file may pass until four are on their way."""
    senders = set()
    four_are_sending = threading.Event()

    def hold_files(block):
        if len(block) > 10_000:
            senders.add(threading.current_thread())
            if len(senders) >= 4:
                four_are_sending.set()
            assert four_are_sending.wait(60)

    relay.up.on_block = hold_files
    files = [write(f"file-{n}", os.urandom(70_000)) for n in range(8)]
    assert relayed_client.map(os.path.getsize, files, files=files) == 8 * [70_000]
    assert four_are_sending.is_set()


def test_a_file_that_changes_while_it_is_sent_is_an_error(relayed_client, relay):
    path = write("growing", os.urandom(20 * MB))
    relay.up.once_after(MB, lambda: os.truncate(path, 21 * MB))
    with pytest.raises(PacelineError, match=r"growing.*changed while it was being sent"):
        relayed_client.upload(path)


def test_a_large_file_takes_little_memory_in_either_direction(client):
    os.truncate(write("large"), 100 * MB)
    tracemalloc.start()
    try:
        job = client.create_job("command", command="cp {} copy; cat {}", items=["large"], transfer=True)
        [copy] = job.save_files()
        job.save("printed")
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    job.delete()
    assert os.path.getsize(copy) == os.path.getsize("printed") == 100 * MB
    assert peak_bytes < 10 * MB


def test_a_link_of_one_megabit_works_in_both_directions(relayed_client, relay):
    relay.up.limit(1_000_000)
    relay.down.limit(1_000_000)
    content = os.urandom(1_200_000)
    job = relayed_client.create_job(
        "command", command="head -c 300000 {} > start", items=[write("input", content)], transfer=True
    )
    [start] = job.save_files()
    assert start.read_bytes() == content[:300_000]
    assert relay.up.bytes < 1.1 * len(content)


def test_a_jobs_own_files_go_with_it_and_an_upload_stays(client, fleet):
    kept, shared, item = (os.urandom(100_000) for _ in range(3))
    items_file = {"upload_id": client.upload(write("kept", kept))}
    write("shared", shared)
    write("item", item)
    jobs = [
        client.create_job("command", command="true", files={"kept": items_file}),
        client.create_job("command", command="true {}", files=["shared"], items=["item"], transfer=True),
    ]
    assert all(has_blob(fleet, content) for content in (kept, shared, item))
    for job in jobs:
        job.result()
        job.delete()
    wait_until(lambda: not has_blob(fleet, shared) and not has_blob(fleet, item))
    assert has_blob(fleet, kept)
    # No id of an upload that is gone is used again.
    assert client.map(os.path.getsize, ["shared"], files=["shared"]) == [100_000]


def test_a_large_function_is_kept_after_its_job_is_deleted(relayed_client, relay, fleet):
    table = os.urandom(MB)
    marker = os.urandom(100_000)
    write("marker", marker)
    for _ in range(2):
        job = relayed_client.submit_map(table.count, [b"no such bytes"], files=["marker"])
        assert job.result() == [0]
        job.delete()
        wait_until(lambda: not has_blob(fleet, marker))
    assert relay.up.bytes < 2 * MB


def test_an_executor_can_upload_while_its_script_exits(fleet):
    for name in "ab":
        write(name, os.urandom(100_000))
    script = """if True:
        import os, paceline
        future = paceline.Executor(files=["a", "b"]).submit(os.path.getsize, "b")
        future.add_done_callback(lambda done: print(done.result()))
    """
    ran = subprocess.run([sys.executable, "-c", script], env=fleet.env, capture_output=True, text=True)
    assert ran.stdout == "100000\n", ran.stderr


def test_an_upload_past_the_users_cap_raises_without_a_retry(fleet):
    user = fleet.client._transport.json("POST", "/api/users", {"name": "capped", "max_stored_bytes": MB})
    client = Client(fleet.address, user["token"], patience=float("inf"))
    with pytest.raises(ApiError, match="max_stored_bytes") as raised:
        client.upload(write("large", os.urandom(2 * MB)))
    assert (raised.value.status, raised.value.code) == (507, "storage_full")
