"""How many bytes go to three workers, for each byte of input. Fetching ahead could send some twice."""

import shutil
from collections import Counter

from .cluster import started
from .inputs import CONVERT, Inputs
from .trial import GB, MB, Figure, Setting, Trial, size_text

WORKERS = 3
SLOTS = 1
AT_MOST = 1.1


def run(setting: Setting) -> list[Figure]:
    return [
        _measure(setting, "many medium files", setting.scaled(200, least=12), MB, command_seconds=0.1),
        _measure(setting, "a few large files", 12, setting.scaled(30 * MB), command_seconds=1),
    ]


def _measure(setting: Setting, name: str, count: int, file_bytes: int, command_seconds: float) -> Figure:
    folder = setting.folder / "run"
    inputs = Inputs.create(folder / "submitter", count, file_bytes)
    script = f'sleep {command_seconds}; {CONVERT} && echo "$PACELINE_WORKER_NAME"'
    with started(setting.programs, folder / "cluster") as cluster:
        relay = cluster.add_relay()
        for _ in range(WORKERS):
            cluster.add_worker(SLOTS, relay=relay)
        before = relay.from_scheduler.total_bytes
        client = cluster.start_transfer(inputs, script)
        client.wait_for_success()
        sent = relay.from_scheduler.total_bytes - before
    inputs.check_converted()
    if sent < inputs.total_bytes:
        raise RuntimeError(f"only {sent} bytes of {inputs} passed the relay, so the rest took another way")
    shares = sorted(Counter(client.output.read_text().split()).values())
    shutil.rmtree(folder)
    basis = (
        f"{size_text(sent)} with TLS and control traffic, for {inputs}; a command of {command_seconds:g} s; "
        f"{WORKERS} workers of {SLOTS} slot ran {', '.join(map(str, shares))} items"
    )
    value = sent / inputs.total_bytes
    return Figure(f"{name}: bytes sent to workers ÷ the inputs' size", value, basis, at_most=AT_MOST)


TRIAL = Trial("bytes-sent", run, disk_bytes=3 * GB)
