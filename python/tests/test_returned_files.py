"""How a command job's files and standard output come back."""

import hashlib
import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from conftest import PROGRAMS, wait_until, write
from relay import cut

from paceline import ApiError, Client, PacelineError

pytestmark = [pytest.mark.usefixtures("own_folder"), pytest.mark.filterwarnings("error::UserWarning")]
MB = 1_000_000


def returning(client, script, **fields):
    """A job that runs this in its output folder."""
    return client.create_job("command", command=f'cd "$PACELINE_OUTPUT_DIR"; {script}', **fields)


def contents(paths):
    return {str(path): path.read_text() for path in paths}


def test_files_follow_the_umask_and_keep_their_times(client):
    script = "echo > plain; seq 100000 > large; chmod 777 large; touch -d @1000000000 *; mkdir -p a/empty"
    old_umask = os.umask(0o027)
    try:
        saved = returning(client, script).save_files("out")
    finally:
        os.umask(old_umask)
    assert saved == [Path("out/large"), Path("out/plain")]
    assert [path.stat().st_mode & 0o777 for path in saved] == [0o750, 0o640]
    assert {path.stat().st_mtime for path in saved} == {1e9}
    assert os.listdir("out/a/empty") == []
    assert sorted(os.listdir("out")) == ["a", "large", "plain"]


def test_two_items_that_return_one_name_are_both_kept(client):
    job = returning(client, "printf {} > out.txt", range={"end": 3})
    with pytest.warns(UserWarning, match=r"out\.txt is saved as out\.2\.txt.*an earlier item") as warned:
        saved = job.save_files()
    assert contents(saved) == {"out.txt": "0", "out.2.txt": "1", "out.3.txt": "2"}
    assert len(warned) == 1


def test_a_file_is_replaced_only_when_that_is_asked_for(client):
    job = returning(client, "printf new > a.txt; printf new > b.txt; printf new > same")
    for name in ("a.txt", "b.txt", "b.returned.txt"):
        write(name, "old")
    write("same", "new")
    for _ in range(2):
        with pytest.warns(UserWarning, match="overwrite=True"):
            saved = job.save_files()
        assert contents(saved) == {"a.returned.txt": "new", "b.returned-2.txt": "new", "same": "new"}
    assert Path("a.txt").read_text() == "old"
    assert contents(job.save_files(overwrite=True)) == {"a.txt": "new", "b.txt": "new", "same": "new"}


def test_a_name_of_the_greatest_length_still_gets_another(client):
    name = "n" * 251 + ".txt"
    write(name, "old")
    with pytest.warns(UserWarning, match="is saved as"):
        saved = returning(client, f"echo > {name}").save_files()
    assert saved == [Path("n" * 242 + ".returned.txt")]


def test_no_link_leads_a_file_out_of_the_folder(client, tmp_path):
    outside = write(tmp_path / "outside", "old")
    os.symlink(tmp_path, "data")
    os.symlink(outside, "file")
    os.mkdir("real")
    os.symlink("real", "inner")
    job = returning(client, "mkdir data inner; for f in data/outside inner/a file; do printf new > $f; done")
    with pytest.warns(UserWarning, match="a link that leads out"):
        saved = job.save_files(overwrite=True)
    assert contents(saved) == {"data.returned/outside": "new", "file": "new", "inner/a": "new"}
    assert outside.read_text() == "old"


def test_overwriting_replaces_no_file_that_the_same_job_has_returned(client):
    os.mkdir("real")
    os.symlink("real", "inner")
    job = returning(client, "mkdir inner real; printf 1 > inner/a; printf 2 > real/a")
    with pytest.warns(UserWarning, match="real/a is saved as real/a.returned"):
        saved = job.save_files(overwrite=True)
    assert contents(saved) == {"inner/a": "1", "real/a.returned": "2"}


def test_a_file_that_cannot_be_saved_holds_up_no_other(client):
    # A path of this length can be made in the output folder, but not under the target's long name.
    target = Path(*["t" * 250] * 13)
    deep = "/".join(["d" * 250] * 4)
    job = returning(client, f"mkdir -p {deep}; printf 1 > {deep}/a; printf 2 > z")
    with pytest.raises(OSError, match="too long"):
        job.save_files(target)
    assert (target / "z").read_text() == "2"


