"""The figures of docs/monitors.md. Those of real EEG need ATP_DATA."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import atp
from atp.evaluation import LaneDrive
from atp.monitors import DrowsinessMonitor, LapseMonitor, ReactionMonitor, label_trials

Figures = Iterator[tuple[str, float]]
AVERAGES = {"default": {}, "one_5_s_average": {"smoothing": 5, "quick_smoothing": 5}}
PAIRS, NULL_PAIRS, SECONDS, SFREQ = 5, 100, 2400, 100


def alpha(folder: Path) -> Figures:
    """Eyes open for 60 s, then closed for 60 s. The baseline is not counted as eyes-open time."""
    seconds = np.arange(120) + 0.5
    for person in ("S002", "S003", "S004"):
        runs = [atp.read_recording(folder / f"{person}R0{n}.edf").crop(0, 60) for n in (1, 2)]
        joined = atp.Recording(np.hstack([run.data for run in runs]), 160, runs[0].channels)
        for name, settings in AVERAGES.items():
            monitor = LapseMonitor(baseline=30, **settings)
            monitor.run(joined)
            lapsed = sum((x.start < seconds) & (seconds < x.end) for x in monitor.lapses)
            yield f"alpha_{name}_{person}_open", lapsed[30:60].mean()
            yield f"alpha_{name}_{person}_closed", lapsed[60:].mean()
            yield f"alpha_{name}_{person}_delay", lapsed[60:].argmax()


def false_lapses() -> Figures:
    """Ten simulated drives in which alpha waxes and wanes, and drowsiness adds none."""
    drives = [LaneDrive(900, sfreq=SFREQ, seed=seed, strength=0).recording() for seed in range(10)]
    for name, settings in AVERAGES.items():
        states = [step.state for drive in drives for step in LapseMonitor(**settings).run(drive)]
        yield (
            f"alert_{name}_in_lapse",
            1 / (1 + states.count("monitoring") / states.count("assessing")),
        )


def closed_loop() -> Figures:
    for name, withhold in (("warned", 0), ("withheld", 1)):
        lapses, rts = [], []
        for seed in range(5):
            drive = LaneDrive(1200, sfreq=SFREQ, seed=seed)
            monitor = LapseMonitor(withhold=withhold).new_session(drive.channels, SFREQ)
            while not drive.finished:
                if any(step.warning for step in monitor.push(drive.advance(1)[0])):
                    drive.warn()
            lapses += [lapse for lapse in monitor.lapses if not lapse.open]
            trials = label_trials(drive.recording().events).trials
            rts += [trial.rt for trial in trials if trial.rt]
        yield f"loop_{name}_lapses", len(lapses)
        yield f"loop_{name}_median_seconds", np.median([x.end - x.start for x in lapses])
        yield f"loop_{name}_ended_in_time", np.mean([lapse.recovered for lapse in lapses])
        yield f"loop_{name}_mean_rt", np.mean(rts)


def learned(unrelated: bool) -> Figures:
    """Means over both directions of each pair of sessions."""
    monitors = {"svm_all": DrowsinessMonitor(), "rbf": ReactionMonitor()}
    if not unrelated:
        monitors |= {f"{c}_all": DrowsinessMonitor(classifier=c) for c in ("lda", "knn")}
        for c in ("svm", "lda", "knn"):
            monitors[f"{c}_nhb"] = DrowsinessMonitor(classifier=c, montage="nhb")
        monitors |= {k: ReactionMonitor(kernel=k) for k in ("linear", "poly", "sigmoid")}
    results: dict[str, list] = {name: [] for name in monitors}
    for pair in range(NULL_PAIRS if unrelated else PAIRS):
        seeds = (100 + 2 * pair, 101 + 2 * pair)
        drives = [LaneDrive(SECONDS, sfreq=SFREQ, seed=s, unrelated=unrelated) for s in seeds]
        for name, monitor in monitors.items():
            results[name] += monitor.validate([drive.recording() for drive in drives])
    for name, each in results.items():
        prefix = f"{'unrelated' if unrelated else 'related'}_{name}"
        for key in ("accuracy", "baseline_accuracy", "auc", "rmse", "baseline_rmse", "r_squared"):
            if hasattr(each[0], key):
                yield f"{prefix}_{key}", np.mean([getattr(result, key) for result in each])
        yield f"{prefix}_p_under_5_percent", sum(result.p_value < 0.05 for result in each)
        yield f"{prefix}_beats_baselines", sum(result.beats_baselines for result in each)


def measure() -> dict[str, float]:
    real = [alpha(Path(os.environ["ATP_DATA"], "alpha"))] if "ATP_DATA" in os.environ else []
    parts = [*real, false_lapses(), closed_loop(), learned(False), learned(True)]
    return {name: float(value) for part in parts for name, value in part}
