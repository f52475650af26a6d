"""The `concurrent.futures` executor."""

import gc
import itertools
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import threading
import time
import weakref
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, TimeoutError, wait
from concurrent.futures.process import BrokenProcessPool
from pickle import PicklingError, UnpicklingError

import pytest
from gates import Gate, most_at_once, span

from paceline import Client, Executor, JobCanceled, JobFailed, RemoteTraceback, task
from paceline._calls.backlog import Backlog
from paceline._calls.batch import Call, Progress

parked = task(labels=["absent"])(abs)
setting = "unset"


def raise_it(error):
    raise error


def has_executor_threads():
    return any(thread.name == "paceline-executor" for thread in threading.enumerate())


def run_script(fleet, script, *arguments):
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.run(command, env=fleet.env, capture_output=True, text=True, timeout=60)


def test_calls_give_their_results_and_their_exceptions(client):
    with client.executor(max_retries=0) as executor:
        assert list(executor.map(pow, range(3000), [2] * 3000)) == [n * n for n in range(3000)]
        raises = executor.submit(int, "x")
        unpicklable = executor.submit(id, threading.Lock())
        succeeds = executor.submit(int, "7")
    assert type(raises.exception(0)) is ValueError
    assert type(unpicklable.exception(0)) is PicklingError
    assert succeeds.result(0) == 7
    with pytest.raises(RuntimeError, match="after shutdown"):
        executor.submit(id, threading.Lock())


@pytest.mark.parametrize(
    "error", [SystemExit(3), KeyboardInterrupt(), StopIteration(4), KeyError("x" * 200_000)]
)
def test_any_exception_arrives_whole(client, error):
    arrived = client.executor().submit(raise_it, error).exception(60)
    assert (type(arrived), arrived.args) == (type(error), error.args)
    assert type(arrived.__cause__) is RemoteTraceback


def test_a_crash_fails_only_its_own_call(client):
    with client.executor(max_retries=0) as executor:
        error = executor.submit(os._exit, 1).exception()
        assert isinstance(error, JobFailed)
        assert isinstance(error, BrokenProcessPool)
        assert executor.submit(abs, -1).result() == 1


def test_a_call_whose_result_cannot_be_pickled_runs_once(client, tmp_path):
    def give_lock():
        with open(tmp_path / "runs", "a") as runs:
            runs.write("x")
        return threading.Lock()

    assert type(client.executor().submit(give_lock).exception(60)) is PicklingError
    assert (tmp_path / "runs").read_text() == "x"


def test_what_cannot_be_unpickled_fails_its_call_with_the_cause(client):
    class Unloadable:
        def __reduce__(self):
            return raise_it, (UnpicklingError("not here"),)

    with client.executor() as executor:
        futures = [executor.submit(id, Unloadable()), executor.submit(Unloadable)]
    for future in futures:
        assert isinstance(future.exception(), BrokenProcessPool)
        assert "not here" in str(future.exception())


@pytest.mark.parametrize(
    "make",
    [
        multiprocessing.Pipe,
        multiprocessing.Queue,
        multiprocessing.Event,
        lambda: multiprocessing.Value("i"),
        lambda: multiprocessing.RawArray("i", 3),
    ],
)
def test_what_only_a_child_process_can_use_is_refused_with_the_reason(client, make):
    with client.executor() as plain, client.executor(initializer=id, initargs=(make(),)) as initialized:
        futures = [plain.submit(id, make()), plain.submit(make), initialized.submit(int)]
    for future in futures:
        assert type(future.exception()) is PicklingError
        assert "reach only child processes" in str(future.exception())


def test_a_traceback_begins_in_the_users_function(client):
    with client.executor() as executor, pytest.raises(KeyError) as raised:
        list(executor.map(raise_it, [KeyError()], chunksize=2))
    [frame] = [line for line in str(raised.value.__cause__).splitlines() if line.startswith("  File")]
    assert frame.endswith("in raise_it")


def test_prints_arrive_before_the_future_is_done(client, capsys):
    client.executor().submit(print, "hello").result(60)
    assert capsys.readouterr().out == "hello\n"


def test_a_handle_arrives_as_its_value(client):
    handle = client.put([3, 1, 2])
    with client.executor() as executor:
        assert executor.submit(sorted, handle).result() == [1, 2, 3]
        assert executor.submit(dict, key=handle).result() == {"key": [3, 1, 2]}
        assert list(executor.map(max, [handle] * 3, chunksize=2)) == [3, 3, 3]


@pytest.mark.parametrize("max_workers", [None, 2])
def test_quick_calls_do_not_wait_for_a_slow_one_among_them(client, tmp_path, max_workers):
    gate = Gate(tmp_path)

    def call(number):
        return gate.wait(number) if number == 200 else number

    with client.executor(max_workers) as executor, gate:
        futures = [executor.submit(call, number) for number in range(400)]
        slow = futures.pop(200)
        assert not wait(futures, 60).not_done
        assert not slow.done()
    assert [future.result() for future in futures] == [*range(200), *range(201, 400)]


