"""What a caller sees when a function raises, crashes or otherwise misbehaves."""

import ctypes
import os
import pickle
import sys
import threading
import time

import pytest

import paceline
from paceline import JobFailed, task


class Picky(Exception):
    def __init__(self, code, *, reason):
        super().__init__(f"{code}: {reason}")
        self.code = code


def test_an_exception_keeps_its_type_its_traceback_and_its_item(client):
    def parse(row):
        return int(row["n"])

    rows = [{"n": "1"}, {"n": "two"}]
    with pytest.raises(ValueError, match="invalid literal") as raised:
        client.map(parse, rows, max_retries=0)
    assert (raised.value.paceline_index, raised.value.paceline_item) == (1, rows[1])
    assert "in parse" in str(raised.value.__cause__)
    assert "{'n': 'two'}" in str(raised.value.__cause__)


def test_an_exception_with_a_constructor_of_its_own_or_an_unpicklable_part_keeps_its_type(client):
    def picky(_):
        raise Picky(7, reason="no")

    def locked(_):
        raise KeyError(threading.Lock())

    with pytest.raises(Picky, match="7: no") as raised:
        client.map(picky, [0], max_retries=0)
    assert raised.value.code == 7
    with pytest.raises(KeyError, match="lock"):
        client.map(locked, [0], max_retries=0)


@pytest.mark.parametrize(
    ("misbehave", "kind", "cause"),
    [
        (lambda: threading.Lock(), pickle.PicklingError, "the result cannot be pickled"),
        (lambda: bytes(2000), pickle.PicklingError, "the limit is 1000"),
        (lambda: __import__("no_such_module"), ModuleNotFoundError, "no_such_module"),
        (lambda: sys.exit(3), JobFailed, r"sys.exit\(3\)"),
        (lambda: os._exit(4), JobFailed, "exited with code 4"),
        (lambda: ctypes.string_at(0), JobFailed, "segmentation fault"),
        (lambda: sum(range(10**15)), JobFailed, "timed out"),
    ],
)
def test_a_misbehaving_item_fails_alone_with_its_cause(client, misbehave, kind, cause):
    options = {"max_retries": 0, "keep_going": True, "max_result_bytes": 1000}
    options["timeout_seconds"] = 6 if cause == "timed out" else 600
    job = client.submit_map(lambda n: misbehave() if n == 40 else n, range(50), **options)
    with pytest.raises(kind, match=cause) as raised:
        job.result()
    assert raised.value.paceline_index == 40
    assert job.status()["result"]["succeeded"] == 49


def test_a_crash_keeps_the_results_before_it_whatever_their_size(client):
    def sized(n):
        return os._exit(1) if n % 997 == 996 else bytes([n % 256]) * (100_000 if n % 400 == 0 else n % 300)

    job = client.submit_map(sized, range(3000), max_retries=0, keep_going=True)
    job.wait()
    assert [failure["index"] for failure in job.failures()] == [996, 1993, 2990]
    results = {index: pickle.loads(packed) for index, packed in job.pickles(0)}
    assert results == {n: sized(n) for n in range(3000) if n % 997 != 996}


def test_what_cannot_be_pickled_is_named_before_anything_is_submitted(client):
    with pytest.raises(pickle.PicklingError, match=r"index 1\) cannot be pickled"):
        client.map(id, [1, threading.Lock()])
    with pytest.raises(pickle.PicklingError, match="one of its arguments"):
        client.submit(task(id)(threading.Lock()))
    with pytest.raises(TypeError, match="did you mean 'timeout_seconds'"):
        task(timeout=3)


