"""These tests check a built release. `scripts/test cross` runs them, as root of a network of their own."""

import socket

import pytest
from released import OWN_PROCESSOR, PROCESSORS, Fleet, output_of, release_file


def pytest_sessionstart():
    # The tests serve DNS, and look up made-up names. None of that may reach a real network.
    if any(name.startswith(("en", "eth", "wl")) for _, name in socket.if_nameindex()):
        pytest.exit("these tests need a network namespace of their own; run: scripts/test cross", 2)


@pytest.fixture(scope="session")
def archives(tmp_path_factory):
    """The folder of each Linux archive, unpacked, by its processor."""
    folders = {}
    for processor in PROCESSORS:
        folders[processor] = tmp_path_factory.mktemp(processor)
        archive = release_file(f"*-linux-{processor}.tar.gz")
        output_of("tar", "-xzf", archive, "--strip-components=1", "-C", folders[processor])
    return folders


@pytest.fixture
def programs(archives):
    return archives[OWN_PROCESSOR] / "bin"


@pytest.fixture
def idle_fleet(tmp_path, programs):
    """A fleet in which nothing has been started."""
    fleet = Fleet(tmp_path, programs)
    yield fleet
    fleet.stop()


@pytest.fixture
def fleet(idle_fleet):
    """A scheduler without workers."""
    idle_fleet.start_scheduler()
    return idle_fleet
