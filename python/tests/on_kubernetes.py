"""The Containerfile and scripts/deploy/kubernetes. `scripts/test kubernetes` runs this file.

A real API server judges the manifests, and its controllers make their pods. Each pod's command line then
runs as a plain process. `NOT_CHECKED` says what that leaves out.
"""

import base64
import http.client
import json
import re
import shutil
import socket
import ssl
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

import pytest
import yaml
from conftest import ROOT, wait_until, write
from control_plane import ControlPlane, require_own_network
from plain_pods import Image, PlainPod

from paceline import Client

MANIFESTS = ROOT / "scripts/deploy/kubernetes"
STRICT_APPLY = ("apply", "--validate=strict", "--warnings-as-errors")
NOT_CHECKED = """
Not checked: no image was built, and no pod was run, so neither were volumes, limits or the cluster's DNS.
KEDA and prometheus-adapter were not run, and keda.yaml was not checked against KEDA's schema.
"""


def documents(name: str) -> list[Any]:
    return list(yaml.safe_load_all((MANIFESTS / name).read_text()))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory: pytest.TempPathFactory, pytestconfig: pytest.Config) -> Iterator[ControlPlane]:
    """A control plane to which the manifests have been applied."""
    require_own_network()
    cluster = ControlPlane(tmp_path_factory.mktemp("cluster"))
    try:
        cluster.start()
        cluster.kubectl(*STRICT_APPLY, "--kustomize", MANIFESTS)
        yield cluster
    finally:
        cluster.stop()
    with pytestconfig.pluginmanager.getplugin("capturemanager").global_and_fixture_disabled():
        print(NOT_CHECKED)


def pod_of(cluster: ControlPlane, component: str) -> Any:
    selector = f"--selector=app.kubernetes.io/component={component}"
    return wait_until(lambda: cluster.get("pods", selector)["items"])[0]


def get(url: str, context: ssl.SSLContext, token: str | None = None) -> bytes:
    """Asks this machine, whatever the URL's host is. The certificate has to be for that host."""
    parts = urlsplit(url)
    connection = http.client.HTTPConnection(parts.netloc)
    plain = socket.create_connection(("127.0.0.1", parts.port or 443), timeout=60)
    with context.wrap_socket(plain, server_hostname=parts.hostname) as connection.sock:
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        connection.request("GET", f"{parts.path}?{parts.query}".rstrip("?"), headers=headers)
        reply = connection.getresponse()
        body = reply.read()
    assert reply.status == 200, body
    return body


def port_named(pod: PlainPod, name: str) -> int:
    [number] = [port["containerPort"] for port in pod.container["ports"] if port["name"] == name]
    return int(number)


def passes(pod: PlainPod, probe_name: str) -> bool:
    """As a kubelet does, this sends no token and verifies no certificate."""
    probe = pod.container[probe_name]["httpGet"]
    assert probe["scheme"] == "HTTPS"
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    try:
        get(f"https://127.0.0.1:{port_named(pod, probe['port'])}{probe['path']}", context)
    except (ConnectionError, AssertionError):
        return False
    return True


def make_secrets(
    cluster: ControlPlane, scheduler: PlainPod, folder: Path
) -> subprocess.CompletedProcess[str]:
    """`kubectl exec` needs a kubelet, so a stand-in reads the file. The real kubectl does all else."""
    expected = "--namespace paceline exec scheduler-0 --container scheduler -- cat"
    stand_in = f"""#!/bin/sh
        case "$*" in
        "{expected} "*) exec cat "{scheduler.root}$9" ;;
        *) exec {shutil.which("kubectl")} "$@" ;;
        esac
    """
    write(folder / "kubectl", stand_in).chmod(0o755)
    env = {**cluster.env, "PATH": f"{folder}:{cluster.env['PATH']}"}
    return subprocess.run([MANIFESTS / "make-secrets"], env=env, capture_output=True, text=True, timeout=120)


@pytest.fixture
def scheduler(cluster: ControlPlane, tmp_path: Path) -> Iterator[PlainPod]:
    """A scheduler that is ready, and whose token is in the Secret."""
    pod = PlainPod(
        cluster.get("pod", pod_of(cluster, "scheduler")["metadata"]["name"]), tmp_path / "s", cluster
    )
    pod.start()
    try:
        wait_until(lambda: passes(pod, "readinessProbe"))
        made = make_secrets(cluster, pod, tmp_path / "bin")
        assert made.returncode == 0, made.stderr
        assert made.stdout in (ROOT / "docs/kubernetes.md").read_text()
        yield pod
    finally:
        pod.stop()


@pytest.fixture
def client(scheduler: PlainPod) -> Iterator[Client]:
    with Client("127.0.0.1:8443", scheduler.exec("cat", "/var/lib/paceline/data/admin.token")) as client:
        yield client


@pytest.fixture
def worker(cluster: ControlPlane, scheduler: PlainPod, tmp_path: Path) -> Iterator[PlainPod]:
    """A worker that has not been started."""
    pod = PlainPod(pod_of(cluster, "worker"), tmp_path / "w", cluster)
    yield pod
    pod.stop()


