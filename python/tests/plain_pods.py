"""Runs a pod's command line as a plain process, with the image's defaults and a folder for each volume."""

import base64
import json
import os
import shlex
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from conftest import PROGRAMS, ROOT
from control_plane import ControlPlane


@dataclass
class Image:
    """What the last stage of the Containerfile says of how to run."""

    entrypoint: list[str] = field(default_factory=list)
    command: list[str] = field(default_factory=list)
    env: dict[str, str] = field(default_factory=dict)
    folder: str = "/"
    user: str = "0"

    @classmethod
    def read(cls) -> "Image":
        image = cls()
        last_stage = (ROOT / "Containerfile").read_text().rpartition("\nFROM ")[2]
        for line in last_stage.splitlines():
            instruction, _, text = line.partition(" ")
            match instruction:
                case "ENTRYPOINT":
                    image.entrypoint = json.loads(text)
                case "CMD":
                    image.command = json.loads(text)
                case "ENV":
                    image.env.update(pair.split("=", 1) for pair in shlex.split(text))
                case "WORKDIR":
                    image.folder = text
                case "USER":
                    image.user = text
        return image


class PlainPod:
    def __init__(self, pod: dict[str, Any], root: Path, cluster: ControlPlane) -> None:
        """`pod` is as the API server has stored it. `root` stands for the root of the container's files."""
        self.root = root
        self.spec = pod["spec"]
        [self.container] = self.spec["containers"]
        self._image = Image.read()
        self._process: subprocess.Popen[bytes] | None = None
        self._mount_volumes(cluster)

    def start(self, arguments: list[str] | None = None) -> None:
        """`arguments` take the place of the pod's."""
        assert "command" not in self.container
        words = self._image.entrypoint + [self._local(word) for word in arguments or self.container["args"]]
        folder = Path(self._local(self._image.folder))
        folder.mkdir(parents=True, exist_ok=True)
        with (self.root / "log").open("ab") as log:
            self._process = subprocess.Popen(words, cwd=folder, env=self._env(), stdout=log, stderr=log)

    def stop(self) -> int | None:
        """As a kubelet does it. Gives the exit code, and raises if the grace period is too short."""
        if self._process is None:
            return None
        self._process.terminate()
        return self._process.wait(self.spec["terminationGracePeriodSeconds"])

    def log(self) -> str:
        return (self.root / "log").read_text()

    def exec(self, *command: str) -> str:
        """As `kubectl exec`."""
        words = [self._local(word) for word in command]
        return subprocess.check_output(words, env=self._env(), text=True, timeout=120)

    def files_outside_volumes(self) -> list[Path]:
        """A container whose root is read-only could not have written these."""
        volumes = [self._local(mount["mountPath"]) for mount in self.container["volumeMounts"]]
        files = [path for path in self.root.rglob("*") if path.is_file() and path != self.root / "log"]
        return [path for path in files if not any(map(path.is_relative_to, volumes))]

    def _mount_volumes(self, cluster: ControlPlane) -> None:
        volumes = {volume["name"]: volume for volume in self.spec["volumes"]}
        for mount in self.container["volumeMounts"]:
            folder = Path(self._local(mount["mountPath"]))
            folder.mkdir(parents=True)
            if secret := volumes[mount["name"]].get("secret"):
                for key, value in cluster.get("secret", secret["secretName"])["data"].items():
                    (folder / key).write_bytes(base64.b64decode(value))

    def _env(self) -> dict[str, str]:
        variables = {"HOME": "/home/paceline", "TMPDIR": "/tmp", **self._image.env}
        for variable in self.container.get("env", []):
            variables[variable["name"]] = self._value_of(variable)
        variables = {name: self._local(value) for name, value in variables.items()}
        folders = [str(PROGRAMS), os.path.dirname(sys.executable), os.environ["PATH"]]
        # tini is not process 1 here, so it has to ask for the orphans.
        return {**variables, "PATH": os.pathsep.join(folders), "TINI_SUBREAPER": "1"}

    def _value_of(self, variable: dict[str, Any]) -> str:
        if "value" in variable:
            return str(variable["value"])
        kind, name = variable["valueFrom"]["resourceFieldRef"]["resource"].split(".")
        return str(self.container["resources"][kind][name])

    def _local(self, word: str) -> str:
        """Moves a path below `root`, and points the Service's name at this machine."""
        if word.startswith("/"):
            return f"{self.root}{word}"
        return word.replace("=/", f"={self.root}/").replace("=https://paceline:", "=https://127.0.0.1:")
