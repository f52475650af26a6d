"""The environments that a worker builds for `requirements`. Each package is a wheel that a test built."""

import hashlib
import os
import shutil
from pathlib import Path

import pytest
from projects import Environment, build_wheel, write_tree
from python_workers import SCRIPTS, create, evaluating, start_worker

from paceline import Client
from paceline._environment import settings

PREFIX = "__import__('sys').prefix"
VERSION = "__import__('tiny').VERSION"


@pytest.fixture
def wheels(tmp_path):
    for version in ("1", "2", "3rc1"):
        files = {"tiny.py": f"VERSION = '{version}'\ndef main(): print(VERSION)"}
        files[f"tiny-{version}.dist-info/entry_points.txt"] = "[console_scripts]\ntiny = tiny:main"
        build_wheel(tmp_path / "wheels", "tiny", version, files)
    return tmp_path / "wheels"


@pytest.fixture
def local(wheels):
    """The lines that keep an installer to those wheels."""
    return ["--no-index", f"--find-links {wheels}"]


@pytest.fixture
def bare(tmp_path):
    return Environment(tmp_path / "bare")


def folder_with_uv(folder, script=""):
    """A folder for a PATH. Its uv notes each call in `calls`, and runs some shell before the real one."""
    text = f'#!/bin/sh\necho $$ >> {folder}/calls\n{script}\nexec {SCRIPTS}/uv "$@"\n'
    write_tree(folder, {"uv": text, "calls": ""})
    (folder / "uv").chmod(0o755)
    return folder


def calls(folder):
    return (folder / "calls").read_text().split()


def builds(fleet):
    return list((fleet.folder / "cache/python/environments").glob("*-*"))


@pytest.mark.parametrize("installer", ["uv", "its own pip", "ensurepip", "another pip"])
def test_each_installer_builds_an_isolated_environment_from_every_kind_of_line(
    bare_fleet, bare, tmp_path, local, installer
):
    write_tree(bare.site_packages, {"beside.py": ""})
    write_tree(tmp_path, {"on_path/listed.py": ""})
    programs = tmp_path / "programs"
    programs.mkdir()
    if installer == "uv":
        folder_with_uv(programs)
    elif installer == "its own pip":
        import pip

        (bare.site_packages / "pip").symlink_to(pip.__path__[0])
    elif installer == "another pip":
        (programs / "pip").symlink_to(f"{SCRIPTS}/pip")
    variables = {"PATH": programs, "PYTHONPATH": tmp_path / "on_path"}
    python = bare.python if installer in ("uv", "ensurepip") else without_ensurepip(bare)
    start_worker(bare_fleet, "--python", python, **variables)

    lines = [*local, "--pre", "tiny", "absent; python_version < '3'", "--constraint tiny!=2"]
    finds = "__import__('importlib.util').util.find_spec('{}') is not None".format
    expressions = [VERSION, "__import__('subprocess').check_output('tiny')", finds("beside"), finds("listed")]
    job = evaluating(bare_fleet.client, *expressions, requirements=lines)
    assert job.result() == ["3rc1", b"3rc1\n", False, False]


def without_ensurepip(environment):
    """Makes `python -m ensurepip` fail in the installer's processes, as it does on Debian."""
    hook = (
        "import sys; sys.addaudithook(lambda event, arguments: event == 'subprocess.Popen'"
        " and 'ensurepip' in arguments[1] and arguments[1].append('--not-installed'))"
    )
    (environment.site_packages / "no_ensurepip.pth").write_text(hook)
    return environment.python


def test_a_worker_with_no_installer_says_what_to_install(bare_fleet, bare, tmp_path, local):
    start_worker(bare_fleet, "--python", without_ensurepip(bare), PATH="/nonexistent")
    job = evaluating(bare_fleet.client, VERSION, requirements=[*local, "tiny"])
    assert "it has neither uv nor pip" in job.wait()["error"]


