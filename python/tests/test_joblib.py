"""The joblib backend."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from multiprocessing import TimeoutError

import numpy
import pytest
from gates import Gate, most_at_once, span
from joblib import Parallel, delayed, parallel_config
from joblib.externals.loky.process_executor import TerminatedWorkerError
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC

from paceline import Client, JobFailed, context
from paceline.joblib import PacelineBackend


def test_a_grid_search_runs_on_the_fleet_and_finds_the_same(client):
    def search(n_jobs):
        grid = {"C": [0.01, 0.1, 1, 10], "kernel": ["rbf", "linear"]}
        features, labels = load_iris(return_X_y=True)
        return GridSearchCV(SVC(), grid, n_jobs=n_jobs).fit(features, labels)

    with client.joblib(name="search"):
        spread = search(-1)
    assert client.jobs(1)[0]["name"] == "search"
    assert list(spread.cv_results_["mean_test_score"]) == list(search(1).cv_results_["mean_test_score"])


def test_the_backend_is_known_by_name_and_raises_a_calls_exception(client):
    with parallel_config("paceline", client=client):
        users = Parallel(n_jobs=-1)(delayed(lambda: context().user)() for _ in range(50))
        with pytest.raises(ZeroDivisionError):
            Parallel(n_jobs=-1)(delayed(divmod)(1, n) for n in range(-5, 5))
    assert users == ["admin"] * 50


@pytest.mark.parametrize(("n_jobs", "expected"), [(2, 2), (-3, 2), (-4, 1)])
def test_n_jobs_limits_the_calls_that_run_at_once(n_jobs, expected):
    with Client.local(4) as client, client.joblib():
        spans = Parallel(n_jobs, pre_dispatch="all")(delayed(span)(0.2) for _ in range(10))
    assert most_at_once(spans) == expected


def test_one_job_runs_in_the_caller_and_says_which_options_it_leaves_out(client):
    with client.joblib(env={"MODE": "set"}), pytest.warns(UserWarning, match="in this process, without env"):
        assert Parallel(1)([delayed(os.getpid)()]) == [os.getpid()]


def test_settings_take_effect_wherever_they_are_given(client):
    names = ["MODE", "OMP_NUM_THREADS", "FROM_INITIALIZER"]
    with parallel_config("paceline", client=client, env={"MODE": "set"}, inner_max_num_threads=3):
        parallel = Parallel(2, initializer=os.putenv, initargs=("FROM_INITIALIZER", "yes"))
        seen = parallel(delayed(lambda name: os.popen(f"echo ${name}").read())(name) for name in names)
    assert seen == ["set\n", "3\n", "yes\n"]
    assert Parallel(2, "paceline", client=client, env={"MODE": "own"})([delayed(os.getenv)("MODE")]) == [
        "own"
    ]


@pytest.mark.parametrize(
    ("settings", "kind", "message"),
    [
        ({"priorty": 1}, TypeError, "did you mean 'priority'"),
        ({"maxtasksperchild": 1}, TypeError, "not supported"),
        ({"mmap_mode": "r+"}, ValueError, "other machines cannot see"),
    ],
)
def test_a_setting_that_cannot_take_effect_is_refused(client, settings, kind, message):
    calls = [delayed(abs)(1)]
    with pytest.raises(kind, match=message), parallel_config("paceline", client=client, **settings):
        Parallel(2)(calls)
    with pytest.raises(kind, match=message), client.joblib():
        Parallel(2, **settings)(calls)


@pytest.mark.parametrize("settings", [{"mmap_mode": "c"}, {"mmap_mode": None}, {"max_nbytes": None}])
def test_a_write_to_a_large_argument_stays_within_its_call(client, settings):
    def add_one(array):
        array += 1
        return array[0]

    large = numpy.zeros(1 << 19)
    with client.joblib():
        assert Parallel(2, batch_size=1, **settings)(delayed(add_one)(large) for _ in range(6)) == [1] * 6
    assert not large.any()


def test_a_large_argument_is_read_again_for_each_call_of_a_parallel(client):
    large = numpy.zeros(1 << 19)
    with client.joblib(), Parallel(2, batch_size=1) as parallel:
        for value in (1, 2):
            large[:] = value
            assert parallel(delayed(numpy.max)(large) for _ in range(4)) == [value] * 4


def test_writes_to_a_memmap_reach_its_file(tmp_path):
    def fill(array, index):
        array[index] = index + 1

    mapped = numpy.memmap(tmp_path / "array", dtype=int, shape=4, mode="w+")
    with Client.local(2) as client, client.joblib():
        Parallel(2)(delayed(fill)(mapped, index) for index in range(4))
    assert mapped.tolist() == [1, 2, 3, 4]


def test_the_callers_limit_on_threads_is_passed_on(client, monkeypatch):
    monkeypatch.setenv("MKL_NUM_THREADS", "5")
    with client.joblib():
        assert Parallel(2)([delayed(os.getenv)("MKL_NUM_THREADS")]) == ["5"]


def test_a_handle_arrives_as_its_value(client):
    handle = client.put([3, 1, 2])
    with client.joblib():
        assert Parallel(2)([delayed(sorted)(handle), delayed(dict)(key=handle)]) == [
            [1, 2, 3],
            {"key": [3, 1, 2]},
        ]


def test_a_call_within_a_generator_leaves_that_generator_whole(client):
    sums = []
    with client.joblib():
        for value in Parallel(2, return_as="generator", batch_size=1)(delayed(abs)(n) for n in range(12)):
            sums.append(sum(Parallel(2)(delayed(abs)(n) for n in (value, 1))))
    assert sums == list(range(1, 13))


def test_threads_share_a_backend_and_one_failure_stops_no_other_call(client):
    backend = PacelineBackend(client)

    def invert_from(first):
        return Parallel(2, backend, batch_size=1)(delayed(pow)(n, -1) for n in range(first, first + 20))

    with ThreadPoolExecutor(4) as threads:
        futures = [threads.submit(invert_from, first) for first in (1, -3, 2, 3)]
    assert type(futures.pop(1).exception()) is ZeroDivisionError
    assert [future.result()[0] for future in futures] == [1, 1 / 2, 1 / 3]


@pytest.mark.parametrize("backend", [None, "paceline", PacelineBackend])
def test_a_parallel_within_a_call_runs_on_that_worker(client, backend):
    def inner(count):
        return sum(
            Parallel(2, backend() if callable(backend) else backend)(delayed(abs)(-n) for n in range(count))
        )

    with client.joblib():
        assert Parallel(2)(delayed(inner)(count) for count in (3, 4)) == [3, 6]


def test_a_timeout_stops_the_calls_and_the_parallel_can_be_used_again(client, tmp_path):
    with client.joblib(), Parallel(2) as parallel, Gate(tmp_path) as gate:
        parallel.timeout = 0.2
        with pytest.raises(TimeoutError):
            parallel(delayed(gate.wait)(number) for number in range(9))
        parallel.timeout = 60
        assert parallel(delayed(time.sleep)(0) for _ in range(3)) == [None] * 3


def test_a_crash_has_the_type_that_joblibs_own_backend_gives_it(client):
    with client.joblib(max_retries=0), pytest.raises(TerminatedWorkerError) as raised:
        Parallel(2)([delayed(os._exit)(1)])
    assert isinstance(raised.value, JobFailed)
