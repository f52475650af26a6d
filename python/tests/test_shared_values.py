"""`client.put`, large arguments that many calls share, and memmaps."""

import functools
import itertools
import os
import pickle

import numpy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from paceline import Client, _modules, task
from paceline._encoder import Encoder
from paceline._pickling import loading, sources
from paceline._pickling.stored_value import download

MB = 1_000_000


def stored_bytes(fleet):
    return sum(path.stat().st_size for path in (fleet.folder / "data").rglob("*") if path.is_file())


def test_a_handle_is_small_and_arrives_as_its_value_wherever_it_is_an_argument(client):
    table = {"rows": list(range(100_000))}
    handle = client.put(table)
    assert len(pickle.dumps(handle)) < 1000
    assert handle.get() == table

    def size(table, extra=0):
        return len(table["rows"]) + extra

    assert client.map(size, [handle]) == [100_000]
    assert client.map(size, itertools.repeat(handle), [1, 2]) == [100_001, 100_002]
    assert client.map(functools.partial(size, handle), [3]) == [100_003]
    assert client.map(lambda n: size(handle.get(), n), [4]) == [100_004]
    assert list(client.imap(size, iter([handle]))) == [100_000]
    assert client.submit(task(size)(table=handle)).result() == 100_000
    assert task(size)(handle).run() == 100_000

    def set_up(value):
        os.environ["ROWS"] = str(size(value))

    assert client.map(os.getenv, ["ROWS"], initializer=set_up, initargs=(handle,)) == ["100000"]
    [returned] = client.map(lambda _: [handle], [0])[0]
    with sources.downloading_with(functools.partial(download, client._transport)):
        assert returned.get() == table


def test_a_put_array_is_one_read_only_mapping_and_outlives_a_deleted_job(client):
    handle = client.put(numpy.arange(MB))

    def look(array):
        with open("/proc/self/maps") as maps:
            spans = [line.split() for line in maps]
        address = array.ctypes.data
        [span] = [
            it for it in spans if int(it[0].split("-")[0], 16) <= address < int(it[0].split("-")[1], 16)
        ]
        return array.flags.writeable, span[4], int(array[-1])

    job = client.submit_map(look, [handle] * 20, max_chunk_items=1)
    [(is_writable, inode, last)] = set(job.result())
    assert (is_writable, last) == (False, MB - 1)
    assert inode != "0"
    job.delete()
    assert client.map(len, [handle]) == [MB]


@pytest.mark.parametrize(
    "make",
    [
        lambda: os.urandom(2 * MB),
        lambda: numpy.random.rand(MB // 4),
        lambda: numpy.random.rand(1000, 500)[:, ::2],
        lambda: [float(n) for n in numpy.random.rand(MB // 4)],
        lambda: {"small": os.urandom(200_000)},
    ],
    ids=["bytes", "array", "strided", "list", "medium"],
)
def test_an_argument_that_many_items_share_is_stored_once(bare_fleet, make):
    bare_fleet.start_worker("--slots", "2")
    shared = make()
    before = stored_bytes(bare_fleet)
    items = [(f"name {n}" * n, {"data": shared}) for n in range(300)]
    assert bare_fleet.client.map(lambda item: len(item[1]["data"]), items) == [len(shared)] * 300
    assert stored_bytes(bare_fleet) - before < 20 * MB


def test_an_array_that_changes_between_items_is_sent_as_it_was_each_time(client):
    def states():
        array = numpy.zeros(MB // 4)
        for n in range(4):
            array[-1] = n
            yield array

    assert client.map(lambda array: array[-1], states()) == [0, 1, 2, 3]


def test_a_global_memmap_is_the_callers_file_on_this_machine(run_script):
    script = """
        import numpy, paceline
        whole = numpy.memmap("out", dtype=int, shape=(4, 3), mode="w+", offset=16)
        column = whole[::-1, 1]
        def fill(n):
            column[n] = n + 1
        def fill_argument(array):
            array[:] = 9
        with paceline.Client.local(2) as local:
            local.map(fill, range(2))
            local.map(fill_argument, [whole])
        paceline.Client().map(fill, range(2, 4))
        print(whole[:, 1].tolist(), whole.sum())
        """
    ended = run_script(script)
    assert ended.stdout == "[4, 3, 2, 1] 10\n"
    assert ended.stderr.count("can be written to only by workers on this machine") == 1


def test_on_another_machine_a_memmap_can_be_read_but_not_written_to(client, tmp_path, monkeypatch):
    out = numpy.memmap(tmp_path / "out", dtype=int, shape=4, mode="w+")
    out[:] = 5
    monkeypatch.setattr(loading, "identity_of_file", lambda path: (0, 0, "another machine"))

    def set_up(array):
        assert array.sum() == 20
        array[0] = 1

    with pytest.warns(UserWarning, match="memmap"), pytest.raises(ValueError, match="read-only"):
        client.map(abs, [0], initializer=set_up, initargs=(out,), max_retries=0)


LARGE = [os.urandom(70_000), list(range(40_000)), numpy.arange(20_000), "é" * 70_000]


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(
    st.recursive(
        st.integers() | st.integers(0, len(LARGE) - 1).map(lambda n: {"large": n}),
        lambda inner: st.lists(inner, max_size=3) | st.tuples(inner, inner),
        max_leaves=8,
    )
)
def test_a_value_is_the_same_however_it_is_cut_into_pieces(fleet, shape):
    def build(part):
        if isinstance(part, dict):
            return LARGE[part["large"]]
        return part if isinstance(part, int) else type(part)(map(build, part))

    def check(loaded, part, found):
        if isinstance(part, dict):
            assert numpy.array_equal(loaded, LARGE[part["large"]])
            assert found.setdefault(part["large"], loaded) is loaded
        elif isinstance(part, int):
            assert loaded == part
        else:
            assert type(loaded) is type(part)
            for each, inner in zip(loaded, part, strict=True):
                check(each, inner, found)

    transport = fleet.client._transport
    encoder = Encoder(transport)
    encoder.assume_unchanged(True)
    value = build(shape)
    # A piece stays in the first pickle, is uploaded for the second, and is remembered for the third.
    for _ in range(3):
        with sources.downloading_with(functools.partial(download, transport)):
            check(pickle.loads(encoder.pack(value, str).pickled), shape, {})


def test_the_admin_submits_for_another_user_under_a_task_id(bare_fleet):
    bare_fleet.start_worker()
    admin = bare_fleet.client
    token = admin._transport.json("POST", "/api/users", {"name": "ana"})["token"]
    handle = admin.put([1, 2])
    job = admin.submit(task(len)(handle), user="ana", task_id="for-ana")
    assert job.task_id == job.job_id == "for-ana"
    with Client(bare_fleet.address, token) as ana:
        assert ana.job("for-ana").result() == 2
        assert ana.job("for-ana").status()["user"] == "ana"
    with pytest.raises(TypeError, match="give one of them"):
        admin.submit(task(len)([]), task_id="one", job_id="other")


def test_modules_that_the_scheduler_has_lost_are_sent_again(bare_fleet, monkeypatch):
    bare_fleet.start_worker()
    upload = _modules.upload
    lost_ids = [lambda *arguments: "0" * len(upload(*arguments))]
    monkeypatch.setattr(_modules, "upload", lambda *arguments: (lost_ids or [upload]).pop()(*arguments))
    assert bare_fleet.client.map(abs, [-1]) == [1]
    assert not lost_ids
