"""Floating selection of 8 of 84 features from 400 rows, beside mlxtend on one core."""

import statistics

import numpy as np
from mlxtend.feature_selection import SequentialFeatureSelector
from sklearn.neighbors import KNeighborsClassifier
from threadpoolctl import threadpool_limits

from atp.selection import floating_search
from bench.speed.timing import seconds

ROWS, COLUMNS, CHOSEN, INFORMATIVE = 400, 84, 8, 12


def measure() -> dict[str, float]:
    """Processor seconds for each, warm. ATP leaves one row out; mlxtend uses 5 folds."""
    rng = np.random.default_rng(0)
    labels = np.arange(ROWS) % 2
    matrix = rng.standard_normal((ROWS, COLUMNS))
    matrix[:, rng.choice(COLUMNS, INFORMATIVE, replace=False)] += 0.6 * labels[:, None]
    matrix = (matrix - matrix.mean(axis=0)) / matrix.std(axis=0)

    def ours() -> object:
        return floating_search(matrix, labels, min_features=CHOSEN, max_features=CHOSEN)

    def peer(size: int) -> object:
        neighbour = KNeighborsClassifier(n_neighbors=1)
        return SequentialFeatureSelector(neighbour, size, floating=True, cv=5).fit(matrix, labels)

    with threadpool_limits(1):
        ours()
        peer(1)
        atp_seconds = statistics.median(seconds(ours) for _ in range(21))
        mlxtend_seconds = seconds(lambda: peer(CHOSEN))
    return {
        "atp_seconds": atp_seconds,
        "mlxtend_seconds": mlxtend_seconds,
        "ratio": mlxtend_seconds / atp_seconds,
    }
