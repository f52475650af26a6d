"""A client in a Python that has lost what Windows lacks, and the parts that only Windows uses."""

import contextlib
import socket
import sys
from pathlib import Path, PureWindowsPath

import pytest
from hypothesis import given
from hypothesis import strategies as st
from windows_cases import OnWindows, WithoutUnix, runner

from paceline import _platform, _socket_watcher
from paceline._files import windows_names

WITHOUT_UNIX = str(Path(__file__).with_name("without_unix.py"))


class TestWithoutUnix(WithoutUnix):
    @pytest.fixture
    def run(self, fleet, tmp_path):
        return runner([sys.executable, WITHOUT_UNIX, sys.platform], tmp_path, fleet.env)


class TestPretendingToBeWindows(OnWindows):
    @pytest.fixture
    def run(self, fleet, tmp_path):
        return runner([sys.executable, WITHOUT_UNIX, "win32"], tmp_path, fleet.env)


PIECES = st.sampled_from(["a", ".", "..", " ", "\\", ":", "C:", "nul", "COM1", "conin$", "\n", "\udcff"])


@given(st.lists(st.lists(PIECES, min_size=1).map("".join), min_size=1))
def test_a_safe_name_means_one_ordinary_file_below_its_folder(parts):
    path = PureWindowsPath(windows_names.safe("/".join(parts)))
    assert not path.anchor
    assert len(path.parts) == len(parts)
    for part in path.parts:
        assert part.isprintable()
        assert ":" not in part
        assert part == part.rstrip(". ")
        assert part.partition(".")[0].rstrip().lower() not in ("nul", "com1", "conin$")


def test_an_ordinary_name_stays_as_it_is():
    name = ".config/console/null.tar.gz/com10/é b.txt"
    assert windows_names.safe(name) == name


@pytest.mark.parametrize(
    ("url", "path"), [("file:///C:/my%20code", "C:/my code"), ("file://server/share/a", "//server/share/a")]
)
def test_the_url_of_an_editable_install_gives_its_windows_path(monkeypatch, url, path):
    monkeypatch.setattr(_platform, "IS_WINDOWS", True)
    assert _platform.path_of_file_url(url) == path


def test_more_sockets_are_watched_than_one_select_takes(monkeypatch):
    monkeypatch.setattr(_socket_watcher, "_SOCKETS_AT_ONCE", 2)
    with contextlib.ExitStack() as stack:
        waits = []
        for _ in range(7):
            sender, receiver = map(stack.enter_context, socket.socketpair())
            waits.append((sender, stack.enter_context(_socket_watcher.watching(receiver.fileno(), False))))
        for sender, ready in waits:
            assert not ready.done()
            sender.send(b"x")
            ready.result(timeout=60)


def test_a_closed_socket_does_not_end_the_watching_of_others():
    sender, receiver = socket.socketpair()
    with sender, receiver, _socket_watcher.watching(receiver.fileno(), False) as ready:
        with socket.socket() as closed:
            descriptor = closed.fileno()
        with _socket_watcher.watching(descriptor, False) as broken:
            broken.result(timeout=60)
        assert not ready.done()
        sender.send(b"x")
        ready.result(timeout=60)