def test_it_is_built_once_for_all_slots_and_workers_and_outlasts_them(
    bare_fleet, bare, tmp_path, local, until
):
    uv = folder_with_uv(tmp_path / "uv", f"until [ -e {tmp_path}/go ]; do /bin/sleep 0.02; done")
    workers = [start_worker(bare_fleet, "--slots", "2", "--python", bare.python, PATH=uv) for _ in range(2)]
    job = evaluating(bare_fleet.client, *[PREFIX] * 4, requirements=[*local, "tiny==1"])
    until(lambda: len(job.chunks()) == 4 and calls(uv))
    (tmp_path / "go").touch()
    [prefix] = set(job.result())

    for worker in workers:
        worker.terminate()
        worker.wait()
    start_worker(bare_fleet, "--python", bare.python, PATH=uv)
    again = evaluating(bare_fleet.client, PREFIX, requirements=["Tiny == 1", *local], env={"SEED": "1"})
    assert again.result() == [prefix]
    assert len(calls(uv)) == 1


def test_another_user_or_index_gets_another_environment(bare_fleet, bare, tmp_path, wheels):
    build_wheel(tmp_path / "mirror", "tiny", "1", {"tiny.py": "VERSION = 'mirrored'"})
    start_worker(bare_fleet, "--python", bare.python, PATH=SCRIPTS, PIP_NO_INDEX=1, PIP_FIND_LINKS=wheels)
    fields = {"requirements": ["tiny==1"]}
    version, prefix = evaluating(bare_fleet.client, VERSION, PREFIX, **fields).result()
    assert version == "1"
    mirror = {"UV_FIND_LINKS": str(tmp_path / "mirror")}
    assert evaluating(bare_fleet.client, VERSION, env=mirror, **fields).result() == ["mirrored"]

    token = bare_fleet.client._transport.json("POST", "/api/users", {"name": "other"})["token"]
    with Client(bare_fleet.address, token) as other:
        assert evaluating(other, PREFIX, **fields).result() != [prefix]


def test_an_environment_that_has_lost_files_is_built_again(bare_fleet, bare, tmp_path, local):
    start_worker(bare_fleet, "--python", bare.python, PATH=SCRIPTS)
    job = evaluating(bare_fleet.client, "__import__('tiny').__file__", requirements=[*local, "tiny"])
    os.remove(job.result()[0])
    assert Path(create(bare_fleet.client, like=job.job_id, interpreter_key="new").result()[0]).exists()
    shutil.rmtree(tmp_path / "cache/python")
    assert Path(create(bare_fleet.client, like=job.job_id).result()[0]).exists()


def test_cancel_stops_a_build_and_nothing_of_it_is_used(bare_fleet, bare, tmp_path, local, until):
    uv = folder_with_uv(tmp_path / "uv", f"[ -e {tmp_path}/go ] || exec /bin/sleep 600")
    start_worker(bare_fleet, "--slots", "2", "--python", bare.python, PATH=uv)
    job = evaluating(bare_fleet.client, VERSION, VERSION, requirements=[*local, "tiny"])
    [installer] = until(lambda: calls(uv))
    job.cancel()
    until(lambda: not os.path.exists(f"/proc/{installer}") and not builds(bare_fleet))
    (tmp_path / "go").touch()
    assert create(bare_fleet.client, like=job.job_id).result() == ["2", "2"]


def test_a_build_is_not_an_items_time(bare_fleet, bare, tmp_path, local):
    start_worker(bare_fleet, "--python", bare.python, PATH=folder_with_uv(tmp_path / "uv", "/bin/sleep 4"))
    job = evaluating(bare_fleet.client, VERSION, requirements=[*local, "tiny"], timeout_seconds=3)
    assert job.result() == ["2"]
    assert job.chunks()[0]["seconds"] < 3


@pytest.mark.parametrize("installer", ["uv", "pip"])
def test_a_failed_build_ends_the_job_with_the_installers_words_and_no_password(
    bare_fleet, tmp_path, wheels, installer
):
    uv = folder_with_uv(tmp_path / "uv")
    python = Environment(tmp_path / "bare").python
    start_worker(bare_fleet, "--name", "lab-7", "--python", python, PATH=uv if installer == "uv" else "/none")
    wrong_hash = hashlib.sha256().hexdigest()
    lines = ["--no-index", f"--find-links {wheels}", f"tiny==1 --hash=sha256:{wrong_hash}"]
    lines += [f"absent @ http://me:secret@{bare_fleet.address}/absent.whl ; python_version < '3'"]
    numbers = {"start": 0, "step": 1, "count": 10**6}
    job = evaluating(bare_fleet.client, range=numbers, requirements=lines, keep_going=True, max_retries=1)
    status = job.wait()
    assert status["status"] == "failed"
    assert f"cannot be installed on the worker lab-7: {installer} says" in status["error"]
    assert wrong_hash in status["error"]
    assert "secret" not in str(status) + str(job.chunks()) + job.logs()
    assert len(calls(uv)) == (installer == "uv")
    assert builds(bare_fleet) == []


