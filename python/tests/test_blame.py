"""A worker that lacks a library or a program costs a call nothing while another worker has it."""

import ctypes
import errno
import subprocess

import pytest

from paceline import context
from paceline._surroundings import points_at_worker


def raised_by(function):
    with pytest.raises(Exception) as caught:  # noqa: PT011
        function()
    return caught.value


def lacks_module():
    import no_such_module  # noqa: F401


def lacks_program():
    subprocess.run(["no-such-program"], check=True)


def wraps_a_lack():
    try:
        lacks_module()
    except ImportError as error:
        raise RuntimeError("this needs an extra") from error


def hides_a_lack():
    try:
        lacks_module()
    except ImportError:
        raise RuntimeError("this needs an extra") from None


def test_only_an_exception_about_the_machine_points_at_the_worker():
    lacks = [
        lacks_module,
        lacks_program,
        wraps_a_lack,
        hides_a_lack,
        lambda: subprocess.check_call("kill $$", shell=True),
        lambda: subprocess.run("no-such-program", shell=True, check=True, capture_output=True),
        lambda: ctypes.CDLL("libno-such.so"),
    ]
    for function in lacks:
        assert points_at_worker(raised_by(function))
    assert points_at_worker(OSError(errno.ENOSPC, "full"))
    others = [lambda: int("x"), lambda: open("/no/such/file"), lambda: subprocess.check_call("false")]  # noqa: SIM115
    for function in others:
        assert not points_at_worker(raised_by(function))


@pytest.mark.parametrize("lack", [lacks_module, lacks_program])
def test_calls_that_one_worker_cannot_make_go_to_another(bare_fleet, until, tmp_path, lack):
    tried = tmp_path / "tried"

    def call(number):
        if number > 0 and context().worker_name == "lacking":
            tried.touch()
            lack()
        return number

    client = bare_fleet.client
    bare_fleet.start_worker("--name", "lacking", "--slots", "1")
    bare_fleet.start_worker("--name", "good", "--slots", "1", "--label", "good")
    wait = f"until [ -e {tried} ]; do sleep 0.02; done"
    other_job = client.create_job("command", command=wait, labels=["good"])
    until(lambda: other_job.status()["running_chunks"])
    with client.executor(max_retries=0) as executor:
        assert list(executor.map(call, range(4))) == [0, 1, 2, 3]
    assert tried.exists()


def test_a_library_that_no_worker_has_raises_its_own_exception(client):
    with client.executor(max_retries=0) as executor:
        error = executor.submit(lacks_module).exception()
    assert type(error) is ModuleNotFoundError
    assert error.name == "no_such_module"
