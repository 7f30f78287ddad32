"""Simulated changes in one rhythm, beside regularised CSP told the band, and the true filter.

Every method is frozen after its fit, and gets the same matched test. That favours short windows, so
the peers take the log power of the last step, and of the last half second. Their plain AUC, for
the half second that ends at the event, is given too.
"""

import numpy as np
from scipy.linalg import eigh
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score

import atp
from atp.core.spans import merged, spans_of
from atp.evaluation import evaluate
from atp.evaluation.statistics.matched import matched_test
from bench.accuracy.rhythm_tasks import CHANGE_SECONDS, MIN_SPAN, SFREQ, Task, passed, simulate

TASKS = {
    "strongest beta falls": Task(),
    "on the simulator's head": Task(head=True),
    "weak": Task(strength=0.3, gain=0.7),
    "weak, on the head": Task(head=True, strength=0.15, gain=0.7),
    "one of five": Task(rivals=4, strength=0.5),
    "focal, rises": Task(seen_by=0.05, strength=0.5, gain=1.3),
    "alpha, one of three, waxing": Task("alpha", 0.65, rivals=2, strength=0.7, waxing=0.3),
    "weak alpha rises, on the head": Task("alpha", 1.5, head=True, strength=0.3, waxing=0.3),
    "broad theta rises": Task("theta", 1.5, seen_by=1),
    "20 events": Task(events=20, gain=0.7),
    "200 events, one of seven": Task(events=200, rivals=6, strength=0.3, gain=1.2),
    "2 channels": Task(channels=2),
    "8 channels, on the head": Task(channels=8, head=True, strength=1),
    "256 channels": Task(channels=256),
}
# No method was chosen on these.
SEEDS = range(100, 104)
_SETTINGS = {"target": "start", "horizon": 0.4, "min_span": MIN_SPAN}
_SHRINKAGE, _WINDOW, _STEP = 0.5, round(CHANGE_SECONDS * SFREQ), SFREQ // 10


def csp_filters(signal: np.ndarray, onsets: np.ndarray) -> np.ndarray:
    """The two at the ends of the spectrum, with both classes' covariances shrunk."""
    before = np.cov(np.hstack([signal[:, at - _WINDOW : at] for at in onsets]))
    usual = np.cov(signal[:, : onsets[-1]])
    ridge = _SHRINKAGE * usual.diagonal().mean() * np.eye(len(usual))
    return eigh(before - usual, (1 - _SHRINKAGE) * usual + ridge)[1][:, [0, -1]].T


def peer(recording: atp.Recording, split: float, outputs: np.ndarray) -> list[float]:
    """Both matched AUCs and the plain AUC of a discriminant on the `outputs`' log powers."""
    sums = np.cumsum(outputs**2, axis=1).T
    onsets = np.array([round(event.onset * SFREQ) for event in recording.events]) - 1
    ends = np.arange(_WINDOW + _STEP - 1, len(sums), _STEP)
    quiet = ends[np.abs(ends[:, None] - onsets).min(axis=1) > _WINDOW]
    at, pre = np.append(onsets, quiet), np.arange(len(onsets) + len(quiet)) < len(onsets)
    rows, taught = np.log(sums[at] - sums[at - _WINDOW]), at < split * SFREQ
    score = LinearDiscriminantAnalysis().fit(rows[taught], pre[taught]).decision_function
    spans = spans_of(merged(recording.events), "start", recording.duration)
    times, horizon, aucs = (ends + 1) / SFREQ, _SETTINGS["horizon"], []
    for window in (_STEP, _WINDOW):
        # With the floor that `default` has, so that near silence cannot dominate a short window.
        power = (sums[ends] - sums[ends - window]) / window
        floor = 0.5 * power[times < split].mean(axis=0) * (window == _STEP)
        scores = score(np.log(power + floor))
        aucs.append(matched_test(times, scores, spans, horizon, MIN_SPAN, split).auc)
    return [*aucs, roc_auc_score(pre[~taught], score(rows[~taught]))]


def figures(task: Task, seed: int) -> list[float]:
    recording, split, true_filter = simulate(task, seed)
    train, test = recording.crop(0, split), recording.crop(split, recording.duration)
    ours = [evaluate(test, train=train, frozen=True, recipe=n, **_SETTINGS)[0] for n in (3, 2)]
    signal = passed(recording.data, task.band)
    csp = csp_filters(signal, np.array([round(event.onset * SFREQ) for event in train.events]))
    peers = [peer(recording, split, filters @ signal) for filters in (csp, true_filter[None])]
    return [
        *(each.matched_auc for each in ours),
        *np.ravel(peers, "F"),
        *(r.accuracy for r in ours),
    ]


def measure() -> dict[str, str]:
    said = {
        "columns": "matched AUC of default, recipe 2, and of CSP and the true filter at 0.1 s "
        "and at 0.5 s; plain AUC of those two; accuracy of default, recipe 2"
    }
    for name, task in TASKS.items():
        # The first task is the one that is quoted, so it gets more seeds.
        seeds = range(SEEDS[0], SEEDS[0] + 12) if task == Task() else SEEDS
        means = np.mean([figures(task, seed) for seed in seeds], axis=0)
        said[name] = " ".join(f"{mean:.3f}" for mean in means)
    return said
