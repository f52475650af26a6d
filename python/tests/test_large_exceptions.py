"""An exception that is too large, or cannot be pickled, still arrives as itself and can be printed."""

import json
import os
import subprocess
import threading

import pytest


def raised_by(client, function):
    [error] = client.map(function, [0], max_retries=0, return_exceptions=True)
    return error


def test_a_failed_programs_whole_output_arrives_if_it_compresses(client):
    error = raised_by(
        client, lambda _: subprocess.run("seq 20000; exit 3", shell=True, check=True, capture_output=True)
    )
    assert type(error) is subprocess.CalledProcessError
    assert error.returncode == 3
    assert error.stdout.split() == [b"%d" % n for n in range(1, 20001)]


def test_what_is_cut_is_named_and_the_small_attributes_stay(client):
    def fail(_):
        raise subprocess.CalledProcessError(3, ["prog"], os.urandom(1 << 20), b"short")

    error = raised_by(client, fail)
    assert type(error) is subprocess.CalledProcessError
    assert str(error) == str(subprocess.CalledProcessError(3, ["prog"]))
    assert (error.returncode, error.cmd, error.stderr) == (3, ["prog"], b"short")
    assert any("cut on the way" in note and "output" in note for note in error.__notes__)


def incompressible_text():
    return os.urandom(400_000).hex()


@pytest.mark.parametrize(
    ("fail", "kind", "message", "attributes"),
    [
        (
            lambda _: (incompressible_text().encode() + b"\xff").decode(),
            UnicodeDecodeError,
            "byte 0xff in position 800000",
            {"start": 800_000, "encoding": "utf-8"},
        ),
        (
            lambda _: json.loads(f'["{incompressible_text()}",]'),
            json.JSONDecodeError,
            "line 1",
            {"lineno": 1},
        ),
        (lambda _: open(incompressible_text()), OSError, "File name too long", {"errno": 36}),  # noqa: SIM115
        (lambda _: {}[incompressible_text()], KeyError, "characters in all", {}),
    ],
)
def test_built_in_exceptions_keep_their_class_message_and_fields(client, fail, kind, message, attributes):
    error = raised_by(client, fail)
    assert isinstance(error, kind)
    assert message in str(error)
    assert {name: getattr(error, name) for name in attributes} == attributes


def test_one_attribute_that_cannot_be_pickled_does_not_take_the_others(client):
    class Refused(Exception):
        def __init__(self, status):
            self.status = status
            self.connection = threading.Lock()

        def __str__(self):
            return f"status {self.status}"

    def fail(_):
        raise Refused(503)

    error = raised_by(client, fail)
    assert type(error) is Refused
    assert (str(error), error.status) == ("status 503", 503)
