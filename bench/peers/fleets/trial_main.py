"""The first process in a trial's namespaces. `trial.py` starts it.

It writes a line when the cluster is ready, and waits for a line. It then writes the time, runs the work, and
writes a last line. Whenever its input closes it exits, and the kernel ends the rest of the cluster.
"""

import importlib
import os
import pickle
import sys
import threading
import time
import traceback
from pathlib import Path


def exit_when_input_closes() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def main() -> None:
    if os.getpid() != 1:
        raise RuntimeError("the peers must run in namespaces of their own; run against_peers.py instead")
    # The contenders print things of their own, which belong in the log and not among the replies.
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "w", buffering=1)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    trial, work = pickle.loads(Path(sys.argv[1]).read_bytes())
    contender = importlib.import_module(f"fleets.contenders.with_{trial.contender.name.lower()}")
    os.chdir(work.folder)
    with contender.started(trial, work) as run:
        print("ready", file=replies)
        if not sys.stdin.readline():
            os._exit(0)
        watcher = threading.Thread(target=exit_when_input_closes, daemon=True)
        watcher.start()
        print(time.monotonic(), file=replies)
        run()
        print("finished", file=replies)
        watcher.join()


if __name__ == "__main__":
    try:
        main()
    except BaseException:
        # An ordinary exit would wait for the cluster's threads and processes.
        traceback.print_exc()
        os._exit(1)
