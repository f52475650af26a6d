"""Command jobs whose items are local files."""

import asyncio
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from conftest import wait_until, write

from paceline import AsyncClient, JobFailed, PacelineError, step

pytestmark = pytest.mark.usefixtures("own_folder")
MB = 1_000_000


def small_and_large_items():
    return [write("small", os.urandom(100)), write("large", os.urandom(20 * MB))]


def hold_large_item(relay):
    """Gives an event that is set when the link has stopped, and one that lets it go on."""
    is_held = threading.Event()
    may_go_on = threading.Event()

    def hold():
        is_held.set()
        may_go_on.wait(60)

    relay.up.once_after(MB, hold)
    return is_held, may_go_on


def test_items_of_every_kind_go_to_the_worker_and_their_files_come_back(client):
    items = ["a b", b"caf\xe9", Path("deep/line\nbreak"), "./empty"]
    for item in items:
        write(os.fsdecode(item), "" if item == "./empty" else "text")
    write("copy.sh", '#!/bin/sh\ncp "$1" "$1.copy"\n')
    job = client.create_job("command", command="./copy.sh {}", items=items, files=["copy.sh"], transfer=True)
    saved = job.save_files()
    job.result()
    assert saved == [Path(f"{os.fsdecode(item)}.copy") for item in items]
    assert [path.read_text() for path in saved] == ["text", "text", "text", ""]


def test_a_folder_keeps_its_git_its_empty_folders_and_its_times(client):
    os.utime(write("repo/.git/HEAD"), (1e9, 1e9))
    os.mkdir("repo/empty")
    os.symlink("nowhere", "repo/broken")
    command = "[ -d {}/empty ] && stat -c %Y {}/.git/HEAD"
    with pytest.warns(UserWarning, match="not sent: repo/broken"):
        job = client.create_job("command", command=command, items=["repo"], transfer=True)
    job.result()
    assert job.output() == b"1000000000\n"


@pytest.mark.parametrize("count", [0, 400])
def test_items_keep_their_order_over_many_batches(client, count):
    items = (write(f"in/{n}", f"{n % 150}\n") for n in range(count))
    job = client.create_job("command", command="cat {}", items=items, transfer=True)
    assert job.wait()["items_total"] == count
    assert job.output().split() == [b"%d" % (n % 150) for n in range(count)]


def test_work_starts_before_the_last_item_has_arrived(client, relayed_client, relay):
    job = client.job("starts-early")
    relay.up.once_after(MB, lambda: wait_until(lambda: job.status()["items_done"] == 1))
    items = small_and_large_items()
    relayed_client.create_job("command", job_id=job.job_id, command="wc -c {}", items=items, transfer=True)
    job.result()
    assert job.output() == b"100 small\n20000000 large\n"


@pytest.mark.parametrize(
    ("item", "error"),
    [
        ("missing", FileNotFoundError),
        ("../outside", ValueError),
        ("/etc/passwd", ValueError),
        (".", ValueError),
        ("pipe", ValueError),
        (7, TypeError),
    ],
)
def test_a_bad_path_is_an_error_before_any_job_exists(client, item, error):
    os.mkfifo("pipe")
    with pytest.raises(error):
        client.create_job("command", job_id="bad", command="cat {}", items=[write("a"), item], transfer=True)
    assert not client.job("bad").exists()


def test_a_failure_to_send_cancels_the_job(relayed_client, relay):
    items = small_and_large_items()
    relay.up.once_after(MB, lambda: os.truncate("large", 0))
    with pytest.raises(PacelineError, match="changed while"):
        relayed_client.create_job("command", job_id="unsent", command="wc {}", items=items, transfer=True)
    assert relayed_client.job("unsent").status()["status"] == "canceled"


def test_a_job_that_fails_while_its_items_are_sent_gives_its_own_error(client, relayed_client, relay):
    relay.up.once_after(MB, client.job("fails-early").wait)
    fields = {"job_id": "fails-early", "command": "exit 3 # {}", "max_retries": 0, "transfer": True}
    with pytest.raises(JobFailed, match="code 3"):
        relayed_client.create_job("command", items=small_and_large_items(), **fields)