def test_files_beside_the_jobs_own_come_back_if_that_is_asked_for(client):
    write(Path("input"), "x")
    job = client.create_job("command", command="cp input copy", files=["input"])
    with pytest.warns(UserWarning, match="not returned: what commands wrote beside"):
        assert job.save_files() == []
    job = client.create_job("command", command="cp input copy", files=["input"], new_files="return")
    assert contents(job.save_files()) == {"copy": "x"}


def test_a_download_resumes_and_its_file_appears_only_whole(relayed_client, relay):
    names_at_break = []

    def look_and_cut():
        names_at_break.extend(wait_until(os.listdir))
        cut()

    job = returning(relayed_client, "seq 3000000 > numbers")
    relay.down.once_after(15 * MB, look_and_cut)
    [saved] = job.save_files()
    assert saved.read_text() == "".join(f"{n}\n" for n in range(1, 3_000_001))
    assert [name.endswith(".partial") for name in names_at_break] == [True]
    # Collecting again downloads nothing.
    assert job.save_files() == [saved]
    assert relay.down.bytes < 1.4 * saved.stat().st_size


def test_only_a_command_job_has_files_to_save(client):
    with pytest.raises(PacelineError, match="only a command job"):
        client.submit_map(abs, [1]).save_files()


def test_without_following_only_the_files_so_far_are_saved(client):
    job = returning(client, "echo > {}", items=["first"], open=True)
    wait_until(lambda: job.status()["items_done"])
    assert job.save_files(follow=False) == [Path("first")]
    job.cancel()


@pytest.mark.parametrize("damage", [lambda path: path.write_bytes(bytes(MB)), Path.unlink])
def test_a_damaged_file_raises_without_a_retry_and_leaves_nothing(fleet, tmp_path, damage):
    content = os.urandom(MB)
    source = write(tmp_path / "source", content)
    client = Client(fleet.address, fleet.token, patience=float("inf"))
    job = returning(client, f"cp {source} copy; cat copy")
    job.result()
    [blob] = (fleet.folder / "data/blobs").rglob(f"*{hashlib.sha256(content).hexdigest()}*")
    damage(blob)
    for read in (job.save_files, job.output):
        with pytest.raises(ApiError) as raised:
            read()
        assert (raised.value.status, raised.value.code) == (500, "damaged")
    assert os.listdir() == []


def test_standard_output_can_be_followed_and_read_from_any_offset(client):
    counts = [3, 100_000, 5, 200_000]
    job = client.create_job("command", command="seq {}", items=list(map(str, counts)), max_chunk_items=1)
    printed = "".join(f"{n}\n" for count in counts for n in range(1, count + 1)).encode()
    assert job.output(follow=True) == printed
    for offset in (0, 2, 6, 300_000, 588_901, 588_905, len(printed) - 1, len(printed) + 1):
        assert job.output("stdout", offset=offset, follow="true") == printed[offset:]
    assert job.output(offset="1e3") == printed[1000:]
    with pytest.raises(ApiError, match="offset"):
        job.output(offset=-1)


def test_reading_goes_on_if_a_restore_has_only_cut_the_same_output_into_other_parts(bare_fleet):
    fleet = bare_fleet
    script = """echo {} > {}; case $PACELINE_WORKER_NAME{} in
        a0) printf xy; touch -d @1 0;; a1) sleep 600;; b0) printf x;; b1) printf yz;; esac"""
    job = returning(fleet.client, script, items=["0", "1"], max_chunk_items=1)
    backup = [PROGRAMS / "paceline", "backup", "--data-dir", "data", "backup"]
    subprocess.run(backup, cwd=fleet.folder, check=True)
    before = fleet.start_worker("--name", "a")
    blocks = job._product(None, {"follow": True})
    assert next(blocks) == b"xy"
    with ThreadPoolExecutor() as pool:
        saving = pool.submit(job.save_files)
        wait_until(Path("0").exists)
        for process in (before, fleet.scheduler):
            process.kill()
            process.wait()
        shutil.rmtree(fleet.folder / "data")
        (fleet.folder / "backup").rename(fleet.folder / "data")
        fleet.start_scheduler()
        fleet.start_worker("--name", "b")
        assert b"".join(blocks) == b"z"
        assert contents(saving.result()) == {"0": "0\n", "1": "1\n"}
