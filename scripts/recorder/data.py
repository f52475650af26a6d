"""Records a database as the release left it in the middle of its jobs, and what the release did with it next.

| file | holds |
| --- | --- |
| `paceline.db` or `dump.sql` | the database |
| `stored.jsonl` | what the routes gave when the release had opened it again |
| `deliveries.jsonl` | the heartbeats and submits of the workers whose leases it holds |
| `finished.jsonl` | the results and outputs once the jobs had finished |
"""

import json
import shutil
import threading
from pathlib import Path
from typing import Any

from . import processes, proxy
from .fleet import TREE, Fleet
from .proxy import Exchange
from .scheduler import Request

ENDED_JOBS = ("pi", "image", "history", "walk", "command", "map", "canceled")
#: Each runs on a worker of its own, which has the job's id as its name and its label.
RUNNING_JOBS = tuple(f"{name}-midway" for name in ("pi", "image", "history", "walk", "command", "map"))
WAITING_JOBS = ("paused", "scheduled", "queued", "last")


class HeldSubmits:
    """Holds back one submit of each running job, so that its lease is running when the data is saved."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self.chunk_ids: set[str] = set()
        self.release = threading.Event()

    def __call__(self, request: Request) -> None:
        if request.path != "/api/submit_chunk" or self.release.is_set():
            return
        chunk_id = json.loads(request.body)["chunk_id"]
        if self._is_to_hold(_chunks(self._fleet.proxy.exchanges)[chunk_id]):
            self.chunk_ids.add(chunk_id)
            self.release.wait()

    def _is_to_hold(self, chunk: dict[str, Any]) -> bool:
        """A replay has no tree, repository or interpreter, so for those jobs it must be the last chunk."""
        match chunk["task_type"]:
            case "walk":
                return True
            case "complexity" | "python":
                return chunk["end"] == self._fleet.scheduler.job(chunk["job_id"])["items_total"]
            case _:
                return chunk["start"] > 0


def record(fleet: Fleet, out: Path) -> None:
    out.mkdir()
    fleet.token = fleet.paceline("user add team --weight 2 --max-slots 8")
    _make_ended_jobs(fleet)
    _make_unfinished_jobs(fleet)
    creations = [each for each in fleet.proxy.take() if _is_repeatable_creation(each)]

    held = HeldSubmits(fleet)
    fleet.proxy.on_request = held
    for job_id in RUNNING_JOBS:
        fleet.start_worker(job_id, job_id)
    processes.until("every worker has a chunk to deliver", lambda: len(held.chunk_ids) == len(RUNNING_JOBS))
    chunks = _chunks(fleet.proxy.take()).values()
    job_token = next(chunk["context"]["xcom_token"] for chunk in chunks if chunk["task_type"] == "command")

    fleet.scheduler.stop()
    _save_database(fleet, out)
    fleet.scheduler.start()
    proxy.write(_read_stored(fleet, job_token, creations), out / "stored.jsonl")
    proxy.write(_deliver(fleet, held), out / "deliveries.jsonl")
    proxy.write(_finish(fleet), out / "finished.jsonl")


def _make_ended_jobs(fleet: Fleet) -> None:
    (fleet.folder / "items.txt").write_text("".join(f"{number}\n" for number in range(12)))
    script = "echo {} | tee $PACELINE_OUTPUT_DIR/{}; echo log >&2; test {} != 7"
    fleet.paceline("submit pi --job-id pi --points 1e6 --seed 1 --priority high")
    fleet.paceline("submit mandelbrot --job-id image --resolution 32")
    fleet.paceline(f"submit complexity --job-id history {fleet.folder}/repo")
    fleet.paceline(f"submit walk --job-id walk {TREE} --list")
    fleet.paceline(f"submit command --job-id command --items-file items.txt -k --max-retries 0 -c '{script}'")
    fleet.python("client.submit_map(abs, [-1, -2], job_id='map')")
    fleet.paceline("submit pi --job-id canceled --points 1000 --seed 3")
    fleet.paceline("cancel canceled")
    fleet.run_jobs(*ENDED_JOBS)

    fleet.python("client.xcom_push('key', {'a': [1, 2.5]}, namespace='kept', ttl_seconds=1e9)")
    fleet.paceline("schedule add @yearly --schedule-id yearly --timezone Asia/Tokyo pi --points 1")
    fleet.paceline("schedule pause yearly")
    fleet.paceline("token add cluster", token=fleet.scheduler.token("admin"))


def _make_unfinished_jobs(fleet: Fleet) -> None:
    running = {
        "pi-midway": "pi --points 3e8 --seed 2 --target-chunk-seconds 0.01",
        "image-midway": "mandelbrot --resolution 64 --max-iterations 1e5 --target-chunk-seconds 0.01",
        "history-midway": f"complexity {fleet.folder}/repo",
        "walk-midway": f"walk {TREE} --list",
        "command-midway": "command --items-file items.txt --max-chunk-items 2 --cwd / -- echo {}",
    }
    for job_id, arguments in running.items():
        task_type, flags = arguments.split(" ", 1)
        fleet.paceline(f"submit {task_type} --job-id {job_id} --label {job_id} {flags}")
    fleet.python("client.submit_map(abs, [-1, -2], job_id='map-midway', labels=['map-midway'])")

    fleet.paceline("submit pi --job-id paused --points 1000 --seed 4 --label later")
    fleet.paceline("pause paused")
    fleet.paceline("submit pi --job-id scheduled --points 1 --execute-after 2100-01-01T00:00:00Z")
    fleet.paceline("submit pi --job-id queued --points 1000 --seed 5 --label later")
    last = {"job_id": "last", "task_type": "command", "command": ["cat", "note"], "files": {"note": "hello"}}
    pipeline = {"pipeline_id": "after", "jobs": [{**last, "depends_on": RUNNING_JOBS, "labels": ["later"]}]}
    (fleet.folder / "after.json").write_text(json.dumps(pipeline))
    fleet.paceline("submit after.json")


def _save_database(fleet: Fleet, out: Path) -> None:
    if fleet.postgres:
        (out / "dump.sql").write_text(fleet.postgres.dump())
        return
    for name in ("paceline.db", "paceline.db-wal"):
        if (fleet.scheduler.data_dir / name).exists():
            shutil.copy(fleet.scheduler.data_dir / name, out)


def _read_stored(fleet: Fleet, job_token: str, creations: list[Exchange]) -> list[Exchange]:
    jobs = ENDED_JOBS + RUNNING_JOBS + WAITING_JOBS
    routes = [f"jobs/{job_id}" for job_id in jobs]
    routes += [f"jobs/{job_id}/chunks" for job_id in jobs]
    routes += [f"jobs/{job_id}/output" for job_id in ("image", "history", "command", "map", "command-midway")]
    routes += ["jobs/walk/output?format=csv", "jobs/command/output?format=tar"]
    routes += ["jobs/command/output?format=failures", "jobs?limit=3", "pipelines/after", "schedules"]
    routes += ["xcom?namespace=kept", "xcom/key?namespace=kept", "whoami"]
    requests = [Request("GET", f"/api/{route}", fleet.token) for route in routes]

    admin_token = fleet.scheduler.token("admin")
    requests += [Request("GET", f"/api/{route}", admin_token) for route in ("users", "tokens", "workers")]
    # Running code keeps the token that came with its chunk.
    requests.append(Request("GET", "/api/xcom/key?namespace=kept", job_token))
    # A client that repeats a request across the upgrade gets the same job, and no conflict.
    for creation in creations:
        body = json.dumps(creation["request"]["json"], separators=(",", ":")).encode()
        requests.append(Request("POST", creation["path"], fleet.token, body))
    return [proxy.exchange(request, fleet.scheduler.send(request)) for request in requests]


def _deliver(fleet: Fleet, held: HeldSubmits) -> list[Exchange]:
    """For each held chunk, one heartbeat that names it. Then for each, its submit."""

    def first_for_each_chunk(route: str) -> list[Exchange]:
        found: dict[str, Exchange] = {}
        for exchange in fleet.proxy.exchanges:
            if exchange["path"].startswith(route):
                request = exchange["request"]["json"]
                for chunk_id in held.chunk_ids & {request.get("chunk_id"), *request.get("chunk_ids", [])}:
                    found.setdefault(chunk_id, exchange)
        return list(found.values())

    def wait_for_all(route: str) -> list[Exchange]:
        processes.until(f"all call {route}", lambda: len(first_for_each_chunk(route)) == len(held.chunk_ids))
        return first_for_each_chunk(route)

    heartbeats = wait_for_all("/api/heartbeat")
    held.release.set()
    return heartbeats + wait_for_all("/api/submit_chunk")


def _finish(fleet: Fleet) -> list[Exchange]:
    fleet.paceline("resume paused")
    fleet.paceline("retry canceled")
    fleet.start_worker("later", "later")
    jobs = (*RUNNING_JOBS, "paused", "queued", "canceled", "last")
    for job_id in jobs:
        fleet.scheduler.until_ended(job_id)
    if len(json.loads(fleet.scheduler.get("/api/jobs/walk-midway/chunks"))["items"]) > 1:
        raise RuntimeError("the walk needed a second chunk; record again on a less busy machine")
    routes = [f"jobs/{job_id}" for job_id in jobs]
    routes += [f"jobs/{name}-midway/output" for name in ("image", "history", "command", "map")]
    routes += ["jobs/walk-midway/output?format=csv", "jobs/last/output"]
    requests = [Request("GET", f"/api/{route}", fleet.token) for route in routes]
    return [proxy.exchange(request, fleet.scheduler.send(request)) for request in requests]


def _is_repeatable_creation(exchange: Exchange) -> bool:
    """A complexity job cannot be asked for again in a replay, which lacks its repository."""
    if exchange["path"] not in ("/api/jobs", "/api/create_job", "/api/pipelines"):
        return False
    return exchange["request"]["json"].get("task_type") != "complexity"


def _chunks(exchanges: list[Exchange]) -> dict[str, dict[str, Any]]:
    """The chunks that these exchanges leased, by their ids."""
    chunks = {}
    for exchange in exchanges:
        if exchange["path"].startswith(("/api/assign_chunk", "/api/submit_chunk")):
            reply = exchange["reply"].get("json", {})
            chunk = reply.get("next", reply)
            if chunk:
                chunks[chunk["chunk_id"]] = chunk
    return chunks