def test_a_worker_that_can_build_it_takes_over(bare_fleet, bare, tmp_path, wheels):
    flags = ["--slots", "1", "--python", bare.python]
    start_worker(bare_fleet, *flags, PATH=SCRIPTS, PIP_NO_INDEX=1)
    start_worker(bare_fleet, *flags, PATH=SCRIPTS, PIP_NO_INDEX=1, PIP_FIND_LINKS=wheels)
    job = evaluating(bare_fleet.client, *[VERSION] * 20, requirements=["tiny"])
    assert job.result() == ["2"] * 20
    assert any(chunk["outcome"] == "failed" for chunk in job.chunks())


def test_hooks_import_from_the_workers_python_but_the_jobs_versions_win(bare_fleet, bare, tmp_path, local):
    hook = f"""
        import helper, tiny
        def note(context, result):
            open("{tmp_path}/noted", "w").write(tiny.VERSION)
    """
    write_tree(tmp_path, {"edited/hooks.py": hook})
    installed = {"helper.py": "", "tiny.py": "VERSION = 'base'", "editable.pth": str(tmp_path / "edited")}
    write_tree(bare.site_packages, installed | {"unused.py": ""})
    start_worker(bare_fleet, "--python", bare.python, "--on-success", "hooks:note", PATH=SCRIPTS)
    finds_unused = "__import__('importlib.util').util.find_spec('unused')"
    job = evaluating(bare_fleet.client, VERSION, finds_unused, requirements=[*local, "tiny"])
    assert job.result() == ["2", None]
    assert (tmp_path / "noted").read_text() == "2"


def test_an_unused_environment_over_the_limit_is_removed(bare_fleet, bare, local, until):
    flags = ["--python", bare.python, "--cache-bytes", "1"]
    worker = start_worker(bare_fleet, *flags, PATH=SCRIPTS)
    jobs = [evaluating(bare_fleet.client, VERSION, requirements=[*local, f"tiny=={n}"]) for n in (1, 2)]
    assert [job.result() for job in jobs] == [["1"], ["2"]]
    assert len(builds(bare_fleet)) == 2
    worker.terminate()
    worker.wait()
    start_worker(bare_fleet, *flags)
    until(lambda: not builds(bare_fleet))


def test_uv_gets_pips_settings_unless_it_has_its_own(tmp_path):
    settings_file = """
        [global]
        index-url = https://a.example/
        [install]
        extra_index_url =
            https://b.example/
            https://c.example/
    """
    write_tree(tmp_path, {".config/pip/pip.conf": settings_file})
    variables = {"HOME": str(tmp_path), "PIP_FIND_LINKS": f"{tmp_path} /missing", "PIP_NO_INDEX": "yes"}
    lines, changed = settings.for_uv(["--trusted-host=a.example", "a==1"], variables)
    assert lines == ["--no-index", "a==1"]
    assert changed["UV_INDEX_URL"] == "https://a.example/"
    assert changed["UV_EXTRA_INDEX_URL"] == "https://b.example/ https://c.example/"
    assert changed["UV_FIND_LINKS"] == str(tmp_path)
    assert changed["UV_INSECURE_HOST"].endswith("a.example")

    assert (
        "UV_INDEX_URL" not in settings.for_uv([], variables | {"UV_DEFAULT_INDEX": "https://d.example/"})[1]
    )
    write_tree(tmp_path, {".config/uv/uv.toml": ""})
    assert "UV_INDEX_URL" not in settings.for_uv([], variables)[1]


def test_pip_gets_uvs_variables_unless_it_has_its_own():
    variables = {"UV_INDEX": "a=https://a.example/ https://b.example/?c=d", "UV_FIND_LINKS": "/one,/two"}
    changed = settings.for_pip(variables | {"UV_DEFAULT_INDEX": "https://e.example/", "PIP_INDEX_URL": "own"})
    assert changed["PIP_EXTRA_INDEX_URL"] == "https://a.example/ https://b.example/?c=d"
    assert changed["PIP_FIND_LINKS"] == "/one /two"
    assert changed["PIP_INDEX_URL"] == "own"
