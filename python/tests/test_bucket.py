"""A scheduler whose blobs are in a real MinIO. The client reaches both through relays that count bytes."""

import asyncio
import http.client
import os
import subprocess
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from conftest import Fleet, free_address, wait_until, write
from relay import Relay, cut

from paceline import AsyncClient, Client, PacelineError, _connect
from paceline._http import Connection, Link

pytestmark = [pytest.mark.usefixtures("own_folder"), pytest.mark.filterwarnings("error::UserWarning")]
MB = 1_000_000
ACCESS_KEY = "paceline"
SECRET_KEY = "only-for-tests"


def is_ready(address):
    connection = http.client.HTTPConnection(address, timeout=5)
    try:
        connection.request("GET", "/minio/health/cluster")
        return connection.getresponse().status == 200
    except OSError:
        return False
    finally:
        connection.close()


@pytest.fixture(scope="module")
def minio(tmp_path_factory):
    """Its address. It has the bucket `blobs`."""
    folder = tmp_path_factory.mktemp("minio")
    (folder / "data/blobs").mkdir(parents=True)
    address = free_address()
    env = {
        "PATH": os.environ["PATH"],
        "HOME": str(folder),
        "MINIO_ROOT_USER": ACCESS_KEY,
        "MINIO_ROOT_PASSWORD": SECRET_KEY,
        "MINIO_UPDATE": "off",
        "MINIO_BROWSER": "off",
        "MINIO_CALLHOME_ENABLE": "off",
    }
    process = subprocess.Popen(["minio", "server", "--quiet", "--address", address, folder / "data"], env=env)
    try:
        wait_until(lambda: is_ready(address))
        yield address
    finally:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def fleet(minio, tmp_path_factory):
    env = {
        "AWS_ENDPOINT_URL": f"http://{minio}",
        "AWS_ACCESS_KEY_ID": ACCESS_KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET_KEY,
    }
    fleet = Fleet(tmp_path_factory.mktemp("fleet"), ["--blob-store", "s3://blobs/p"], env)
    fleet.start_worker("--slots", "2")
    yield fleet
    fleet.stop()


def send_bucket_connections_to(address, monkeypatch):
    """Only this process is redirected. The scheduler and the worker still reach MinIO."""
    host, port = address.split(":")

    def open_plain(url):
        return Connection(Link.open(host, int(port)), urlsplit(url).netloc)

    monkeypatch.setattr(_connect, "open_plain", open_plain)


@pytest.fixture
def bucket_relay(minio, monkeypatch):
    with Relay(minio) as relay:
        send_bucket_connections_to(relay.address, monkeypatch)
        yield relay


def there_and_back(client, sizes):
    """Sends files of these sizes, and checks that they come back as files and as standard output."""
    contents = [os.urandom(size) for size in sizes]
    items = [write(f"in-{n}", content) for n, content in enumerate(contents)]
    job = client.create_job("command", command="cp {} {}.copy; cat {}", items=items, transfer=True)
    assert list(map(Path.read_bytes, job.save_files())) == contents
    assert job.output() == b"".join(contents)


def test_bulk_bytes_skip_the_scheduler_and_the_token_skips_the_bucket(
    fleet, relayed_client, relay, bucket_relay
):
    sent = []
    bucket_relay.up.on_block = sent.append
    there_and_back(relayed_client, [100, 300_000, 20 * MB])
    assert relay.up.bytes + relay.down.bytes < 200_000
    requests = b"".join(sent)
    assert b"X-Amz-Signature" in requests
    assert fleet.token.encode() not in requests
    assert b"authorization:" not in requests.lower()


def test_broken_transfers_with_the_bucket_resume(relayed_client, relay, bucket_relay):
    bucket_relay.up.once_after(45 * MB, cut)
    bucket_relay.down.once_after(45 * MB, cut)
    there_and_back(relayed_client, [60 * MB])
    assert bucket_relay.up.bytes < 75 * MB
    assert bucket_relay.down.bytes < 2 * 60 * MB + 10 * MB
    assert relay.up.bytes + relay.down.bytes < 200_000


def test_the_async_client_resumes_its_transfers_with_the_bucket(fleet, relay, bucket_relay):
    content = os.urandom(40 * MB)
    bucket_relay.up.once_after(20 * MB, cut)
    bucket_relay.down.once_after(20 * MB, cut)

    async def copy():
        async with AsyncClient(relay.address, fleet.token) as client:
            items = [write("input", content)]
            job = await client.create_job("command", command="cp {} copy", items=items, transfer=True)
            return await job.save_files()

    [copied] = asyncio.run(copy())
    assert copied.read_bytes() == content
    assert relay.up.bytes + relay.down.bytes < 200_000


def test_a_changed_file_leaves_no_wrong_part_in_the_bucket(relayed_client, bucket_relay):
    content = os.urandom(40 * MB)
    path = write("input", content)

    def change():
        with path.open("r+b") as file:
            file.write(bytes(len(content)))

    bucket_relay.up.once_after(10 * MB, change)
    with pytest.raises(PacelineError, match="changed while"):
        relayed_client.upload(path)
    write(path, content)
    job = relayed_client.create_job("command", command="wc -c {}", items=[path], transfer=True)
    job.result()


def test_an_unreachable_bucket_gives_one_warning_and_the_scheduler_steps_in(relayed_client, monkeypatch):
    send_bucket_connections_to(free_address(), monkeypatch)
    with pytest.warns(UserWarning, match="files go through the scheduler") as warned:
        there_and_back(relayed_client, [300_000, 10 * MB])
    assert len(warned) == 1


def test_a_bucket_that_drops_every_request_is_given_up_in_either_direction(fleet, bucket_relay):
    bucket_relay.up.on_block = lambda _block: cut()
    content = os.urandom(MB)
    with pytest.warns(UserWarning, match="files go through the scheduler"):
        job = Client(fleet.address, fleet.token).create_job(
            "command", command="cat {}", items=[write("input", content)], transfer=True
        )
    with pytest.warns(UserWarning, match="files go through the scheduler"):
        assert Client(fleet.address, fleet.token).job(job.job_id).output(follow=True) == content
