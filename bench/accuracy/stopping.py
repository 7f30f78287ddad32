"""The selection rules of preset `paper`, compared: the figures of docs/results.md."""

import os
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

import atp
from atp.evaluation import evaluate, simulate_drive
from bench.accuracy.drivers import TASK

RULES = list(product(("sparing", "paper"), ("overlapping", "one")))
# No rule was chosen on these.
SEEDS = range(100, 104)


def tasks() -> Iterator[tuple[str, atp.Recording, dict]]:
    for seed in SEEDS:
        yield "simulated", simulate_drive(1200, sfreq=130, seed=seed), {"target": "start"}
    if "ATP_DATA" in os.environ:
        paths = sorted(Path(os.environ["ATP_DATA"], "drowsy").rglob("*_eeg.edf"))
        for path in paths:
            person = path.name.partition("_")[0]
            (own,) = (p for p in paths if p != path and p.name.startswith(person))
            yield "drivers", atp.read_recording(path), TASK | {"train": atp.read_recording(own)}


def measure() -> dict[str, str]:
    found: dict[str, list[tuple[float, float, int]]] = {}
    for name, test, task in tasks():
        for stopping, leave_out in RULES:
            rule = {"preset": "paper", "stopping": stopping, "leave_out": leave_out}
            (result,) = evaluate(test, **task, **rule)
            figures = result.accuracy, result.matched_auc, len(result.features)
            found.setdefault(f"{name}, {stopping}, {leave_out}", []).append(figures)
    said = {"columns": "accuracy (its standard error), matched AUC, features (fewest-most)"}
    for name, rows in found.items():
        accuracy, auc, count = np.array(rows, dtype=float).T
        said[name] = (
            f"{accuracy.mean():.3f} ({accuracy.std(ddof=1) / len(rows) ** 0.5:.3f}) "
            f"{auc.mean():.3f} {count.mean():.1f} ({count.min():.0f}-{count.max():.0f})"
        )
    return said
