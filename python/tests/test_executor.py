"""The `concurrent.futures` executor and the joblib backend."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import FIRST_COMPLETED, wait
from pickle import PicklingError

import joblib
import pytest
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC

from paceline import JobCanceled, JobFailed, context, task


def test_calls_give_their_results_and_their_exceptions(client):
    with client.executor(max_retries=0) as executor:
        assert list(executor.map(pow, range(3000), [2] * 3000)) == [n * n for n in range(3000)]
        raises = executor.submit(int, "x")
        dies = executor.submit(os._exit, 1)
        unpicklable = executor.submit(id, threading.Lock())
        succeeds = executor.submit(int, "7")
    assert type(raises.exception(0)) is ValueError
    assert type(dies.exception(0)) is JobFailed
    assert type(unpicklable.exception(0)) is PicklingError
    assert succeeds.exception(0) is None
    with pytest.raises(RuntimeError, match="after shutdown"):
        executor.submit(int)


def test_a_quick_call_does_not_wait_for_a_slow_one_and_shutdown_can_cancel(client):
    executor = client.executor()
    slow = executor.submit(time.sleep, 600)
    quick = executor.submit(int, "1")
    assert wait([slow, quick], 60, FIRST_COMPLETED).done == {quick}
    executor.shutdown(cancel_futures=True)
    assert isinstance(slow.exception(0), JobCanceled)


def test_a_grid_search_runs_on_the_fleet_and_finds_the_same(client):
    def search(n_jobs):
        grid = {"C": [0.01, 0.1, 1, 10], "kernel": ["rbf", "linear"]}
        features, labels = load_iris(return_X_y=True)
        return GridSearchCV(SVC(), grid, n_jobs=n_jobs).fit(features, labels)

    before = client.stats()["jobs"]["finished"]
    with client.joblib():
        spread = search(-1)
    assert client.stats()["jobs"]["finished"] > before
    assert list(spread.cv_results_["mean_test_score"]) == list(search(1).cv_results_["mean_test_score"])


def test_the_backend_is_known_by_name_and_raises_a_calls_exception(client):
    with joblib.parallel_config("paceline", client=client):
        users = joblib.Parallel(n_jobs=-1)(joblib.delayed(lambda: context().user)() for _ in range(50))
        with pytest.raises(ZeroDivisionError):
            joblib.Parallel(n_jobs=-1)(joblib.delayed(divmod)(1, n) for n in range(-5, 5))
    assert users == ["admin"] * 50


def test_a_tasks_own_options_hold_and_an_idle_executor_has_no_threads(client, until):
    executor = client.executor(max_retries=0)
    with_timeout = executor.submit(task(time.sleep, timeout_seconds=0.2), 600)
    plain = executor.submit(int, "1")
    assert isinstance(with_timeout.exception(60), JobFailed)
    assert plain.result(60) == 1
    until(lambda: not any(thread.name == "paceline-executor" for thread in threading.enumerate()))


def test_a_script_that_ends_first_finishes_its_calls(fleet, tmp_path):
    script = "import os, sys, paceline\npaceline.Executor().map(os.mkdir, sys.argv[1:])"
    subprocess.run([sys.executable, "-c", script, tmp_path / "a", tmp_path / "b"], env=fleet.env, check=True)
    assert sorted(os.listdir(tmp_path)) == ["a", "b"]
