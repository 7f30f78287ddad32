"""The fitted monitors' figures in docs/results.md, on simulated drives."""

from collections.abc import Iterator

import numpy as np

from atp.evaluation import LaneDrive
from atp.monitors import DrowsinessMonitor, ReactionMonitor
from atp.monitors.shared.monitor import NAMED_BANDS

Figures = Iterator[tuple[str, float]]
PAIRS, NULL_PAIRS, SECONDS, SFREQ = 5, 100, 2400, 100


def learned(unrelated: bool) -> Figures:
    """Means over both directions of each pair of sessions."""
    monitors = {"svm_all": DrowsinessMonitor(), "rbf": ReactionMonitor()}
    if not unrelated:
        monitors |= {f"{c}_all": DrowsinessMonitor(classifier=c) for c in ("lda", "knn")}
        for c in ("svm", "lda", "knn"):
            monitors[f"{c}_nhb"] = DrowsinessMonitor(classifier=c, montage="nhb")
        monitors |= {k: ReactionMonitor(kernel=k) for k in ("linear", "poly", "sigmoid")}
        monitors |= {b: ReactionMonitor(band=b) for b in (*NAMED_BANDS, "four")}
        monitors["log_first"] = ReactionMonitor(log_first=True)
    results: dict[str, list] = {name: [] for name in monitors}
    for pair in range(NULL_PAIRS if unrelated else PAIRS):
        seeds = (100 + 2 * pair, 101 + 2 * pair)
        drives = [LaneDrive(SECONDS, sfreq=SFREQ, seed=s, unrelated=unrelated) for s in seeds]
        for name, monitor in monitors.items():
            results[name] += monitor.validate([drive.recording() for drive in drives])
    for name, each in results.items():
        prefix = f"{'unrelated' if unrelated else 'related'}_{name}"
        for key in ("accuracy", "baseline_accuracy", "auc", "rmse", "baseline_rmse", "skill"):
            if hasattr(each[0], key):
                yield f"{prefix}_{key}", np.mean([getattr(result, key) for result in each])
        yield f"{prefix}_p_under_5_percent", sum((result.p_value or 1) < 0.05 for result in each)
        yield f"{prefix}_beats_baselines", sum(result.beats_baselines for result in each)


def measure() -> dict[str, float]:
    return {name: float(value) for part in (learned(False), learned(True)) for name, value in part}
