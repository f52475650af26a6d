"""A real Kubernetes API server with etcd and some controllers. There is no node, so no pod ever runs."""

import json
import os
import secrets
import subprocess
from pathlib import Path
from typing import Any

from conftest import free_address, wait_until

#: The controllers that turn workloads into pods.
CONTROLLERS = "deployment,replicaset,statefulset,serviceaccount"


def require_own_network() -> None:
    routes = Path("/proc/net/route").read_text().splitlines()[1:]
    assert not routes, "run this with `scripts/test kubernetes`, which gives it a network of its own"


class ControlPlane:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._processes: list[subprocess.Popen[bytes]] = []
        #: With these, kubectl reaches this server and no other.
        self.env = {"PATH": os.environ["PATH"], "HOME": str(folder), "KUBECONFIG": str(folder / "kubeconfig")}

    def start(self) -> None:
        etcd_url = self._start_etcd()
        self._start_api_server(etcd_url)
        self._start(
            "kube-controller-manager",
            f"--kubeconfig={self.env['KUBECONFIG']}",
            f"--controllers={CONTROLLERS}",
            "--leader-elect=false",
            "--secure-port=0",
        )

    def stop(self) -> None:
        for process in reversed(self._processes):
            process.kill()
            process.wait()

    def try_kubectl(self, *arguments: object, stdin: str = "") -> subprocess.CompletedProcess[str]:
        command = ["kubectl", *map(str, arguments)]
        return subprocess.run(command, env=self.env, input=stdin, capture_output=True, text=True, timeout=120)

    def kubectl(self, *arguments: object, stdin: str = "") -> str:
        ended = self.try_kubectl(*arguments, stdin=stdin)
        assert ended.returncode == 0, ended.stderr
        return ended.stdout

    def get(self, *what: str) -> Any:
        return json.loads(self.kubectl("get", *what, "--namespace=paceline", "--output=json"))

    def _start(self, *command: str) -> None:
        with (self._folder / f"{command[0]}.log").open("wb") as log:
            process = subprocess.Popen(command, cwd=self._folder, env=self.env, stdout=log, stderr=log)
        self._processes.append(process)

    def _start_etcd(self) -> str:
        url = f"http://{free_address()}"
        peer_url = f"http://{free_address()}"
        self._start(
            "etcd",
            "--data-dir=etcd",
            f"--listen-client-urls={url}",
            f"--advertise-client-urls={url}",
            f"--listen-peer-urls={peer_url}",
            f"--initial-advertise-peer-urls={peer_url}",
            f"--initial-cluster=default={peer_url}",
        )
        return url

    def _start_api_server(self, etcd_url: str) -> None:
        address = free_address()
        token = secrets.token_hex()
        (self._folder / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
        subprocess.run(["openssl", "genrsa", "-out", self._folder / "accounts.key", "2048"], check=True)
        self._write_kubeconfig(address, token)
        self._start(
            "kube-apiserver",
            f"--etcd-servers={etcd_url}",
            "--bind-address=127.0.0.1",
            f"--secure-port={address.partition(':')[2]}",
            # It would otherwise choose an address by itself. A loopback one needs the reconciler off.
            "--advertise-address=127.0.0.1",
            "--endpoint-reconciler-type=none",
            "--cert-dir=certs",
            "--token-auth-file=tokens.csv",
            "--authorization-mode=RBAC",
            "--service-cluster-ip-range=10.0.0.0/24",
            "--service-account-issuer=https://127.0.0.1",
            "--service-account-key-file=accounts.key",
            "--service-account-signing-key-file=accounts.key",
        )
        wait_until(self._is_ready)

    def _is_ready(self) -> bool:
        for process in self._processes:
            assert process.poll() is None, f"{process.args!r} has ended; its log is in {self._folder}"
        return self.try_kubectl("get", "--raw=/readyz").returncode == 0

    def _write_kubeconfig(self, address: str, token: str) -> None:
        authority = str(self._folder / "certs/apiserver.crt")
        cluster = {"server": f"https://{address}", "certificate-authority": authority}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "test", "user": {"token": token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
            "current-context": "test",
        }
        Path(self.env["KUBECONFIG"]).write_text(json.dumps(config))
