"""Workers with chosen Pythons, and python jobs that are written field by field, as any HTTP client could."""

import base64
import os
import pickle
import subprocess
import sysconfig

from conftest import PROGRAMS

from paceline import _frames
from paceline._options import PYTHON_VERSION

#: The folder that has the tests' own uv.
SCRIPTS = sysconfig.get_path("scripts")


def worker_variables(**changes):
    """The worker uses the package that it carries, and no settings of this machine's installers."""
    left_out = ("PACELINE_", "PYTHONPATH", "PIP_", "UV_")
    variables = {name: value for name, value in os.environ.items() if not name.startswith(left_out)}
    variables |= {"PIP_CONFIG_FILE": os.devnull, "UV_NO_CACHE": "1", "UV_NO_CONFIG": "1"}
    return variables | {name: str(value) for name, value in changes.items()}


def _place(fleet):
    return ["--scheduler", fleet.address, "--token-file", "data/worker.token", "--cache-dir", "cache"]


def start_worker(fleet, *flags, **variables):
    return fleet.start("worker", *_place(fleet), *flags, says="has joined", env=worker_variables(**variables))


def refusal_of_worker(fleet, *flags, **variables):
    """What a worker that must not start prints."""
    command = [PROGRAMS / "worker", *_place(fleet), *flags]
    env = worker_variables(**variables)
    ended = subprocess.run(command, cwd=fleet.folder, env=env, capture_output=True, text=True, timeout=60)
    assert ended.returncode != 0
    return ended.stderr


def inline(content):
    return {"base64": base64.b64encode(content).decode()}


def frames(items):
    pickles = map(pickle.dumps, items)
    return b"".join(_frames.HEADER.pack(0, len(pickled)) + pickled for pickled in pickles)


def create(client, **fields):
    """Sends exactly these fields."""
    return client.job(client._transport.json("POST", "/api/jobs", fields)["job_id"])


def evaluating(client, *expressions, **fields):
    """A job whose items are Python expressions. Its pickles suit any Python, with nothing installed."""
    defaults = {"task_type": "python", "python_version": PYTHON_VERSION, "max_retries": 0}
    defaults["function"] = inline(pickle.dumps(eval))
    if expressions:
        defaults["items"] = inline(frames(expressions))
    return create(client, **(defaults | fields))


def upload(fleet, content):
    path = fleet.folder / "to-upload"
    path.write_bytes(content)
    return fleet.client.upload(path)
