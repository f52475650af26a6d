"""How many bytes pass through the scheduler when the blobs are in S3, which MinIO provides."""

import contextlib
import http.client
import secrets
from collections.abc import Iterator
from pathlib import Path

from .cluster import started
from .inputs import CONVERT, Inputs, check_content
from .processes import START_SECONDS, free_port, running
from .trial import GB, MB, Figure, Setting, Trial, size_text

FILES = 8
FILE_BYTES = 40 * MB
WORKERS = 2
BUCKET = "bench"
AT_MOST_PERCENT = 1
#: It also prints the input without its first two bytes, so the standard output is a third content.
SCRIPT = CONVERT + " && dd if={} bs=1M skip=2 iflag=skip_bytes status=none"


def run(setting: Setting) -> list[Figure]:
    inputs = Inputs.create(setting.folder / "submitter", FILES, setting.scaled(FILE_BYTES))
    flags = ["--blob-store", f"s3://{BUCKET}/paceline"]
    with (
        _minio(setting.folder / "minio") as variables,
        started(setting.programs, setting.folder / "cluster", flags, variables) as cluster,
    ):
        relay = cluster.add_relay()
        for _ in range(WORKERS):
            cluster.add_worker(slots=1, relay=relay)
        client = cluster.start_transfer(inputs, SCRIPT, relay=relay)
        client.wait_for_success()
        received = relay.to_scheduler.total_bytes
        sent = relay.from_scheduler.total_bytes
    inputs.check_converted()
    check_content(client.output, inputs.paths, skip=2)
    bulk_bytes = 3 * inputs.total_bytes
    basis = (
        f"{size_text(received)} to the scheduler and {size_text(sent)} from it, for the client and {WORKERS} "
        f"workers; {size_text(bulk_bytes)} of bulk data, counted once: {inputs} as inputs, as much in "
        "returned files, and as much standard output"
    )
    name = "with S3: bytes through the scheduler, % of the bulk bytes"
    return [Figure(name, 100 * (received + sent) / bulk_bytes, basis, at_most=AT_MOST_PERCENT)]


@contextlib.contextmanager
def _minio(folder: Path) -> Iterator[dict[str, str]]:
    """Gives the variables with which a scheduler reaches it."""
    # A folder that is there when MinIO starts is a bucket.
    (folder / "data" / BUCKET).mkdir(parents=True)
    port = free_port()
    user = "bench"
    password = secrets.token_hex(16)
    variables = {"MINIO_UPDATE": "off", "MINIO_BROWSER": "off", "MINIO_CALLHOME_ENABLE": "off"}
    variables |= {"MINIO_ROOT_USER": user, "MINIO_ROOT_PASSWORD": password}
    with running(["minio", "server", "--address", f"127.0.0.1:{port}", "data"], folder, variables) as server:
        server.wait_until(lambda: _is_ready(port))
        yield {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
            "AWS_ACCESS_KEY_ID": user,
            "AWS_SECRET_ACCESS_KEY": password,
            "AWS_REGION": "us-east-1",
        }


def _is_ready(port: int) -> bool:
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=START_SECONDS)) as server:
        try:
            server.request("GET", "/minio/health/cluster")
            return server.getresponse().status == http.HTTPStatus.OK
        except OSError:
            return False


TRIAL = Trial("s3", run, disk_bytes=4 * GB)
