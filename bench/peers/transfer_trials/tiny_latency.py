"""How much a bulk transfer slows another user's tiny jobs, which have a worker of their own."""

import os
import time
from statistics import median, quantiles

import paceline

from .cluster import started
from .inputs import CONVERT, Inputs
from .processes import RUN_SECONDS, START_SECONDS, Process, start_clock
from .trial import GB, MB, Figure, Setting, Trial, size_text

BULK_FILES = 60
BULK_FILE_BYTES = 50 * MB
BULK_SLOTS = 2
WARM_UP_JOBS = 20
IDLE_JOBS = 300
LEAST_BUSY_JOBS = 5
#: Without a pause, the calm moments would give nearly all the samples, and tiny jobs would be a load too.
PAUSE_SECONDS = 0.02
AT_MOST = 3


def run(setting: Setting) -> list[Figure]:
    inputs = Inputs.create(setting.folder / "submitter", BULK_FILES, setting.scaled(BULK_FILE_BYTES))
    with started(setting.programs, setting.folder / "cluster") as cluster:
        cluster.add_worker(BULK_SLOTS, ["--label", "bulk"])
        cluster.add_worker(1, ["--label", "tiny"])
        user = cluster.add_user("other")
        for _ in range(WARM_UP_JOBS):
            _time_tiny_job(user)
        os.sync()
        idle = [_time_tiny_job(user) for _ in range(setting.scaled(IDLE_JOBS, least=50))]
        began = start_clock()
        bulk = cluster.start_transfer(inputs, CONVERT, ["--label", "bulk"])
        # The job is made before its first file is sent.
        bulk.wait_until(lambda: cluster.newest_job()["user"] != "other")
        busy = _time_tiny_jobs_during(user, bulk)
        bulk.wait_for_success()
        bulk_seconds = time.monotonic() - began
    inputs.check_converted()
    if len(busy) < LEAST_BUSY_JOBS:
        raise RuntimeError(f"only {len(busy)} tiny jobs ended in the transfer's {bulk_seconds:.1f} s")
    basis = (
        f"during the transfer, {_summary(busy)}; idle, {_summary(idle)}; {inputs} went out and as many "
        f"came back, at {size_text(inputs.total_bytes / bulk_seconds)}/s each way, on another worker"
    )
    name = "a tiny job's median latency during a bulk transfer ÷ when idle"
    return [Figure(name, median(busy) / median(idle), basis, at_most=AT_MOST)]


def _time_tiny_jobs_during(user: paceline.Client, bulk: Process) -> list[float]:
    times = []
    deadline = time.monotonic() + RUN_SECONDS
    while time.monotonic() < deadline:
        seconds = _time_tiny_job(user)
        if bulk.has_exited():
            break
        times.append(seconds)
    return times


def _time_tiny_job(user: paceline.Client) -> float:
    """The client keeps its connection from one request to the next."""
    time.sleep(PAUSE_SECONDS)
    began = time.monotonic()
    job = user.create_job("command", command=["true"], labels=["tiny"])
    status = job.wait(START_SECONDS)
    seconds = time.monotonic() - began
    if status["status"] != "finished":
        raise job.error(status)
    return seconds


def _summary(times: list[float]) -> str:
    percentile_95 = quantiles(times, n=20, method="inclusive")[-1]
    return (
        f"{len(times)} jobs had a median of {median(times) * 1000:.1f} ms, "
        f"a 95th percentile of {percentile_95 * 1000:.1f} ms and a worst of {max(times) * 1000:.1f} ms"
    )


TRIAL = Trial("tiny-latency", run, disk_bytes=19 * GB)
