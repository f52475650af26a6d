"""Walks over real mounts, each in a mount namespace of its own: hung, slow, and mounted twice."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import PROGRAMS, wait_until, write

UNSHARE = ["unshare", "--map-root-user", "--mount"]
pytestmark = pytest.mark.filterwarnings("ignore:job .*(hung|incomplete)")
needs_fuse = pytest.mark.skipif(not os.access("/dev/fuse", os.R_OK | os.W_OK), reason="it needs /dev/fuse")


@pytest.fixture
def tree(tmp_path):
    """A folder with two files, and a mount point between them."""
    write(tmp_path / "tree/a/f")
    (tmp_path / "tree/remote").mkdir()
    write(tmp_path / "tree/z/f")
    return tmp_path / "tree"


def beside_mock(tree, *flags):
    mock = Path(__file__).with_name("fuse_mock.py")
    return [*UNSHARE, sys.executable, mock, "--mount", tree / "remote", *flags, "--"]


def local_walk(prefix, *arguments):
    command = [*prefix, PROGRAMS / "paceline", "run", "--local", "--json", "walk", *arguments]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert ended.returncode == 0, ended.stderr
    return json.loads(ended.stdout)["result"]


def start_worker(fleet, tree, name, prefix, *flags):
    place = ["--scheduler", fleet.address, "--token-file", "data/worker.token", "--cache-dir", "cache"]
    command = [*prefix, PROGRAMS / "worker", *place, "--name", name, "--slots", "1", "--allow-path", tree]
    worker = subprocess.Popen([*command, *flags], cwd=fleet.folder)
    fleet.processes.append(worker)
    wait_until(lambda: name in [it["name"] for it in fleet.client.workers()])
    return worker


def until_stuck(job):
    return wait_until(
        lambda: "has not answered" in (reason := job.status()["waiting_reason"] or "") and reason
    )


@needs_fuse
def test_a_walk_without_a_scheduler_names_a_hung_mount_while_it_waits_and_at_its_end(tree):
    walk = [PROGRAMS / "paceline", "run", "--local", "walk", tree, "--hang-timeout-seconds=9"]
    command = [*beside_mock(tree, "--hang-after=0"), *walk]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert ended.returncode == 0, ended.stderr
    assert f"waiting: the mount {tree / 'remote'}" in ended.stderr
    assert str(tree / "remote") in ended.stdout


@needs_fuse
@pytest.mark.parametrize("roots", [["."], ["a", "remote", "z"]])
def test_a_local_walk_names_a_hung_mount_counts_the_rest_and_exits(tree, roots):
    paths = [tree / root for root in roots]
    report = local_walk(beside_mock(tree, "--hang-after=0"), *paths, "--hang-timeout-seconds=1")
    assert (report["files"], report["errors"], report["incomplete"]) == (2, 1, True)
    assert report["hung_mounts"] == [str(tree / "remote")]
    assert report["error_list"][0]["path"] == str(tree / "remote")
    assert f"the mount {tree}/remote hung" in report["error_list"][0]["error"]


@needs_fuse
def test_a_mount_that_hangs_midway_is_given_up_as_a_whole(tree):
    mock = beside_mock(tree, "--files=200", "--hang-after=260")
    report = local_walk(mock, tree, "--hang-timeout-seconds=1", "--slots=1")
    assert report["hung_mounts"] == [str(tree / "remote")]
    # A wait for each of its files would have listed each of them.
    assert not [error for error in report["error_list"] if "/d0/f" in error["path"]]
    assert {str(tree / "a/f"), str(tree / "z/f")} <= {file["path"] for file in report["largest_files"]}


@needs_fuse
def test_one_hung_directory_does_not_cost_the_rest_of_its_mount(tree):
    report = local_walk(beside_mock(tree, "--hang-in-d1"), tree, "--hang-timeout-seconds=2")
    assert [error["path"] for error in report["error_list"]] == [str(tree / "remote/d1")]
    assert report["files"] == 4


@needs_fuse
def test_a_directory_that_takes_longer_than_the_timeout_but_keeps_answering_is_walked(tree):
    mock = beside_mock(tree, "--files=30", "--read-seconds=0.1")
    report = local_walk(mock, tree, "--hang-timeout-seconds=2")
    assert (report["files"], report["errors"], report["hung_mounts"]) == (34, 0, [])


@needs_fuse
def test_a_stuck_walk_names_its_mount_and_a_cancel_frees_the_slot(bare_fleet, tree):
    start_worker(bare_fleet, tree, "node", beside_mock(tree, "--hang-after=0"))
    walk = bare_fleet.client.create_job("walk", path=str(tree), hang_timeout_seconds=0)
    assert f"the mount {tree}/remote on node" in until_stuck(walk)
    walk.cancel()
    assert bare_fleet.client.create_job("pi", points=1000).result(timeout=60)["points"] == 1000
    assert walk.status()["waiting_reason"] is None


@needs_fuse
def test_a_stuck_worker_leaves_when_it_is_told_to_and_another_finishes_its_walk(bare_fleet, tree):
    stuck = start_worker(bare_fleet, tree, "stuck", beside_mock(tree, "--hang-after=0"))
    walk = bare_fleet.client.create_job("walk", path=str(tree), hang_timeout_seconds=0)
    until_stuck(walk)
    stuck.terminate()
    assert stuck.wait(timeout=60) == 0
    start_worker(bare_fleet, tree, "healthy", beside_mock(tree))
    assert walk.result(timeout=60)["files"] == 5


@needs_fuse
@pytest.mark.parametrize(("second_mock", "files", "errors"), [([], 5, 0), (["--hang-after=0"], 2, 1)])
def test_a_mount_is_left_out_only_if_it_hangs_on_other_workers_too(
    bare_fleet, tree, second_mock, files, errors
):
    client = bare_fleet.client
    start_worker(bare_fleet, tree, "second", beside_mock(tree, *second_mock), "--allow-commands")
    # The second worker is kept busy, so the first is sure to meet the hang.
    other_job = client.create_job("command", command="sleep 600")
    wait_until(other_job.chunks)
    start_worker(bare_fleet, tree, "first", beside_mock(tree, "--hang-after=0"))

    walk = client.create_job("walk", path=str(tree), hang_timeout_seconds=2)

    def waits_for_second():
        status = walk.status()
        assert status["status"] != "finished", "the second worker was not asked"
        return "it waits for second" in (status["waiting_reason"] or "")

    wait_until(waits_for_second)
    other_job.cancel()
    report = walk.result(timeout=60)
    assert (report["files"], report["errors"]) == (files, errors)


@needs_fuse
def test_a_mount_that_hangs_everywhere_does_not_go_round_the_whole_fleet(bare_fleet, tree):
    for number in range(5):
        start_worker(bare_fleet, tree, f"node{number}", beside_mock(tree, "--hang-after=0"))
    # With one chunk at a time, no worker can repeat the one that is stuck.
    walk = bare_fleet.client.create_job("walk", path=str(tree), hang_timeout_seconds=1, max_running=1)
    assert walk.result(timeout=60)["hung_mounts"] == [str(tree / "remote")]
    passed_it_on = {chunk["worker_name"] for chunk in walk.chunks() if chunk["error"]}
    assert len(passed_it_on) == 3


def test_a_hard_link_counts_once_where_its_file_system_is_mounted_twice(tree):
    script = """
        mount -t tmpfs none "$0/remote"; mkdir "$0/remote/inner" "$0/second mount" "$0/another"
        head -c 1000000 /dev/zero > "$0/remote/f"; ln "$0/remote/f" "$0/remote/inner/g"
        mount --bind "$0/remote/inner" "$0/second mount"
        mount -t tmpfs none "$0/another"; mkdir "$0/another/inner"
        head -c 3000 /dev/zero > "$0/another/f"; ln "$0/another/f" "$0/another/g"
        du -s -B1 "$0" > "$0/../du"; "$@"; ended=$?
        umount "$0/second mount" "$0/another"; rmdir "$0/second mount" "$0/another"; exit $ended
    """
    prefix = [*UNSHARE, "sh", "-c", script, tree]
    for more in ([], [tree / "remote/inner", "--exclude=nothing"]):
        report = local_walk(prefix, tree, *more)
        assert (report["bytes"], report["hard_linked"]) == (1_003_002, 2)
        assert report["disk_bytes"] == int((tree.parent / "du").read_text().split()[0])
        assert sum(row["bytes"] for row in report["by_depth"]) == report["bytes"]
