"""The Pythons of a worker: which one runs a job, and what the worker brings to it."""

import json
import shutil
import sys

import pytest
from projects import Environment, write_tree
from python_workers import evaluating, refusal_of_worker, start_worker

from paceline._options import PYTHON_VERSION

PREFIX = "__import__('sys').prefix"
PROCESS = "__import__('os').getpid()"


def python_that_claims(folder, minor):
    """A bare Python that gives another version as its own."""
    environment = Environment(folder)
    kind = "collections.namedtuple('version_info', 'major minor micro releaselevel serial')"
    claim = f"import collections, sys; sys.version_info = {kind}(3, {minor}, 0, 'final', 0)"
    (environment.site_packages / "claim.pth").write_text(claim)
    return environment.python


@pytest.mark.parametrize("source", ["flags", "file"])
def test_a_job_runs_on_the_python_of_its_version(bare_fleet, tmp_path, source):
    pythons = [str(Environment(tmp_path / "own").python), str(python_that_claims(tmp_path / "other", 99))]
    (tmp_path / "worker.toml").write_text(f"python = {json.dumps(pythons)}")
    flags = [f"--python={each}" for each in pythons] if source == "flags" else ["--config", "worker.toml"]
    start_worker(bare_fleet, "--slots", "1", *flags)
    for version, folder in [(PYTHON_VERSION, "own"), ("3.99", "other"), (PYTHON_VERSION, "own")]:
        job = evaluating(bare_fleet.client, PREFIX, python_version=version)
        assert job.result() == [str(tmp_path / folder)]


def test_a_job_waits_for_a_worker_of_its_version_and_says_so(bare_fleet, tmp_path):
    (tmp_path / "worker.toml").write_text(f"python = {json.dumps(sys.executable)}")
    start_worker(bare_fleet, "--config", "worker.toml")
    job = evaluating(bare_fleet.client, PREFIX, python_version="3.99")
    assert "has Python 3.99" in job.status()["waiting_reason"]
    assert "--python python3.99" in job.status()["waiting_reason"]
    assert job.chunks() == []

    start_worker(bare_fleet, "--python", python_that_claims(tmp_path / "other", 99))
    assert job.result() == [str(tmp_path / "other")]


def test_a_worker_that_lists_no_version_gets_any_but_no_job_of_the_new_runtime(bare_fleet):
    transport = bare_fleet.client._transport
    released = {"name": "released", "slots": 2, "task_types": ["python"]}
    worker_id = transport.json("POST", "/api/register_worker", released)["worker_id"]
    new = evaluating(bare_fleet.client, "1", runtime=2)
    old = evaluating(bare_fleet.client, "1", python_version="3.99", result_runs=True, interpreter_key="a")
    assert transport.json("GET", "/api/assign_chunk", worker_id=worker_id)["job_id"] == old.job_id
    assert "python_runtime" in new.status()["waiting_reason"]


def test_a_python_that_cannot_serve_is_refused_with_the_reason(bare_fleet, tmp_path):
    old = python_that_claims(tmp_path / "old", 9)
    says = f"--python {old}: it is Python 3.9, and Paceline needs 3.10 or newer"
    assert says in refusal_of_worker(bare_fleet, "--python", old)

    twin = Environment(tmp_path / "twin").python
    says = f"--python {twin}: it is Python {PYTHON_VERSION}, and so is {sys.executable}"
    assert says in refusal_of_worker(bare_fleet, "--python", sys.executable, "--python", twin)

    assert "does not answer as a Python does" in refusal_of_worker(bare_fleet, "--python", "true")
    refusal = refusal_of_worker(bare_fleet, "--python", twin, PACELINE_PYTHON_PACKAGE=tmp_path)
    assert f"{tmp_path} holds no paceline package" in refusal


@pytest.mark.parametrize("safe_path", ["", "1"])
def test_a_bare_environment_is_active_and_its_programs_see_nothing_of_paceline(
    bare_fleet, tmp_path, safe_path
):
    environment = Environment(tmp_path / "bare")
    start_worker(bare_fleet, "--python", environment.python, PYTHONSAFEPATH=safe_path)
    child = "['python', '-c', 'import importlib.util as u; print(u.find_spec(\"paceline\"))']"
    job = evaluating(
        bare_fleet.client,
        "__import__('shutil').which('python')",
        "__import__('os').environ['VIRTUAL_ENV']",
        f"__import__('subprocess').check_output({child})",
        "'' in __import__('sys').path",
    )
    assert job.result() == [str(environment.python), str(tmp_path / "bare"), b"None\n", False]

    job = evaluating(bare_fleet.client, "__import__('os').environ['PATH']", env={"PATH": "/chosen"})
    assert job.result() == [f"{tmp_path}/bare/bin:/chosen"]


def test_the_package_is_unpacked_again_after_the_cache_was_tidied(bare_fleet, tmp_path):
    start_worker(bare_fleet, "--python", Environment(tmp_path / "bare").python)
    [loaded_from] = evaluating(bare_fleet.client, "__import__('paceline').__file__").result()
    [package] = (tmp_path / "cache/python/packages").glob("*/paceline")
    assert loaded_from == str(package / "__init__.py")

    (package / "_results.py").unlink()
    (package / "_messages.py").write_text("cut sh")
    assert evaluating(bare_fleet.client, "1", interpreter_key="new").result() == [1]
    shutil.rmtree(tmp_path / "cache")
    assert evaluating(bare_fleet.client, "2").result() == [2]


def test_another_copy_of_the_package_can_be_named_and_brings_nothing_beside_it(bare_fleet, tmp_path):
    import paceline

    shutil.copytree(paceline.__path__[0], tmp_path / "copy/paceline")
    write_tree(tmp_path / "copy", {"paceline/mark.py": "", "neighbour.py": ""})
    python = Environment(tmp_path / "bare").python
    start_worker(bare_fleet, "--python", python, PACELINE_PYTHON_PACKAGE=tmp_path / "copy")
    finds = "__import__('importlib.util').util.find_spec('{}') is not None".format
    assert evaluating(bare_fleet.client, finds("paceline.mark"), finds("neighbour")).result() == [True, False]


def test_a_slot_keeps_eight_interpreters_apart_by_their_keys(bare_fleet):
    start_worker(bare_fleet, "--slots", "1", "--python", sys.executable)

    def process_of(key):
        return evaluating(bare_fleet.client, PROCESS, interpreter_key=str(key)).result()[0]

    first = list(map(process_of, range(8)))
    assert len(set(first)) == 8
    assert list(map(process_of, range(8))) == first
    process_of("a ninth")
    assert process_of(0) != first[0]
