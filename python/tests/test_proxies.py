"""The package behind a real nginx and a real HAProxy."""

import asyncio
import os
import shutil
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import ROOT, wait_until

from paceline import ApiError, AsyncClient, Client, Unreachable

#: With nothing but this, nginx speaks HTTP/1.0 to the scheduler, and so cannot see a reply break off.
DEFAULT_NGINX = """server {
    listen 443 ssl; ssl_certificate /etc/paceline/proxy.pem; ssl_certificate_key /etc/paceline/proxy.key;
    location / { proxy_pass https://scheduler-a.example.org:8443; }
}"""
SITES = {
    "nginx": (ROOT / "scripts/deploy/nginx.conf").read_text(),
    "haproxy": (ROOT / "scripts/deploy/haproxy.cfg").read_text(),
    "default nginx": DEFAULT_NGINX,
}
#: More than the buffers between a scheduler and its reader can hold.
LARGE_BYTES = 40_000_000


class Proxy:
    """One of `SITES` on loopback, in front of a fleet."""

    def __init__(self, fleet, kind):
        self.fleet = fleet
        self.kind = kind
        self.folder = fleet.folder / "proxy"
        self.folder.mkdir()
        self.log = self.folder / "log"
        self.process = None
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.address = f"127.0.0.1:{probe.getsockname()[1]}"
        shutil.copy(fleet.folder / "data/certs/ca.pem", self.folder)
        certify = (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout proxy.key "
            "-out proxy.pem -subj /CN=proxy -addext subjectAltName=IP:127.0.0.1"
        )
        subprocess.run(certify.split(), cwd=self.folder, check=True, capture_output=True)
        self.restart()

    def client(self, kind=Client, **options):
        ca_cert = None if self.kind == "haproxy" else self.folder / "proxy.pem"
        return kind(self.address, self.fleet.token, ca_cert=ca_cert, **options)

    def restart(self, directives=""):
        self.stop()
        path = self.folder / "proxy.conf"
        path.write_text(self.configuration(directives))
        command = ["haproxy", "-db", "-f"] if self.kind == "haproxy" else ["nginx", "-e", "stderr", "-c"]
        with self.log.open("w") as log:
            search = {"PATH": os.environ["PATH"] + ":/usr/sbin"}
            self.process = subprocess.Popen([*command, path], stdout=log, stderr=log, env=search)
        wait_until(self.is_listening)

    def configuration(self, directives):
        site = SITES[self.kind].replace("/etc/paceline", str(self.folder))
        site = site.replace("scheduler-a.example.org:8443", self.fleet.address)
        site = "".join(line for line in site.splitlines(keepends=True) if "scheduler-b" not in line)
        site = site.replace("listen 443", f"{directives} listen {self.address}")
        site = site.replace("bind :443", f"bind {self.address}")
        assert self.address in site
        if self.kind == "haproxy":
            return site
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        temp_paths = " ".join(f"{kind}_temp_path {self.folder}/{kind};" for kind in kinds)
        return (
            f"daemon off; master_process off; pid {self.folder}/pid; events {{}}\n"
            f"http {{ access_log /dev/stdout; {temp_paths}\n{site} }}"
        )

    def is_listening(self):
        assert self.process.poll() is None, self.log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", int(self.address.split(":")[1]))) == 0

    def until_asked(self, path, times):
        wait_until(lambda: self.log.read_text().count(path) >= times)

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.wait()


@pytest.fixture
def proxy(request, bare_fleet):
    proxy = Proxy(bare_fleet, getattr(request, "param", "default nginx"))
    yield proxy
    proxy.stop()


@pytest.fixture
def background():
    executor = ThreadPoolExecutor()
    yield executor.submit
    executor.shutdown(wait=False)


def restart_scheduler(fleet):
    fleet.scheduler.kill()
    fleet.scheduler.wait()
    fleet.start_scheduler()


