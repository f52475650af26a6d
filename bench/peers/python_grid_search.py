"""Times a scikit-learn grid search on two slots, by Paceline and by joblib's own backend, and prints JSON.

python python_grid_search.py MEGABYTES SCHEDULER_DATA_DIR
"""

import contextlib
import json
import os
import sys
import threading
import time
from collections.abc import Iterator

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV

import paceline

SLOTS = 2
FEATURES = 100
GRID = {"C": [1e-4, 1e-3, 1e-2, 0.1, 1.0]}


def search(features: np.ndarray, labels: np.ndarray) -> tuple[float, np.ndarray]:
    """Gives the seconds and the scores. The last fit would run here with either backend, so there is none."""
    grid = GridSearchCV(LogisticRegression(), GRID, cv=5, n_jobs=SLOTS, refit=False)
    began = time.perf_counter()
    grid.fit(features, labels)
    return time.perf_counter() - began, grid.cv_results_["mean_test_score"]


def bytes_in(folder: str) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                total += os.path.getsize(os.path.join(parent, name))
    return total


@contextlib.contextmanager
def sizes_of(folder: str) -> Iterator[list[int]]:
    """Measures a folder all the while, so that what is stored and soon deleted counts too."""
    sizes = [bytes_in(folder)]
    has_ended = threading.Event()

    def measure() -> None:
        while not has_ended.wait(0.25):
            sizes.append(bytes_in(folder))

    threading.Thread(target=measure, daemon=True).start()
    try:
        yield sizes
    finally:
        has_ended.set()
    sizes.append(bytes_in(folder))


def main() -> None:
    rows = int(float(sys.argv[1]) * 1e6) // (8 * FEATURES)
    random = np.random.default_rng(1)
    features = random.normal(size=(rows, FEATURES))
    labels = features @ random.normal(size=FEATURES) + random.normal(size=rows) > 0

    # A small search first starts each backend's processes, and has them import scikit-learn.
    search(features[:500], labels[:500])
    joblib_seconds, joblib_scores = search(features, labels)
    with paceline.Client() as client, client.joblib():
        search(features[:500], labels[:500])
        with sizes_of(sys.argv[2]) as sizes:
            seconds, scores = search(features, labels)
    np.testing.assert_allclose(scores, joblib_scores, atol=1e-4)
    print(json.dumps({"paceline": seconds, "joblib": joblib_seconds, "stored_bytes": max(sizes) - sizes[0]}))


if __name__ == "__main__":
    main()
