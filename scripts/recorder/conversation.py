"""Records the released worker, command line and Python package at work, from an empty scheduler on.

The size of a chunk depends on timing. So each job has one item, and only one job can run at a time.
"""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from . import processes, proxy
from .fleet import TREE, Fleet
from .proxy import Exchange

#: Fields whose values the scheduler makes up, and which later requests repeat.
ID_FIELDS = ("worker_id", "chunk_id", "upload_id", "token", "token_id", "xcom_token")


def record(fleet: Fleet, out: Path) -> None:
    # A clone of a bundle keeps its pack, so the bytes that workers fetch do not depend on git's version.
    fleet.git("-C repo bundle create ../repo.bundle HEAD main")
    fleet.git("clone --quiet --bare repo.bundle clone")
    shutil.copy(fleet.folder / "repo.bundle", out)

    _idle_worker(fleet)
    exchanges = _without_repeats(fleet.proxy.take())
    for scenario in (_built_in_jobs, _commands, _cancel, _pipeline, _python, _schedules, _users):
        scenario(fleet)
        exchanges += _without_repeats([each for each in fleet.proxy.take() if not _is_empty_poll(each)])
    proxy.write(_with_placeholders(fleet, exchanges), out / "conversation.jsonl")
    (out / "metrics.txt").write_bytes(fleet.scheduler.get("/metrics"))


def _idle_worker(fleet: Fleet) -> None:
    worker = fleet.start_worker("idle", "gpu")
    processes.until("it polls", lambda: any(map(_is_empty_poll, fleet.proxy.exchanges)))
    fleet.paceline("workers")
    fleet.paceline("top --once")
    fleet.python("client.workers(), client.stats()")
    fleet.paceline("workers drain idle")
    worker.wait(processes.TIMEOUT_SECONDS)


def _built_in_jobs(fleet: Fleet) -> None:
    jobs = {
        "pi": "pi --points 1 --seed 1 --name first --priority high",
        "image": "mandelbrot --resolution 1",
        "history": f"complexity {fleet.folder}/clone --max-commits 1",
        "walk": f"walk {TREE} --list",
    }
    for job_id, arguments in jobs.items():
        fleet.paceline(f"submit {arguments} --job-id {job_id}")
        fleet.run_jobs(job_id)
        fleet.paceline(f"wait {job_id}")
    # The same id and flags give the same job, and other flags are refused.
    fleet.paceline(f"run {jobs['pi']} --job-id pi")
    fleet.paceline("submit pi --points 2 --job-id pi", exit_code=1)
    fleet.paceline("status missing", exit_code=1)
    fleet.paceline("output image -o image.png")
    fleet.paceline("output history -o history.csv")
    fleet.paceline("output walk -o walk.csv")
    fleet.paceline("jobs")


def _commands(fleet: Fleet) -> None:
    (fleet.folder / "items.txt").write_text("one\n")
    script = "wc -c <large.txt; echo {} $COLOUR >&2; cp large.txt $PACELINE_OUTPUT_DIR"
    inputs = "--items-file items.txt --file large.txt --env COLOUR=red"
    fleet.paceline(f"submit command --job-id files {inputs} -c '{script}'")
    fleet.run_jobs("files")
    fleet.paceline("wait files")
    fleet.paceline("logs files")
    fleet.paceline("output files")

    fleet.paceline("submit command --job-id flaky --max-retries 0 --item a -c 'cat {}.txt'")
    fleet.run_jobs("flaky")
    fleet.paceline("wait flaky", exit_code=1)
    fleet.paceline("logs flaky")
    fleet.paceline("output flaky --format failures")
    (fleet.folder / "a.txt").write_text("found\n")
    fleet.paceline("retry flaky")
    fleet.run_jobs("flaky")
    fleet.paceline("wait flaky")
    fleet.paceline("delete flaky")


def _cancel(fleet: Fleet) -> None:
    def has_exchange(route: str, field: str) -> bool:
        requests = [each["request"]["json"] for each in fleet.proxy.exchanges if route in each["path"]]
        return any(request[field] for request in requests)

    fleet.paceline("submit command --job-id endless -- sleep 600")
    fleet.paceline("pause endless")
    fleet.paceline("resume endless")
    worker = fleet.start_worker("released")
    processes.until("it renews the lease", lambda: has_exchange("heartbeat", "chunk_ids"))
    fleet.paceline("workers")
    fleet.paceline("cancel endless")
    processes.until("it drops the chunk", lambda: has_exchange("submit_chunk", "chunk_id"))
    processes.stop(worker)
    fleet.paceline("status endless")


