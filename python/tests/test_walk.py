"""A walk's listing, its directories and their growth."""

import asyncio
import os

import pytest
from conftest import write

import paceline


@pytest.fixture
def walker(bare_fleet, tmp_path):
    """A client whose fleet may walk the test's folder."""
    bare_fleet.start_worker("--allow-path", str(tmp_path))
    return bare_fleet.client


def test_a_walk_gives_any_directory_and_what_grew(walker, tmp_path):
    odd = tmp_path / "tree" / os.fsdecode(b"caf\xe9")
    write(odd / "f", "x" * 10)
    write(tmp_path / "tree/same/f", "x" * 500)
    monday = walker.create_job("walk", path=str(tmp_path / "tree"))
    [row] = monday.directories(odd, depth=0)
    assert (row["path"], row["files"], row["bytes"]) == (str(odd), 1, 10)

    write(odd / "g", os.urandom(100_000))
    tuesday = walker.create_job("walk", path=str(tmp_path / "tree"))
    grown = [(row["path"], row["bytes_change"]) for row in tuesday.growth(monday)]
    assert grown == [(str(tmp_path / "tree"), 100_000), (str(odd), 100_000)]
    assert b'"asize":100010' in tuesday.output("ncdu")
    with pytest.raises(paceline.ApiError, match="outside this walk"):
        tuesday.directories("/elsewhere")


def test_the_same_is_there_for_asyncio(walker, tmp_path):
    write(tmp_path / "tree/f")
    first, second = (
        paceline.AsyncJob(walker.create_job("walk", path=str(tmp_path / "tree"), list=True)) for _ in range(2)
    )

    async def ask():
        [total] = await first.directories()
        [change] = await second.growth(first)
        return total["files"], change["files_change"], [entry["path"] async for entry in first.listing()]

    assert asyncio.run(ask()) == (1, 0, [str(tmp_path / "tree/f")])


@pytest.mark.filterwarnings("ignore:.*the walk is incomplete")
def test_a_listing_with_a_gap_gives_what_it_has_and_then_raises(bare_fleet, tmp_path):
    write(tmp_path / "tree/f")
    write(tmp_path / "tree/closed/g").parent.chmod(0)
    # In a user namespace without a mapping, not even root may read the folder.
    place = ["--scheduler", bare_fleet.address, "--token-file", "data/worker.token", "--cache-dir", "cache"]
    worker = [os.environ["PACELINE_PROGRAM"], "worker", *place, "--allow-path", str(tmp_path)]
    bare_fleet.start("/usr/bin/unshare", "--user", *worker, says="has joined")
    walk = bare_fleet.client.create_job("walk", path=str(tmp_path / "tree"), list=True)

    seen = []
    with pytest.warns(match="incomplete"), pytest.raises(paceline.IncompleteWalk, match="tree/closed"):
        seen.extend(entry["path"] for entry in walk.listing())
    assert seen == [str(tmp_path / "tree/f")]
    with pytest.raises(paceline.IncompleteWalk) as raised:
        walk.output("csv")
    with pytest.raises(paceline.IncompleteWalk):
        walk.save(tmp_path / "listing.csv", "csv")
    assert (tmp_path / "listing.csv").read_bytes() == raised.value.output
    assert b"tree/closed" in walk.output("csv", table="errors")

    lenient = bare_fleet.client.create_job("walk", path=str(tmp_path / "tree"), list=True, ignore_errors=True)
    assert len(list(lenient.listing())) == 1
    (tmp_path / "tree/closed").chmod(0o700)