def start_submitter(fleet, relay, job_id, items=("small", "large")):
    script = f"""if True:
        import paceline, signal
        signal.signal(signal.SIGINT, signal.default_int_handler)
        fields = dict(command="wc -c {{}}", items={[str(item) for item in items]}, transfer=True)
        paceline.Client().create_job("command", job_id="{job_id}", **fields)
    """
    return subprocess.Popen([sys.executable, "-c", script], env={**fleet.env, "PACELINE_URL": relay.address})


def test_ctrl_c_during_the_upload_cancels_the_job(fleet, relay):
    small_and_large_items()
    is_held, may_go_on = hold_large_item(relay)
    submitter = start_submitter(fleet, relay, "half-sent")
    assert is_held.wait(60)
    submitter.send_signal(signal.SIGINT)
    submitter.wait(30)
    may_go_on.set()
    assert fleet.client.job("half-sent").status()["status"] == "canceled"


def test_the_same_call_goes_on_after_its_process_was_killed(fleet, relay):
    small_and_large_items()
    is_held, may_go_on = hold_large_item(relay)
    submitter = start_submitter(fleet, relay, "resumed")
    assert is_held.wait(60)
    submitter.kill()
    submitter.wait()
    may_go_on.set()
    for _ in range(2):
        assert start_submitter(fleet, relay, "resumed").wait(60) == 0
    job = fleet.client.job("resumed")
    job.result()
    assert job.output() == b"100 small\n20000000 large\n"


def test_a_half_sent_job_refuses_a_shorter_list_and_stays_open_for_the_whole_one(fleet, relay):
    items = [write("first", "1"), *small_and_large_items()]
    is_held, may_go_on = hold_large_item(relay)
    submitter = start_submitter(fleet, relay, "shortened", items)
    assert is_held.wait(60)
    job = fleet.client.job("shortened")
    wait_until(lambda: job.status()["items_done"] == 2)
    submitter.kill()
    submitter.wait()
    may_go_on.set()

    fields = {"job_id": job.job_id, "command": "wc -c {}", "transfer": True}
    with pytest.raises(PacelineError, match="has 2 items, and this list has 1"):
        fleet.client.create_job("command", items=items[:1], **fields)
    fleet.client.create_job("command", items=items, **fields).result()
    assert job.output() == b"1 first\n100 small\n20000000 large\n"


def test_canceling_the_coroutine_cancels_the_job(fleet, relay):
    is_held, may_go_on = hold_large_item(relay)
    fields = {"job_id": "dropped", "command": "wc {}", "items": small_and_large_items(), "transfer": True}

    async def main():
        client = AsyncClient(relay.address, fleet.token)
        creating = asyncio.create_task(client.create_job("command", **fields))
        assert await asyncio.to_thread(is_held.wait, 60)
        creating.cancel()

    asyncio.run(main())
    assert fleet.client.job("dropped").wait(30)["status"] == "canceled"
    may_go_on.set()


def test_the_async_client_sends_a_step_and_saves_its_files(fleet):
    async def main():
        async with AsyncClient(fleet.address, fleet.token) as client:
            job = await client.submit(step("command", command="cp {} b", items=[write("a")], transfer=True))
            return await job.save_files("out")

    assert asyncio.run(main()) == [Path("out/b")]


def test_a_step_takes_the_files_that_its_parent_returned(client):
    write("in/a.txt", "abc")
    items = Path("in").glob("*.txt")
    twice = step("command", name="twice", command="cat {} {} > {}.2", items=items, transfer=True)
    weigh = step("command", name="weigh", command="wc -c {}", items_from="twice", transfer=True)
    graph = twice >> weigh
    for _ in range(2):
        run = client.submit(graph)
        run.result()
        assert run["weigh"].output() == b"6 in/a.txt.2\n"


def test_a_schedule_runs_on_the_files_as_they_were(client):
    show = step("command", command="cat {} b", items=[write("a", "old")], files=[write("b")], transfer=True)
    schedule_id = client.schedule(show, "* * * * * *")["schedule_id"]
    write("a", "new")
    try:
        listed = wait_until(lambda: client.jobs(schedule_id=schedule_id, status="finished"))
    finally:
        client.delete_schedule(schedule_id)
    assert client.job(listed[0]["job_id"]).output() == b"oldx"


def test_files_in_the_apis_form_are_passed_through(client):
    job = client.create_job("command", command="cat {}", items=["a"], files={"a": "given"}, transfer=True)
    job.result()
    assert job.output() == b"given"