def half_done_job(fleet):
    """A job whose second item waits for the file `go`. Returns when the first is done."""
    command = f"[ {{}} = 0 ] || until [ -e {fleet.folder}/go ]; do sleep 0.02; done; seq 20000"
    job = fleet.client.create_job("command", command=command, range={"end": 2}, max_chunk_items=1)
    wait_until(lambda: job.status()["items_done"])
    return job


def until_saving(folder):
    wait_until(lambda: any(path.stat().st_size for path in folder.glob("*.partial")))
    assert not (folder / "saved").exists()


@pytest.mark.parametrize("proxy", SITES, indirect=True)
def test_a_maps_results_are_whole_after_a_restart_in_their_middle(bare_fleet, proxy):
    bare_fleet.start_worker()
    job = proxy.client().submit_map(lambda n: bytes([n]) * (LARGE_BYTES // 20), range(20))
    job.wait()
    results = job.results()
    first = next(results)
    restart_scheduler(bare_fleet)
    assert [result[0] for result in (first, *results)] == list(range(20))


def test_followed_output_is_whole_after_a_restart(bare_fleet, proxy, background):
    bare_fleet.start_worker()
    job = proxy.client(AsyncClient).job(half_done_job(bare_fleet).job_id)
    saving = background(asyncio.run, job.save(bare_fleet.folder / "saved", follow="true"))
    until_saving(bare_fleet.folder)
    restart_scheduler(bare_fleet)
    (bare_fleet.folder / "go").touch()
    saving.result(60)
    assert (bare_fleet.folder / "saved").read_text().split() == 2 * [str(n) for n in range(1, 20001)]


def test_a_download_whose_token_is_rotated_raises_and_leaves_no_file(bare_fleet, proxy, background):
    bare_fleet.start_worker()
    job = proxy.client().job(half_done_job(bare_fleet).job_id)
    saving = background(job.save, bare_fleet.folder / "saved", follow="true")
    until_saving(bare_fleet.folder)
    bare_fleet.client._transport.json("POST", "/api/users/admin/rotate_token")
    with pytest.raises(ApiError, match="revoked"):
        saving.result(60)
    assert not (bare_fleet.folder / "saved").exists()
    assert not list(bare_fleet.folder.glob("*.partial"))


@pytest.mark.parametrize(
    "reply",
    [
        "return 404;",
        "return 401;",
        "return 302 /login;",
        "default_type text/html; return 200 '<html>';",
        "add_header X-Request-Id 1; default_type text/plain; return 200 'Back soon';",
        "default_type application/json; return 200 '{}';",
    ],
)
def test_a_proxys_own_reply_is_temporary_and_never_means_no_such_job(bare_fleet, proxy, background, reply):
    job_id = bare_fleet.client.create_job("pi", points=1).job_id
    proxy.restart(reply)
    with pytest.raises(Unreachable, match="a proxy refused"):
        proxy.client(patience=0).job(job_id).exists()
    exists = background(proxy.client().job(job_id).exists)
    proxy.until_asked(job_id, 3)
    proxy.restart()
    assert exists.result(60)


def test_a_429_is_sent_again_no_sooner_than_it_asks(proxy, background):
    proxy.restart("add_header Retry-After 2 always; return 429;")
    began = time.monotonic()
    created = background(proxy.client().create_job, "pi", points=1)
    proxy.until_asked("POST /api/jobs", 2)
    assert time.monotonic() - began >= 2
    proxy.restart()
    assert created.result(60).exists()


def test_an_upload_goes_in_pieces_that_fit_a_proxys_limit(proxy, tmp_path):
    (tmp_path / "large").write_bytes(os.urandom(5_000_000))
    upload_id = proxy.client().upload(tmp_path / "large")
    assert " 413 " in proxy.log.read_text()
    assert upload_id == proxy.fleet.client.upload(tmp_path / "large")


def test_a_body_that_can_never_pass_a_proxy_is_blamed_on_the_proxy(proxy, tmp_path):
    proxy.restart("client_max_body_size 1k;")
    (tmp_path / "large").write_bytes(bytes(1_000_000))
    with pytest.raises(ApiError, match=r"a proxy refused.*limit on a request's body"):
        proxy.client(patience=1).upload(tmp_path / "large")
