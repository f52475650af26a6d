"""Maps a sleep over the costs in a file, on workers that each have a SPEED, and prints the seconds."""

import json
import os
import sys
import time
from pathlib import Path

import paceline


def work(cost: float) -> None:
    """A short sleep overshoots, so each makes up for the last one's excess."""
    state = vars(sys.modules["__main__"])
    state["owed"] = state.get("owed", 0) + cost / float(os.environ["SPEED"])
    if state["owed"] > 0.001:
        began = time.perf_counter()
        time.sleep(state["owed"])
        state["owed"] -= time.perf_counter() - began


if __name__ == "__main__":
    client, costs = paceline.Client(), json.loads(Path(sys.argv[1]).read_text())
    client.map(time.sleep, [0.3] * 16, progress=False)
    began = time.perf_counter()
    client.map(work, costs, progress=False)
    print(time.perf_counter() - began)