def test_the_pods_are_admitted_at_the_restricted_level(cluster: ControlPlane) -> None:
    labels = cluster.get("namespace", "paceline")["metadata"]["labels"]
    assert labels["pod-security.kubernetes.io/enforce"] == "restricted"
    for component in ("scheduler", "worker"):
        pod = pod_of(cluster, component)
        assert pod["status"]["phase"] == "Pending"
        assert pod["spec"]["enableServiceLinks"] is False
        assert Image.read().user == "{runAsUser}:{runAsGroup}".format(**pod["spec"]["securityContext"])
    assert cluster.get("persistentvolumeclaim", "data-scheduler-0")


def test_a_pod_that_may_gain_privileges_is_refused(cluster: ControlPlane) -> None:
    spec = pod_of(cluster, "worker")["spec"]
    pod = {
        "apiVersion": "v1",
        "kind": "Pod",
        "metadata": {"name": "a", "namespace": "paceline"},
        "spec": spec,
    }
    create = ("create", "--dry-run=server", "--filename=-")
    cluster.kubectl(*create, stdin=json.dumps(pod))
    spec["containers"][0]["securityContext"]["allowPrivilegeEscalation"] = True
    assert 'violates PodSecurity "restricted' in cluster.try_kubectl(*create, stdin=json.dumps(pod)).stderr


@pytest.mark.parametrize(
    ("file", "right", "wrong", "complaint"),
    [
        ("worker.yaml", "enableServiceLinks", "enableServiceLink", "unknown field"),
        ("worker.yaml", "drop: [ALL]", "drop: []", "would violate PodSecurity"),
        ("scheduler.yaml", "scheme: HTTPS", "scheme: TLS", "Unsupported value"),
        ("autoscaling/hpa.yaml", "minReplicas: 1", "minReplicas: 21", "maxReplicas"),
    ],
)
def test_a_mistake_in_a_manifest_fails_the_check(
    cluster: ControlPlane, file: str, right: str, wrong: str, complaint: str
) -> None:
    text = (MANIFESTS / file).read_text()
    check = (*STRICT_APPLY, "--dry-run=server", "--filename=-")
    cluster.kubectl(*check, stdin=text)
    refused = cluster.try_kubectl(*check, stdin=text.replace(right, wrong))
    assert refused.returncode != 0
    assert complaint in refused.stderr


def test_the_service_leads_the_workers_to_the_scheduler(
    cluster: ControlPlane, scheduler: PlainPod, worker: PlainPod
) -> None:
    service = cluster.get("service", "paceline")["spec"]
    selector = ",".join(f"{name}={value}" for name, value in service["selector"].items())
    selected = cluster.get("pods", f"--selector={selector}")["items"]
    assert [pod["metadata"]["name"] for pod in selected] == ["scheduler-0"]
    [port] = service["ports"]
    assert port["port"] == port_named(scheduler, port["targetPort"])
    assert f"--scheduler=https://paceline:{port['port']}" in worker.container["args"]


def test_the_scheduler_passes_its_probes_and_keeps_its_jobs_on_its_volume(
    scheduler: PlainPod, client: Client
) -> None:
    assert passes(scheduler, "startupProbe")
    assert passes(scheduler, "livenessProbe")
    job = client.create_job("pi", points=1000)
    assert scheduler.stop() == 0
    assert not passes(scheduler, "livenessProbe")

    # The image's own command line finds the same data.
    scheduler.start(Image.read().command)
    wait_until(lambda: passes(scheduler, "readinessProbe"))
    assert job.job_id in scheduler.exec("paceline", "jobs", "--json")
    assert scheduler.files_outside_volumes() == []
    assert not re.search("paceline_[0-9a-f]{64}", scheduler.log())


def test_a_worker_joins_with_the_secret_and_has_a_slot_for_each_core_of_its_limit(
    client: Client, worker: PlainPod
) -> None:
    worker.start()
    [joined] = wait_until(client.workers)
    assert str(joined["slots"]) == worker.container["resources"]["limits"]["cpu"]
    assert client.map(abs, [-1]) == [1]
    job = client.create_job("command", command="echo {} > here; cat here", items=["a"])
    job.result()
    assert job.output() == b"a\n"
    assert worker.files_outside_volumes() == []


def test_a_worker_that_is_stopped_hands_its_item_back(
    client: Client, worker: PlainPod, tmp_path: Path
) -> None:
    # The first attempt ignores SIGTERM and never ends. A failed attempt would fail the job.
    command = "if [ ! -e {} ]; then trap '' TERM; touch {}; sleep 600; fi"
    job = client.create_job("command", command=command, items=[tmp_path / "started"], max_retries=0)
    worker.start()
    wait_until((tmp_path / "started").exists)
    assert worker.stop() == 0
    assert client.stats()["slots"] == 0
    worker.start()
    assert job.wait(60)["status"] == "finished"