def test_a_module_that_only_the_caller_has_travels_with_or_without_files(client, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text("def double(n): return 2 * n")
    monkeypatch.syspath_prepend(tmp_path)
    module = __import__("only_here")
    assert client.map(module.double, [1], max_retries=0) == [2]
    assert client.map(module.double, [1], files=[module]) == [2]


def test_printing_and_reading_disturb_nothing_and_what_is_printed_is_kept(client):
    def noisy(n):
        print('{"is_last": true}' * 10_000)
        os.write(1, b"\xff\n")
        os.system("echo from a child")
        return sys.stdin.read() or n

    job = client.submit_map(noisy, range(20))
    assert job.result() == list(range(20))
    assert "from a child" in job.logs()


def test_a_flaky_task_is_retried_and_the_timeout_is_for_each_item(client):
    assert client.submit(task(lambda: 1 / (paceline.context().attempt - 1))()).result() == 1
    options = {"timeout_seconds": 4, "target_chunk_seconds": 30, "max_retries": 0}
    # On one slot the chunks have 1, 8 and 64 items. On two, their sizes depend on which slot is first.
    job = client.submit_map(time.sleep, [0.1] * 160, max_running=1, **options)
    assert job.result() == [None] * 160
    assert max(chunk["seconds"] for chunk in job.chunks()) > 4


def test_a_map_that_finishes_no_item_fails_at_its_stall_timeout(client):
    with pytest.raises(JobFailed, match="stall"):
        client.map(time.sleep, [600], stall_timeout_seconds=1)


def test_hooks_hear_of_success_failure_and_death(bare_fleet):
    (bare_fleet.folder / "hooks.py").write_text(
        "def note(context, outcome):\n"
        "    print(context.index, repr(outcome), file=open(__file__.replace('hooks.py', 'heard'), 'a'))"
    )
    bare_fleet.start_worker("--on-success", "hooks:missing", says="has no attribute 'missing'")
    bare_fleet.start_worker("--slots", "1", "--on-success", "hooks:note", "--on-failure", "hooks:note")
    bare_fleet.client.submit_map(
        lambda n: os._exit(1) if n == 2 else 1 // n, range(3), max_retries=0, keep_going=True
    ).wait()
    heard = sorted((bare_fleet.folder / "heard").read_text().splitlines())
    assert [line.partition("(")[0] for line in heard] == ["0 ZeroDivisionError", "1 1", "2 JobFailed"]


def test_an_interpreter_stays_warm_for_its_user_and_is_not_shared(bare_fleet):
    bare_fleet.start_worker("--slots", "1")
    token = bare_fleet.client._transport.json("POST", "/api/users", {"name": "other"})["token"]
    clients = [bare_fleet.client, paceline.Client(bare_fleet.address, token)] * 2
    first, second, *again = (client.submit(task(os.getpid)()).result() for client in clients)
    assert first != second
    assert again == [first, second]


def test_a_forked_childs_return_is_not_the_result(client):
    def forks(_):
        if child := os.fork():
            os.waitpid(child, 0)
        return "parent" if child else "child"

    assert client.map(forks, range(3)) == ["parent"] * 3


def test_stop_iteration_does_not_pass_for_the_end_of_the_results(client):
    with pytest.raises(JobFailed, match="StopIteration"):
        client.map(lambda _: next(iter([])), [1], max_retries=0)


def test_a_mistake_does_not_cancel_the_job_that_had_the_id(client):
    job = client.create_job("pi", points=1, labels=["absent"])
    with pytest.raises(pickle.PicklingError):
        client.map(abs, [threading.Lock()], job_id=job.job_id)
    assert not job.done()
    job.cancel()


def test_a_wait_for_a_worker_that_is_not_there_says_so(client, caplog, until):
    job = client.create_job("pi", points=1, labels=["nowhere"])
    until(lambda: job.status(1) and caplog.text)
    assert "nowhere" in caplog.text
    job.cancel()


def test_a_users_control_characters_are_escaped_in_what_is_raised(client):
    hostile = "a\x1b[2J\x9b\u202e\r\nFORGED"
    job = client.create_job("command", command="false {}", items=[hostile], max_retries=0)
    with pytest.raises(JobFailed) as raised:
        job.result()
    assert str(JobFailed(hostile)) == r"a\x1b[2J\x9b\u202e\r\nFORGED"
    assert str(raised.value).isprintable()

    def fail(_):
        raise ValueError(hostile)

    with pytest.raises(ValueError, match="FORGED") as raised:
        client.map(fail, [0], max_retries=0)
    assert r"a\x1b[2J\x9b\u202e\r" in str(raised.value.__cause__)
