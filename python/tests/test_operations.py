"""What an operator deploys, checked by the tools that will read it."""

import http.client
import re
import select
import ssl
import subprocess
from pathlib import Path

import pytest
from conftest import PROGRAMS, ROOT

DEPLOY = ROOT / "scripts/deploy"


def run(*command, **options):
    ran = subprocess.run(command, capture_output=True, text=True, **options)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout + ran.stderr


def connect(fleet):
    trust = ssl.create_default_context(cafile=fleet.folder / "data/certs/ca.pem")
    return http.client.HTTPSConnection(fleet.address, context=trust, timeout=60)


def test_the_metrics_and_the_alert_rules_pass_promtool(fleet):
    fleet.client.create_job("pi", points=1).wait()
    connection = connect(fleet)
    connection.request("GET", "/metrics", headers={"Authorization": f"Bearer {fleet.token}"})
    metrics = connection.getresponse().read().decode()
    assert run("promtool", "check", "metrics", input=metrics) == ""
    assert re.search(r'^paceline_items_total{task_type="pi"} \d+$', metrics, re.MULTILINE)
    run("promtool", "check", "config", "--syntax-only", DEPLOY / "prometheus.yml")
    run("promtool", "check", "rules", DEPLOY / "alerts.yml")
    run("promtool", "test", "rules", DEPLOY / "alerts.test.yml")
    for name in re.findall(r"paceline_\w+", (DEPLOY / "alerts.yml").read_text()):
        assert f"# TYPE {name} " in metrics


@pytest.mark.parametrize("name", ["paceline-scheduler.service", "paceline-worker.service"])
def test_a_unit_passes_systemd_analyze(name, tmp_path):
    (tmp_path / name).write_text((DEPLOY / name).read_text().replace("/usr/local/bin", str(PROGRAMS)))
    assert name not in run("systemd-analyze", "verify", tmp_path / name)


def test_the_slurm_script_takes_its_slots_from_the_job_and_leaves_when_idle(fleet, tmp_path):
    job = {
        "SLURMD_NODENAME": "node",
        "SLURM_JOB_ID": "7",
        "SLURM_CPUS_PER_TASK": "3",
        "TMPDIR": str(tmp_path),
    }
    variables = {**job, "PATH": f"{PROGRAMS}:/usr/bin:/bin", "PACELINE_IDLE_EXIT": "0.1"}
    said = run(
        DEPLOY / "worker.sbatch",
        "--scheduler",
        fleet.address,
        "--token-file",
        fleet.folder / "data/worker.token",
        env=variables,
    )
    assert "node-7 has joined with 3 slot(s)" in said


def test_no_request_from_the_openapi_document_gets_a_5xx_or_a_reply_that_departs_from_it(bare_fleet):
    bare_fleet.client.create_job("mandelbrot", resolution=8)
    ca_cert = bare_fleet.folder / "data/certs/ca.pem"
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    # Revoking its own token would end the run, and the stream of events never ends.
    left_out = "^(revoke_token|rotate_token|events)$"
    run(
        "schemathesis",
        "--config-file",
        Path(__file__).with_name("schemathesis.toml"),
        "run",
        f"https://{bare_fleet.address}/api/openapi.json",
        "--tls-verify",
        ca_cert,
        "--header",
        f"Authorization: Bearer {bare_fleet.token}",
        "--checks",
        checks,
        "--exclude-operation-id-regex",
        left_out,
        "--max-examples",
        "15",
        "--generation-deterministic",
        "--suppress-health-check",
        "all",
        cwd=bare_fleet.folder,
    )


def test_a_refusal_that_needs_no_body_leaves_the_connection_usable(fleet):
    connection = connect(fleet)

    def late_body():
        # Without a body to wait for, the scheduler would have answered and closed by now.
        select.select([connection.sock], [], [], 0.3)
        yield b"{}"

    connection.request("GET", "/healthz")
    connection.getresponse().read()
    for _ in range(2):
        connection.request("PUT", "/api/xcom/key", late_body(), {"Content-Length": "2"})
        reply = connection.getresponse()
        reply.read()
        assert reply.status == 401