@pytest.mark.parametrize("max_workers", [None, 2])
@pytest.mark.parametrize("quick_calls", [0, 300])
def test_waiting_calls_are_not_running_and_can_be_canceled(client, tmp_path, until, max_workers, quick_calls):
    gate = Gate(tmp_path)

    def call(number):
        return gate.wait(number) if number >= 0 else None

    with client.executor(max_workers) as executor, gate:
        quick = [executor.submit(call, -1) for _ in range(quick_calls)]
        futures = {executor.submit(call, number): number for number in range(400)}
        # Jobs take turns, so both slots may be at the gate while some quick calls still wait.
        until(lambda: len(gate.entered()) == 2)
        until(lambda: {futures[future] for future in futures if future.running()} == gate.entered())
        kept = {number for future, number in futures.items() if number % 100 == 99 or not future.cancel()}
        assert len(wait(futures, 0).done) == 400 - len(kept)
    assert [future.result(0) for future in quick] == [None] * quick_calls
    # Each slot may have fetched one call ahead.
    assert len(kept) <= 4 + 2 + 2
    assert gate.entered() == kept
    assert {future.result() for future in futures if not future.cancelled()} == kept


def test_calls_that_no_worker_can_take_block_no_others_and_can_be_canceled(client):
    with client.executor(max_workers=1) as executor:
        futures = [executor.submit(parked, number) for number in range(5)]
        assert list(executor.map(abs, range(-3, 0), timeout=60)) == [3, 2, 1]
        assert not any(future.running() for future in futures)
        assert all(future.cancel() for future in futures)


def test_a_call_is_settled_among_more_jobs_than_there_are_threads(client, until):
    executor = client.executor()
    futures = [executor.submit(task(abs, labels=[f"absent{number}"]), 1) for number in range(80)]
    assert executor.submit(abs, -1).result(60) == 1
    assert sum(thread.name == "paceline-executor" for thread in threading.enumerate()) < 50
    executor.shutdown(cancel_futures=True)
    assert all(future.cancelled() for future in futures)
    until(lambda: not has_executor_threads())
    assert not client.jobs(status="paused")


def test_a_fleet_that_grows_is_filled(bare_fleet, tmp_path, until):
    gate = Gate(tmp_path / "gate")
    with bare_fleet.client.executor() as executor, gate:
        for number in range(3):
            executor.submit(gate.wait, number)
            # The third call finds the scheduler with enough for a fleet that has no slots.
            until(lambda: len(bare_fleet.client.jobs()) >= min(number + 1, 2))  # noqa: B023
        bare_fleet.start_worker("--slots", "3")
        until(lambda: gate.entered() == {0, 1, 2})


@pytest.mark.parametrize(
    "limit", [{"max_workers": 2}, {"max_running": 2}, {"max_workers": 3, "max_running": 2}]
)
def test_the_limit_holds_for_the_whole_executor(limit):
    with Client.local(4) as client, client.executor(**limit) as executor:
        spans = list(executor.map(span, [0.001] * 200 + [0.1] * 8))
    assert most_at_once(spans) == 2


def test_one_worker_runs_the_calls_in_order(client):
    with client.executor(max_workers=1) as executor:
        spans = list(executor.map(span, [0] * 500))
    assert spans == sorted(spans)


def test_the_start_rate_holds_from_job_to_job(client):
    with client.executor(max_starts_per_second=4) as executor:
        began = time.time()
        starts = [executor.submit(time.time).result() for _ in range(4)]
    assert starts[-1] - began >= 3 / 4


@pytest.mark.parametrize(
    ("arguments", "kind", "message"),
    [
        ({"max_workers": 0}, ValueError, "max_workers must be greater than 0"),
        ({"max_workers": 1.5}, TypeError, "whole number"),
        ({"max_running": -1}, ValueError, "max_running must be greater than 0"),
        ({"max_starts_per_second": 0}, ValueError, "greater than 0"),
        ({"max_tasks_per_child": 1}, TypeError, "not supported"),
        ({"initializer": 1}, TypeError, "must be a callable"),
        ({"job_id": "one"}, TypeError, "many jobs"),
    ],
)
def test_a_bad_setting_is_refused_at_once(client, arguments, kind, message):
    with pytest.raises(kind, match=message):
        Executor(client, **arguments)


def test_an_initializer_runs_before_the_calls(client):
    def set_up(value):
        global setting
        setting = value

    with client.executor(initializer=set_up, initargs=("ready",)) as executor:
        assert {executor.submit(lambda: setting).result() for _ in range(5)} == {"ready"}


