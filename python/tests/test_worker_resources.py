"""Functions get the cores, the memory and the GPUs that they need, and idle interpreters give them up."""

import os
import sys
import time

import pytest

from paceline import JobFailed

THREAD_VARIABLES = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"]


def hold(mebibytes, seconds=0.5):
    data = b"x" * (mebibytes << 20)
    time.sleep(seconds)
    return len(data) >> 20


def keep(mebibytes):
    """Leaves this much memory in the interpreter, and gives the interpreter's process id."""
    sys.kept = b"x" * (mebibytes << 20)
    return os.getpid()


def is_alive(process_id):
    return os.path.exists(f"/proc/{process_id}")


@pytest.fixture
def start_worker(bare_fleet, monkeypatch):
    """Starts a worker with these flags, and gives the client of its fleet."""
    for name in THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)

    def start(flags):
        bare_fleet.start_worker(*flags.split())
        return bare_fleet.client

    return start


def test_a_function_gets_one_thread_unless_its_job_says_otherwise(start_worker):
    client = start_worker("--slots 1")
    assert client.map(os.getenv, THREAD_VARIABLES) == ["1", "1", "1"]
    assert client.map(os.getenv, THREAD_VARIABLES, env={"MKL_NUM_THREADS": "5"}) == ["1", "1", "5"]


def test_an_interpreter_is_reused_only_with_the_same_cores_and_gpus(start_worker):
    client = start_worker("--slots 4 --gpus 3")
    names = ["OMP_NUM_THREADS", "CUDA_VISIBLE_DEVICES"]
    assert client.map(os.getenv, names, resources={"cpus": 4}) == ["4", ""]
    assert client.map(os.getenv, names, resources={"cpus": 4, "gpus": 1}) == ["4", "3"]
    assert client.map(os.getenv, names, resources={"cpus": 2}) == ["2", ""]


def test_an_idle_interpreter_ends_before_another_job_gets_its_gpu(start_worker):
    client = start_worker("--slots 2 --gpus 0")
    gpu = {"gpus": 1}
    [first] = client.map(keep, [0], resources=gpu)
    assert client.map(keep, [0], resources=gpu) == [first]
    assert client.map(is_alive, [first], resources=gpu, env={"OTHER": "job"}) == [False]

    [second] = client.map(keep, [0], resources=gpu)
    command = client.create_job("command", command=f"[ ! -e /proc/{second} ]", resources=gpu)
    assert command.wait()["status"] == "finished"


def test_an_idle_interpreter_ends_when_a_running_item_needs_its_memory(start_worker):
    client = start_worker("--slots 1 --memory 300MiB")
    [idle] = client.map(keep, [200])
    assert is_alive(idle)
    assert client.map(hold, [200], env={"OTHER": "job"}, max_retries=0) == [200]
    assert not is_alive(idle)


def test_memory_that_an_earlier_job_left_does_not_make_an_item_too_large(start_worker):
    client = start_worker("--slots 1 --memory 300MiB")
    client.map(keep, [200])
    assert client.map(hold, [200], max_retries=0) == [200]


def test_functions_that_do_not_fit_together_take_turns_without_spending_an_attempt(start_worker):
    client = start_worker("--slots 8 --memory 700MiB")
    assert client.map(hold, [250] * 14, max_retries=0) == [250] * 14


def test_a_function_that_no_worker_can_hold_fails_with_the_most_on_offer(start_worker):
    client = start_worker("--slots 2 --memory 150MiB")
    with pytest.raises(JobFailed, match="150 MiB"):
        client.map(hold, [1, 1, 300])


def test_a_slow_item_among_quick_ones_has_its_own_time_and_peak(start_worker):
    client = start_worker("--slots 1")
    job = client.submit_map(lambda item: hold(100) if item == 500 else 0, range(1000))
    job.wait()
    rows = job.items()
    assert rows[500]["seconds"] >= 0.5
    assert rows[500]["peak_memory_bytes"] >= 100 << 20
    assert rows[499]["seconds"] < 0.25
    assert rows[501]["seconds"] < 0.25
