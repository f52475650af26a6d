"""What `files=` sends, and what it says that it leaves out."""

import importlib
import os
import py_compile
import sys

import pytest
from conftest import write

from paceline import task

pytestmark = [pytest.mark.usefixtures("own_folder"), pytest.mark.filterwarnings("error::UserWarning")]


def paths_in(folder):
    """Runs on a worker. A folder is listed only if it is empty."""
    paths = []
    for parent, folders, files in os.walk(folder):
        paths += [os.path.join(parent, name) for name in files]
        if not folders and not files:
            paths.append(f"{parent}/")
    return sorted(paths)


def test_odd_names_empty_folders_and_linked_subfolders_arrive(client):
    names = ["data/a b", os.fsdecode(b"data/caf\xe9"), "data/line\nbreak"]
    for name in names:
        write(name)
    write(os.fsdecode(b"data/large\xff"), os.urandom(100_000))
    os.mkdir(b"data/empty\xfe")
    write("elsewhere/b.csv")
    os.symlink("../elsewhere", "data/linked")
    others = [os.fsdecode(name) for name in (b"data/large\xff", b"data/empty\xfe/", b"data/linked/b.csv")]
    assert client.map(paths_in, ["data"], files=["data"]) == [sorted(names + others)]


def test_all_that_is_left_out_is_named_in_one_warning(client):
    for name in ("data/kept", "data/.git/HEAD", "data/__pycache__/a.pyc"):
        write(name)
    os.symlink("nowhere", "data/broken\x1b")
    os.symlink("../data", "data/cycle")
    os.mkfifo("data/pipe")
    listing = task(paths_in, files=["data"])
    with pytest.warns(UserWarning, match="not sent") as warned:
        run = client.submit(listing("data") | listing("data"))
    assert run.result() == 2 * [["data/kept"]]
    [warning] = warned
    for name in (".git", "__pycache__", "broken\\x1b", "cycle", "pipe"):
        assert str(warning.message).count(f"data/{name} (") == 1
    assert warning.filename == __file__


def test_a_packages_cache_is_left_out_without_a_warning(client, own_folder, monkeypatch):
    py_compile.compile(write("sent_package/__init__.py", ""))
    monkeypatch.syspath_prepend(own_folder)
    package = importlib.import_module("sent_package")
    try:
        found = client.map(paths_in, ["sent_package"], files=[package, package])
    finally:
        del sys.modules["sent_package"]
    assert found == [["sent_package/__init__.py"]]


def test_a_file_is_executable_by_its_bit_or_by_its_first_line(client):
    write("by-line", "#!/bin/sh\necho ran\n")
    write("by-bit").chmod(0o755)
    write("plain")
    command = "./by-line && [ -x by-bit ] && [ ! -x plain ]"
    job = client.create_job("command", command=command, files=["."], max_retries=0)
    job.result()
    assert job.output() == b"ran\n"


def test_a_link_outside_the_current_folder_keeps_its_own_name(client, tmp_path):
    (tmp_path / "link").symlink_to(write(tmp_path / "target"))
    assert client.map(os.path.isfile, ["link"], files=[tmp_path / "link"]) == [True]


def test_a_missing_file_and_two_files_of_one_name_are_errors(client, tmp_path):
    with pytest.raises(FileNotFoundError, match="missing"):
        client.map(abs, [1], files=["missing"])
    with pytest.raises(ValueError, match="would both be named 'same'"):
        client.map(abs, [1], files=[write("same"), write(tmp_path / "same")])