def test_an_initializer_that_fails_breaks_the_executor(client):
    with client.executor(
        1, initializer=raise_it, initargs=(KeyError("no model"),), max_retries=0
    ) as executor:
        futures = [executor.submit(abs, number) for number in range(20)]
    for future in futures:
        assert isinstance(future.exception(), BrokenProcessPool)
        assert "no model" in str(future.exception())
    with pytest.raises(BrokenExecutor, match="no model"):
        executor.submit(abs, 1)


def test_submit_sees_a_global_change_and_map_reads_it_once(client):
    global setting

    def change_between():
        global setting
        for setting in ("second", "third"):  # noqa: B007
            yield None

    with client.executor() as executor:
        setting = "first"
        assert executor.submit(lambda: setting).result() == "first"
        assert list(executor.map(lambda _: setting, change_between())) == ["second", "second"]
        assert executor.submit(lambda: setting).result() == "third"


def test_a_function_that_is_submitted_again_arrives_with_each_change(client):
    global setting
    nested = {"rates": [0]}

    def helper():
        return setting

    def call(other, default=0):
        return helper(), nested["rates"], default, other is nested

    def thrice(other=None):
        futures = [executor.submit(call, other) for _ in range(3)]
        return {repr(future.result()) for future in futures}

    with client.executor() as executor:
        setting = "a"
        assert thrice() == {"('a', [0], 0, False)"}
        setting = "b"
        assert thrice() == {"('b', [0], 0, False)"}
        nested["rates"][0] = False
        assert thrice() == {"('b', [False], 0, False)"}
        nested["rates"].append(1)
        call.__defaults__ = (2,)
        assert thrice() == {"('b', [False, 1], 2, False)"}
        assert thrice(nested) == {"('b', [False, 1], 2, True)"}


def test_a_function_that_is_submitted_again_gets_a_submodule_that_was_imported_since(fleet):
    script = """if True:
        import paceline, wsgiref
        def call(uses_it):
            return uses_it and wsgiref.headers.__name__
        with paceline.Executor() as executor:
            for _ in range(5):
                executor.submit(call, False).result()
            import wsgiref.headers
            print(executor.submit(call, True).result())
    """
    ran = run_script(fleet, script)
    assert ran.stdout == "wsgiref.headers\n", ran.stderr


def test_map_takes_chunks_and_a_buffer(client):
    numbers = itertools.count()
    with client.executor() as executor:
        assert list(executor.map(pow, range(20), range(30), chunksize=6)) == [n**n for n in range(20)]
        results = executor.map(str, numbers, buffersize=3)
        assert [next(results), next(results)] == ["0", "1"]
        assert next(numbers) == 5
        for bad in ({"chunksize": 0}, {"buffersize": 0}):
            with pytest.raises(ValueError, match="must be"):
                executor.map(str, [], **bad)


def test_a_map_that_times_out_cancels_its_waiting_calls(client, tmp_path):
    gate = Gate(tmp_path)
    with client.executor(1) as executor, gate, pytest.raises(TimeoutError):
        list(executor.map(gate.wait, range(10), timeout=0.2))
    assert gate.entered() <= {0}


def test_map_keeps_no_result_alive(client, until):
    for result in client.executor().map(set, [[1], [2], [3]]):
        reference = weakref.ref(result)
        del result
        gc.collect()
        until(lambda: reference() is None)  # noqa: B023


def test_shutdown_cancels_what_waits_and_lets_the_rest_finish(client, tmp_path, until):
    gate = Gate(tmp_path)
    executor = client.executor(max_workers=2)
    with gate:
        futures = [executor.submit(gate.wait, number) for number in range(300)]
        until(lambda: len(gate.entered()) == 2)
        executor.shutdown(wait=False, cancel_futures=True)
        until(lambda: sum(future.cancelled() for future in futures) == 298)
    executor.shutdown()
    assert {future.result(0) for future in futures if not future.cancelled()} == gate.entered()


def test_without_max_workers_a_shutdown_that_cancels_stops_a_long_call_and_says_so(client, tmp_path, until):
    gate = Gate(tmp_path)
    executor = client.executor()
    with gate:
        future = executor.submit(gate.wait, 0)
        until(gate.entered)
        with pytest.warns(UserWarning, match="with max_workers lets them finish"):
            executor.shutdown(cancel_futures=True)
        assert isinstance(future.exception(0), JobCanceled)


def test_terminate_workers_stops_a_running_call(client):
    executor = client.executor()
    slow = executor.submit(time.sleep, 600)
    quick = executor.submit(int, "1")
    assert wait([slow, quick], 60, FIRST_COMPLETED).done == {quick}
    executor.terminate_workers()
    assert isinstance(slow.exception(60), JobCanceled)