def test_no_secret_is_changed_if_the_token_cannot_be_read(
    cluster: ControlPlane, scheduler: PlainPod, tmp_path: Path
) -> None:
    before = cluster.get("secrets")
    (scheduler.root / "var/lib/paceline/data/worker.token").unlink()
    assert make_secrets(cluster, scheduler, tmp_path / "bin").returncode != 0
    assert cluster.get("secrets") == before


def submit_what_these_workers_cannot_run(client: Client) -> None:
    for needs in ({"labels": ["big"]}, {"resources": {"gpus": 1}}):
        client.create_job("command", command="true {}", range=range(100), **needs)


def submit_three_endless_items(client: Client, started: Path) -> None:
    started.mkdir()
    resources = [{"gpus": 1}, {"cpus": 1}]
    command = f"touch {started}/{{}}; sleep 600"
    client.create_job("command", command=command, range=range(3), resources=resources)


def test_kedas_request_gives_the_size_that_the_fleet_should_have(
    cluster: ControlPlane, client: Client, worker: PlainPod, tmp_path: Path
) -> None:
    scaled, authentication = documents("autoscaling/keda.yaml")
    [trigger] = scaled["spec"]["triggers"]
    settings = trigger["metadata"]
    assert trigger["authenticationRef"]["name"] == authentication["metadata"]["name"]
    assert cluster.get("deployment", scaled["spec"]["scaleTargetRef"]["name"])
    cores = worker.container["resources"]["limits"]["cpu"]
    assert parse_qs(urlsplit(settings["url"]).query)["cpus"] == [settings["targetValue"]] == [cores]

    for reference in authentication["spec"]["secretTargetRef"]:
        stored = cluster.get("secret", reference["name"])["data"][reference["key"]]
        write(tmp_path / reference["parameter"], base64.b64decode(stored))
    context = ssl.create_default_context(cafile=tmp_path / "ca")
    context.load_cert_chain(tmp_path / "cert", tmp_path / "key")

    def figure() -> Any:
        reply = get(settings["url"], context, (tmp_path / "token").read_text())
        return json.loads(reply)[settings["valueLocation"]]

    submit_what_these_workers_cannot_run(client)
    assert figure() == 0
    submit_three_endless_items(client, tmp_path / "started")
    wait_until(lambda: figure() > 0)
    worker.start()
    wait_until(lambda: len(list((tmp_path / "started").iterdir())) == 3)
    wait_until(lambda: figure() == 3)

    with pytest.raises(ssl.SSLCertVerificationError):
        get(settings["url"].replace("paceline.paceline", "paceline.other"), context)


def test_the_adapters_rule_gives_the_size_that_the_fleet_should_have(
    cluster: ControlPlane, scheduler: PlainPod, client: Client, worker: PlainPod, tmp_path: Path
) -> None:
    cluster.kubectl(*STRICT_APPLY, "--filename", MANIFESTS / "autoscaling/hpa.yaml")
    [metric] = cluster.get("horizontalpodautoscaler", "worker")["spec"]["metrics"]
    external = metric["external"]
    assert external["target"]["averageValue"] == worker.container["resources"]["limits"]["cpu"]
    [rule] = documents("autoscaling/prometheus-adapter.yaml")[0]["externalRules"]
    name = external["metric"]["name"]
    assert rule["seriesQuery"] == name
    matchers = ",".join(
        f'{key}="{value}"' for key, value in external["metric"]["selector"]["matchLabels"].items()
    )
    query = rule["metricsQuery"].replace("<<.Series>>", name).replace("<<.LabelMatchers>>", matchers)

    context = ssl.create_default_context(cafile=scheduler.root / "var/lib/paceline/data/certs/ca.pem")
    token = scheduler.exec("paceline", "user", "add", "prometheus").strip()

    def query_gives(expected: int) -> bool:
        """Prometheus' own tool works the query out, on what the scheduler exports now."""
        exported = get("https://paceline.paceline.svc:8443/metrics", context, token).decode()
        series = [
            {"series": f'{name}{{job="paceline",{labels}}}', "values": value}
            for labels, value in re.findall(rf"^{name}(?:{{(.*)}})? (\S+)$", exported, re.MULTILINE)
        ]
        case = {"expr": query, "eval_time": "0m", "exp_samples": [{"labels": "{}", "value": expected}]}
        test = {"interval": "1m", "input_series": series, "promql_expr_test": [case]}
        file = write(tmp_path / "query.yml", yaml.safe_dump({"tests": [test]}))
        return subprocess.run(["promtool", "test", "rules", file], timeout=60).returncode == 0

    assert query_gives(0)
    submit_what_these_workers_cannot_run(client)
    assert query_gives(0)
    submit_three_endless_items(client, tmp_path / "started")
    worker.start()
    wait_until(lambda: len(list((tmp_path / "started").iterdir())) == 3)
    wait_until(lambda: query_gives(3))
    assert not query_gives(0)
