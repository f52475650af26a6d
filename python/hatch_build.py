"""Puts the three programs in the wheel, if `PACELINE_BINARIES` names the folder that holds them."""

import os
import sysconfig
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class BundlePrograms(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if folder := os.environ.get("PACELINE_BINARIES"):
            programs = ("paceline", "scheduler", "worker")
            build_data["shared_scripts"] = {os.path.join(folder, name): name for name in programs}
            build_data["tag"] = "py3-none-" + sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data["pure_python"] = False
