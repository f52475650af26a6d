"""Python for Windows, under Wine, as the client of a fleet on Linux. `scripts/test wine` runs this file."""

import os
import subprocess
from collections.abc import Iterator
from pathlib import Path

import pytest
from conftest import ROOT, Fleet
from windows_cases import OnWindows, Run, runner


@pytest.fixture(scope="module")
def wine_variables(tmp_path_factory: pytest.TempPathFactory) -> Iterator[dict[str, str]]:
    """Wine gets a new Windows folder. Its drive Z: is this machine's root."""
    variables = {
        "WINEPREFIX": str(tmp_path_factory.mktemp("wine")),
        "WINEDEBUG": "-all",
        # Wine would otherwise offer to download a .NET and a browser.
        "WINEDLLOVERRIDES": "mscoree,mshtml,winemenubuilder.exe=",
        "WINEPATH": f"Z:{os.environ['PACELINE_WINDOWS_PYTHON']}/Library/bin",
        "PYTHONPATH": f"Z:{ROOT}/python/src",
        "LC_ALL": "C.UTF-8",
    }
    env = {**os.environ, **variables}
    # Wine's own services then start once, and hold no test's output open.
    subprocess.run(["wineserver", "--persistent"], env=env, check=True)
    try:
        subprocess.run(["wine", "wineboot", "--init"], env=env, check=True, timeout=300)
        yield variables
    finally:
        subprocess.run(["wineserver", "--kill"], env=env, check=True)


class TestUnderWine(OnWindows):
    @pytest.fixture
    def run(self, fleet: Fleet, tmp_path: Path, wine_variables: dict[str, str]) -> Run:
        python = f"{os.environ['PACELINE_WINDOWS_PYTHON']}/python.exe"
        return runner(["wine", python], tmp_path, fleet.env | wine_variables)

    def test_this_is_python_for_windows(self, run: Run) -> None:
        run("""
            assert os.name == "nt" and type(Path()).__name__ == "WindowsPath"
            assert isinstance(asyncio.new_event_loop(), asyncio.ProactorEventLoop)
        """)