def test_a_callback_cannot_hang_the_executor(client, tmp_path, caplog):
    gate = Gate(tmp_path)
    with client.executor() as executor, gate:
        future = executor.submit(gate.wait, 0)
        other = executor.submit(gate.wait, 1)
        future.add_done_callback(lambda _: executor.shutdown())
        other.add_done_callback(lambda _: sys.exit())
    assert "cannot wait for its executor" in caplog.text
    assert "SystemExit" in caplog.text


def test_a_tasks_own_options_hold_and_an_idle_executor_has_no_threads(client, until):
    executor = client.executor(max_retries=0)
    with_timeout = executor.submit(task(time.sleep, timeout_seconds=0.2), 600)
    plain = executor.submit(int, "1")
    del executor
    assert isinstance(with_timeout.exception(60), JobFailed)
    assert plain.result(60) == 1
    until(lambda: not has_executor_threads())


def test_a_script_that_ends_first_finishes_its_calls(fleet, tmp_path):
    script = "import os, sys, paceline\npaceline.Executor(1).map(os.mkdir, sys.argv[1:])"
    ran = run_script(fleet, script, tmp_path / "a", tmp_path / "b")
    assert sorted(os.listdir(tmp_path)) == ["a", "b"], ran.stderr


def test_calls_are_finished_when_no_further_thread_can_start(fleet):
    script = """if True:
        import threading, paceline
        start = threading.Thread.start
        def start_only_from_main(thread):
            if threading.current_thread() is not threading.main_thread():
                raise RuntimeError("can't create new thread at interpreter shutdown")
            start(thread)
        threading.Thread.start = start_only_from_main
        print(sum(paceline.Executor(2).map(abs, range(100))))
    """
    ran = run_script(fleet, script)
    assert ran.stdout == "4950\n", ran.stderr


def test_a_call_is_refused_once_the_script_has_ended(fleet):
    ran = run_script(fleet, "import atexit, paceline\natexit.register(paceline.Executor().submit, abs, 1)")
    assert "cannot schedule new futures after interpreter shutdown" in ran.stderr


@pytest.mark.parametrize("waiting", ["idle()", "with executor: idle()", "executor.shutdown()"])
def test_ctrl_c_stops_the_calls(fleet, until, waiting):
    script = f"""if True:
        import signal, time, paceline
        def idle():
            while True:
                time.sleep(0.05)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        executor = paceline.Executor(name={waiting!r})
        executor.submit(time.sleep, 600)
        {waiting}
    """

    def running():
        return [job for job in fleet.client.jobs(status="started") if job["name"] == waiting]

    process = subprocess.Popen([sys.executable, "-c", script], env=fleet.env)
    try:
        until(running)
        process.send_signal(signal.SIGINT)
        process.wait(60)
    finally:
        process.kill()
    assert not running()


def test_chunks_show_which_items_have_started():
    def chunk(start, end, done, outcome, reserved=False):
        return {"start": start, "end": end, "done": done, "outcome": outcome, "reserved": reserved}

    chunks = [
        chunk(0, 3, 1, "partial"),
        chunk(3, 6, 1, "failed"),
        chunk(6, 8, 0, "lost"),
        chunk(8, 11, 1, "running"),
        chunk(11, 13, 0, "running", reserved=True),
    ]
    progress = Progress.of(chunks)
    assert progress.running == {9}
    assert progress.undecided == {10, 12}
    assert [index for index in range(14) if progress.is_too_late_for(index)] == [0, 3, 4, 6, 7, 8, 9, 11]


@pytest.mark.parametrize("seed", range(20))
def test_the_backlog_keeps_its_limit_and_sends_each_call_that_is_wanted(seed):
    chance = random.Random(seed)
    limit = chance.randint(1, 6)
    backlog = Backlog(limit, None)
    calls = [Call(None, "call", b"", frozenset()) for _ in range(300)]
    unsubmitted = list(calls)
    ended = []
    with backlog.changed:
        while unsubmitted or not backlog.is_empty():
            for _ in range(min(len(unsubmitted), chance.randint(0, 20))):
                backlog.add(unsubmitted.pop(), chance.choice("ab"), {})
            backlog.withdraw(chance.choice(calls[len(unsubmitted) :] or [Call(None, "", b"", frozenset())]))
            backlog.next_batch(slots=4)
            assert sum(batch.places for batch in backlog.batches()) <= limit
            for batch in backlog.batches():
                if chance.random() < 0.1:
                    backlog.put_back(batch, list(batch.calls)[1:])
                elif chance.random() < 0.5:
                    ended.append(backlog.take_ended(batch, next(iter(batch.calls))))
                    done = batch.status.get("items_done", 0) + 1
                    status = {"items_done": done, "items_total": None, "waiting_for": None}
                    backlog.note_status(batch, status)
                if not batch.calls:
                    backlog.remove(batch)
    assert len(ended) == len(set(ended))
    assert set(ended) == {call for call in calls if not call.is_withdrawn}
