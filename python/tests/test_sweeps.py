"""Command jobs over named values, what they say when items fail, and how they are finished."""

import asyncio
import itertools
import os
import random
import traceback
import warnings
from pathlib import Path

import pytest
from conftest import write

from paceline import ApiError, AsyncClient, JobFailed, PacelineError, step, task

pytestmark = pytest.mark.usefixtures("own_folder")


def output_of(job):
    job.result()
    return job.output()


def test_a_product_gives_the_combinations_of_nested_loops(client):
    chance = random.Random(1)
    axes = [range(3), range(-2, 0), range(9, 0, -4), [0.1, 1e-5], ("a b", "it's"), [Path("x/y")], [True]]
    for _ in range(8):
        names = chance.sample("zyxab", chance.randint(1, 3))
        product = {name: chance.choice(axes) for name in names}
        command = ["echo", *(f"{{{name}}}" for name in names)]
        printed = output_of(client.create_job("command", command=command, product=product))
        rows = itertools.product(*product.values())
        assert printed.decode().splitlines() == [" ".join(map(str, row)) for row in rows]


def test_a_range_travels_as_its_bounds_and_one_value_needs_no_list(client):
    product = {"seed": range(10**12), "model": "large"}
    job = client.create_job("command", command="echo {seed} {model}", product=product, labels=["nobody"])
    assert job.status()["items_total"] == 10**12
    job.delete()
    assert output_of(client.create_job("command", command="echo {}", range=range(2, 4))) == b"2\n3\n"
    assert output_of(client.create_job("command", command="echo {}", items=range(0, 4, 2))) == b"0\n2\n"
    with pytest.raises(ValueError, match="no step"):
        client.create_job("command", command="echo {}", range=range(0, 4, 2))
    with pytest.raises(TypeError, match="takes a list"):
        client.create_job("command", command="echo {}", items="list.txt")


@pytest.mark.parametrize(
    "fields", [{"columns": Path("runs.csv")}, {"items_file": "runs.csv", "columns": True}]
)
def test_the_headers_of_a_csv_are_placeholders(client, fields):
    write("runs.csv", "\ufeffname;size\r\na b;1\r\nc;2\r\n")
    job = client.create_job("command", command="echo {size} {name}", **fields)
    assert output_of(job) == b"1 a b\n2 c\n"


def test_each_warning_of_a_job_is_given_once_at_the_callers_line(client):
    write("runs.csv", "name,size\na,1\n,\nb,2\n")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        job = client.create_job("command", command="echo {name} {szie}", columns="runs.csv")
        output_of(job)
        client.job(job.job_id).result()
    skipped, misspelt = sorted((str(each.message) for each in caught), key=lambda text: "szie" in text)
    assert "skipped" in skipped
    assert "{szie} stays plain text" in misspelt
    assert {each.filename for each in caught} == {__file__}


def test_a_job_that_nobody_waits_for_and_a_job_in_a_pipeline_warn_too(client):
    with pytest.warns(UserWarning, match="paceline parallel"):
        client.create_job("command", command="echo {} {2}", items=["a"])
    run = client.submit(step("command", command="echo {} {2}", items=["a"]) >> step("pi", points=10))
    with pytest.warns(UserWarning, match="paceline parallel"):
        run.wait()


def test_ok_exit_codes_count_as_success(client):
    job = client.create_job("command", command="exit {}", range=range(2), ok_exit_codes={0, 1})
    assert job.wait()["status"] == "finished"


def test_a_failed_commands_error_shows_what_it_printed(client):
    command = "echo loss is $((1 + 1)); echo step $((2 + 2)) >&2; exit 3"
    with pytest.raises(JobFailed, match="ends with: loss is 2") as raised:
        client.create_job("command", command=command, max_retries=0).result()
    shown = "".join(traceback.format_exception(raised.value))
    assert "standard output:\nloss is 2\nstandard error:\nstep 4" in shown


