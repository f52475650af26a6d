import os
import threading
import time
from concurrent.futures import FIRST_COMPLETED, wait
from pickle import PicklingError

import joblib
import pytest
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC

from paceline import JobCanceled, JobFailed, context


def test_calls_give_their_results_and_their_exceptions(client):
    with client.executor(max_retries=0) as executor:
        assert list(executor.map(pow, range(3000), [2] * 3000)) == [n * n for n in range(3000)]
        futures = [
            executor.submit(*call) for call in [(int, "x"), (os._exit, 1), (id, threading.Lock()), (int, "7")]
        ]
    assert [type(future.exception(0)) for future in futures] == [
        ValueError,
        JobFailed,
        PicklingError,
        type(None),
    ]
    with pytest.raises(RuntimeError, match="after shutdown"):
        executor.submit(int)


def test_a_quick_call_does_not_wait_for_a_slow_one_and_shutdown_can_cancel(client):
    executor = client.executor()
    slow, quick = executor.submit(time.sleep, 600), executor.submit(int, "1")
    assert wait([slow, quick], 60, FIRST_COMPLETED).done == {quick}
    executor.shutdown(cancel_futures=True)
    assert isinstance(slow.exception(0), JobCanceled)


def test_a_grid_search_runs_on_the_fleet_and_finds_the_same(client):
    def search(n_jobs):
        return GridSearchCV(SVC(), {"C": [0.01, 0.1, 1, 10], "kernel": ["rbf", "linear"]}, n_jobs=n_jobs).fit(
            *load_iris(return_X_y=True)
        )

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