def _pipeline(fleet: Fleet) -> None:
    parent = {"job_id": "parent", "name": "parent", "task_type": "command", "command": "echo 7"}
    child = {"job_id": "child", "task_type": "command", "command": "test -s $PACELINE_UPSTREAM"}
    pipeline = {"pipeline_id": "chain", "jobs": [parent, {**child, "depends_on": ["parent"]}]}
    (fleet.folder / "chain.json").write_text(json.dumps(pipeline))
    fleet.paceline("submit chain.json")
    fleet.run_jobs("child")
    fleet.paceline("wait chain")
    fleet.paceline("pipelines")
    fleet.paceline("delete chain")


def _python(fleet: Fleet) -> None:
    fleet.python("client.submit_map(abs, [-3], job_id='map')")
    fleet.run_jobs("map")
    fleet.python("assert client.job('map').result() == [3]")

    fleet.python("""
first = paceline.task(lambda: paceline.xcom_push("rows", 2) or 20, name="first", job_id="first")
second = paceline.task(lambda first: first + paceline.xcom_pull("rows"), name="second", job_id="second")
client.submit(first() >> second(), job_id="graph")
""")
    fleet.run_jobs("second")
    fleet.python("assert client.pipeline('graph').result() == 22")

    fleet.python("client.submit_map(int, ['x'], job_id='raises', max_retries=0)")
    fleet.run_jobs("raises")
    fleet.python("""
import pytest
with pytest.raises(ValueError):
    client.job("raises").result()
client.jobs(task_type="python")
client.xcom_push("key", {"a": [1, 2.5]}, ttl_seconds=1e6)
client.xcom_pull("key")
client.xcom_delete("key")
client.xcom_pull("key", None)
""")


def _schedules(fleet: Fleet) -> None:
    fleet.paceline("schedule add '0 0 29 2 *' --schedule-id leap --timezone Europe/Paris pi --points 1")
    fleet.paceline("schedule pause leap")
    fleet.paceline("schedule list")
    fleet.python("client.change_schedule('leap', overlap='queue')")
    fleet.paceline("schedule resume leap")
    fleet.paceline("schedule delete leap")


def _users(fleet: Fleet) -> None:
    token = fleet.paceline("user add team --weight 2 --max-slots 8")
    fleet.paceline("xcom push rows 1200", token=token)
    fleet.paceline("xcom pull rows", token=token)
    fleet.paceline("xcom list", token=token)
    fleet.paceline("status pi", exit_code=1, token=token)
    fleet.paceline("token add cluster", exit_code=1, token=token)
    fleet.paceline("token add cluster")
    fleet.paceline("user list")


def _is_empty_poll(exchange: Exchange) -> bool:
    return exchange["path"].startswith("/api/assign_chunk") and exchange["status"] == 204


def _without_repeats(exchanges: list[Exchange]) -> list[Exchange]:
    """Leaves out each heartbeat or poll that is the same as an earlier one."""
    kept: list[Exchange] = []
    for exchange in exchanges:
        is_periodic = exchange["path"].startswith("/api/heartbeat") or _is_empty_poll(exchange)
        if not (is_periodic and exchange in kept):
            kept.append(exchange)
    return kept


def _with_placeholders(fleet: Fleet, exchanges: list[Exchange]) -> list[Exchange]:
    """Puts a name, such as `<chunk_id 3>`, in place of each value that will be another in a replay."""
    placeholders = {
        fleet.scheduler.token("admin"): "<admin token>",
        fleet.scheduler.token("worker"): "<worker token>",
        f"{fleet.folder}/clone": "<repository>",
    }
    for field, value in _ids([each["reply"] for each in exchanges]):
        placeholders.setdefault(value, f"<{field} {len(placeholders)}>")

    text = json.dumps(exchanges)
    for value, placeholder in placeholders.items():
        # An id may be short, so it counts only as a whole string, path segment or query value.
        for before, after in ('""', "//", '/"', "/?", '="', "=&"):
            text = text.replace(before + value + after, before + placeholder + after)
    return json.loads(text)


def _ids(value: Any) -> Iterator[tuple[str, str]]:
    """Each id in this JSON, after the name of its field."""
    if isinstance(value, list):
        for element in value:
            yield from _ids(element)
    elif isinstance(value, dict):
        for field, inner in value.items():
            if field in ID_FIELDS and isinstance(inner, str):
                yield field, inner
            yield from _ids(inner)