def test_a_map_keeps_going_until_max_failures(client):
    job = client.submit_map(lambda n: 1 // (n % 10), range(1, 31), max_failures="50%", max_retries=0)
    results = job.result(return_exceptions=True)
    assert results[:9] == [1, *[0] * 8]
    assert isinstance(results[9], ZeroDivisionError)
    with pytest.raises(ZeroDivisionError):
        job.result()
    assert [row["index"] for row in job.items("failed")] == [9, 19, 29]
    assert job.status()["items_done"] == 27

    stopped = client.submit_map(lambda n: 1 // 0, range(10**6), max_failures=3, max_retries=0)
    assert 3 <= stopped.wait()["items_failed"] < 1000


def test_reuse_runs_only_what_did_not_succeed_and_gives_the_whole_output(client):
    write("run.sh", 'echo "$WORD $1 old"; [ "$1" != 1 ]')
    fields = {"files": ["run.sh"], "env": {"WORD": "item"}, "max_failures": 5, "max_retries": 0}
    first = client.create_job("command", command="sh run.sh {n}", product={"n": range(3)}, **fields)
    first.wait()
    write("run.sh", 'echo "$WORD $1 new"')
    second = client.create_job(like=first, reuse=first.job_id, files=["run.sh"])
    assert second.result()["reused"] == 2
    assert second.output() == b"item 0 old\nitem 1 new\nitem 2 old\n"


def test_a_job_like_a_transfer_job_sends_only_its_own_items_and_can_reuse(client):
    first = client.create_job("command", command="cat {}", items=[write("a", "1")], transfer=True)
    first.result()
    assert output_of(client.create_job(like=first, items=[write("b", "2")])) == b"2"
    both = client.create_job(like=first, reuse=first, items=["a", "b"])
    assert both.result()["reused"] == 1
    assert both.output() == b"12"


def test_a_map_like_another_keeps_what_is_not_given_again(client):
    first = client.submit_map(lambda n: n * int(os.environ["BY"]), [1, 2], env={"BY": "10"}, name="scale")
    assert client.submit_map(like=first, env={"BY": "3"}).result() == [3, 6]
    assert client.submit_map(None, range(3), like=first.job_id).result() == [0, 10, 20]
    renewed = client.submit_map(lambda n: os.environ["BY"] * n, like=first)
    assert renewed.result() == ["10", "1010"]
    assert renewed.status()["name"] == "scale"
    assert client.submit(task(lambda: os.environ["BY"])(), like=first).result() == "10"
    with pytest.raises(ZeroDivisionError):
        client.map(lambda n: n // 0, like=first, max_retries=0)


def test_what_a_call_lacks_or_cannot_take_is_named(client):
    with pytest.raises(TypeError, match="needs a type"):
        client.create_job(command="true")
    with pytest.raises(TypeError, match="needs a function"):
        client.submit_map(None, [1])
    with pytest.raises(TypeError, match="only for a command job"):
        client.map(abs, [1], reuse="earlier")
    with pytest.raises(ApiError, match="no-such-job"):
        client.create_job(like="no-such-job")


def test_log_lines_come_while_their_item_runs(fleet):
    command = "echo out; echo err >&2; until [ -e {} ]; do sleep 0.02; done; echo last"
    job = fleet.client.create_job("command", command=command, items=["go"], cwd=".")
    lines = job.log_lines(follow=True)
    assert {next(lines), next(lines)} == {"[0] out", "[0] err"}
    write("go")
    assert list(lines) == ["[0] last"]
    assert len(list(job.log_lines())) == 3

    async def follow():
        async with AsyncClient(fleet.address, fleet.token) as client:
            again = await client.create_job(like=client.job(job.job_id), items=["again"])
            async for line in again.log_lines(follow=True):
                write("again")
                yield line

    async def collect():
        return [line async for line in follow()]

    assert sorted(asyncio.run(collect())) == ["[0] err", "[0] last", "[0] out"]


@pytest.mark.parametrize("name", [b"plain", b"caf\xe9"])
def test_a_command_runs_in_the_folder_that_it_is_given(client, own_folder, monkeypatch, name):
    folder = own_folder / os.fsdecode(name)
    write(folder / "inner/here")
    monkeypatch.chdir(folder)
    assert output_of(client.create_job("command", command="ls", submit_dir=".")) == b"inner\n"
    assert output_of(client.submit(step("command", command="ls", cwd="."))) == b"inner\n"
    assert output_of(client.create_job("command", command="ls", cwd=Path("inner"))) == b"here\n"
    assert b"inner" not in output_of(client.create_job("command", command="ls"))


def test_a_folder_that_the_worker_lacks_gives_a_warning_and_a_deleted_one_an_error(client, own_folder):
    with pytest.warns(UserWarning, match="lacks the folder .*missing"):
        client.create_job("command", command="true", submit_dir="missing").result()
    own_folder.rmdir()
    with pytest.raises(PacelineError, match="current folder"):
        client.create_job("command", command="true", cwd=".")
