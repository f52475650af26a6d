"""Times a job with and without requirements that its worker has cached, and prints milliseconds as JSON."""

import itertools
import json
import statistics
import tempfile
import time
import zipfile
from pathlib import Path
from typing import Any

import paceline

JOBS = 30


def write_wheel(folder: str) -> Path:
    """A library that needs no index."""
    path = Path(folder, "tiny-1-py3-none-any.whl")
    with zipfile.ZipFile(path, "w") as wheel:
        wheel.writestr("tiny.py", "")
        wheel.writestr("tiny-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: tiny\nVersion: 1\n")
        wheel.writestr(
            "tiny-1.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
        )
        wheel.writestr("tiny-1.dist-info/RECORD", "")
    return path


def milliseconds_of_job(client: paceline.Client, **options: Any) -> float:
    began = time.perf_counter()
    client.map(abs, [0], progress=False, **options)
    return 1000 * (time.perf_counter() - began)


def main() -> None:
    client = paceline.Client()
    times: dict[str, list[float]] = {"warm_without": [], "warm_with": [], "new_without": [], "new_with": []}
    with tempfile.TemporaryDirectory() as folder:
        requirements = [str(write_wheel(folder))]
        milliseconds_of_job(client, requirements=requirements)
        for _ in range(JOBS):
            times["warm_without"].append(milliseconds_of_job(client))
            times["warm_with"].append(milliseconds_of_job(client, requirements=requirements))
        # A job with another `env` gets a new interpreter.
        envs = ({"RUN": str(number)} for number in itertools.count())
        for _ in range(JOBS):
            times["new_without"].append(milliseconds_of_job(client, env=next(envs)))
            times["new_with"].append(milliseconds_of_job(client, env=next(envs), requirements=requirements))
    print(json.dumps({name: statistics.median(each) for name, each in times.items()}))


if __name__ == "__main__":
    main()
