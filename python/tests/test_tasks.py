"""Tasks, and the graphs that are made of them."""

import asyncio
import os

import pytest

from paceline import ApiError, JobCanceled, PacelineError, step, task, upstream, xcom_pull, xcom_push


@task(priority="high", max_retries=3)
def extract():
    xcom_push("rows", 3)
    return [1, 2, 3]


@task
async def transform(rows):
    await asyncio.sleep(0)
    return {row * 10 for row in rows}


@task(xcom_push=True)
def validate():
    return xcom_pull("rows") == len(upstream()["extract"])


@task
def load(validate, transformed):
    return sum(transformed), validate, xcom_pull("validate"), xcom_pull("absent", None)


@task
def collect(*values):
    return values


@task
def total(values):
    return sum(values)


@pytest.fixture(params=["on the fleet", "in this process"])
def run(request, client):
    if request.param == "on the fleet":
        return lambda work: client.submit(work).result()
    return lambda work: work.run()


def test_results_and_values_pass_down_a_graph(run):
    assert run(extract() >> (transform() | validate()) >> load()) == (60, True, True, None)
    assert run(load() << [transform(), validate()] << extract()) == (60, True, True, None)


def test_a_task_among_the_arguments_stands_for_its_result(run):
    rows = extract()
    assert run(collect("first", {"rows": rows}, total(rows))) == ("first", {"rows": [1, 2, 3]}, 6)


def test_many_parents_fill_one_parameter_as_a_list_and_several_last_tasks_give_a_list(run):
    assert run([task(abs)(-n) for n in range(12)] >> (total() | collect())) == [66, tuple(range(12))]


def test_depends_on_takes_task_functions(run):
    assert run(total.options(depends_on=[extract])()) == 6


def test_a_cycle_is_refused_and_a_long_chain_is_not():
    first = collect()
    second = total()
    with pytest.raises(PacelineError, match="cycle"):
        (first >> second >> first).run()
    chain = task(int)()
    for _ in range(5000):
        chain >>= task(lambda n: n + 1)()
    assert chain.run() == 5000


def test_earlier_jobs_maps_large_results_and_other_types_can_be_parents(client):
    squares = client.submit_map(lambda n: n * n, range(1000))
    assert client.submit(total(squares)).result() == sum(n * n for n in range(1000))
    assert client.submit(task(os.urandom)(2_000_000) >> task(lambda blob: len(blob))()).result() == 2_000_000
    graph = (
        step("pi", points=1000)
        >> task(lambda pi: pi["points"], name="count")()
        >> step("command", command="cat $PACELINE_UPSTREAM")
    )
    assert '"value":1000' in client.submit(graph).result()["output"]


def test_a_pipeline_raises_the_failure_at_its_root_and_can_be_retried(client, tmp_path):
    run = client.submit(
        task(lambda: (tmp_path / "rows").read_text().split(), max_retries=0)() >> collect(), name="nightly"
    )
    with pytest.raises(FileNotFoundError):
        run.result()
    (tmp_path / "rows").write_text("a b")
    run.retry()
    assert client.pipeline(run.pipeline_id).result() == (["a", "b"],)
    assert run.results()["<lambda>"] == ["a", "b"]


def test_an_id_makes_a_submit_safe_to_repeat(client):
    first = client.submit(task(abs, job_id="once")(-1))
    second = client.submit(task(abs)(-1), job_id="once")
    assert first.job_id == second.job_id
    with pytest.raises(ApiError, match="another body"):
        client.submit(task(abs)(-2), job_id="once")


def test_waiting_can_time_out_with_the_reason_and_a_cancel_is_raised(client):
    job = client.submit(extract(), labels=["gpu"])
    with pytest.raises(TimeoutError, match="--label gpu"):
        job.result(0.05)
    job.cancel()
    with pytest.raises(JobCanceled):
        job.result()


@pytest.mark.parametrize("work", [lambda: total([6]), lambda: extract() >> total()])
def test_a_task_or_a_graph_runs_on_a_schedule(client, until, work):
    schedule_id = client.schedule(work(), "* * * * * *", timezone="Asia/Tokyo")["schedule_id"]
    last = until(lambda: client.jobs(schedule_id=schedule_id))[0]
    assert client.change_schedule(schedule_id, paused=True)["next_run_at"] is None
    assert client.job(last["job_id"]).result() == 6
    client.delete_schedule(schedule_id)
    assert client.schedules() == []


def test_options_given_at_submission_reach_the_function(client):
    parent = client.submit(task(int)("20"))
    for given in (parent.job_id, [parent]):
        assert client.submit(task(lambda x: x + 1)(), depends_on=given, xcom_push="sum").result() == 21
    assert client.xcom_pull("sum") == 21
    with pytest.raises(TypeError, match=">>"):
        client.submit(task(int)(), depends_on=[task(int)()])


def test_a_branch_that_is_left_out_is_named(client):
    source = task(int)()
    source >> task(str)()
    with pytest.warns(UserWarning, match="leaves out str"):
        client.submit(source >> task(float)()).result()
