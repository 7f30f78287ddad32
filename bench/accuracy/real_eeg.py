"""The figures of docs/results.md, from the public recordings under ATP_DATA."""

import os
from pathlib import Path
from typing import Any

import numpy as np

import atp
from atp.evaluation import Result, evaluate

# Each task's recording, event table and settings.
TASKS: dict[str, tuple[str, str | None, dict[str, Any]]] = {
    "foot markers": ("foot_raw.fif", "foot_markers.csv", {"target": "start"}),
    "foot EMG onsets": ("foot_raw.fif", "foot_emg_onsets.csv", {"target": "start"}),
    "keys": ("keys_raw.fif", None, {"target": "start", "min_span": 1}),
    "blinks": ("blinks_raw.fif", None, {"min_span": 0.3, "horizon": 0.15}),
    "cued": ("cued.edf", None, {"target": "start", "label": "T1,T2", "min_span": 2}),
}
METHODS: dict[str, dict[str, Any]] = {
    "default": {},
    "paper": {"preset": "paper"},
    "with clock": {"with_clock": True},
}


def described(result: Result) -> str:
    low, high = result.accuracy_interval or (np.nan, np.nan)
    clock_low, clock_high = result.clock_interval or (np.nan, np.nan)
    return (
        f"{result.accuracy:.3f} ({low:.2f}-{high:.2f}), p {result.p_value:.3f}; clock "
        f"{result.clock_accuracy:.3f} ({clock_low:.2f}-{clock_high:.2f}); {result.events} events, "
        f"sens. {result.sensitivity:.2f}, spec. {result.specificity:.2f}, "
        f"{result.false_alarms_per_hour:.0f} false alarms/h; matched {result.matched_auc}, "
        f"p {result.matched_p}; rise {result.rise_auc}, p {result.rise_p}; {result.finding}, "
        f"mark lag {result.mark_lag}"
    )


def random_events(real: atp.Recording, preset: str) -> str:
    results = []
    for seed in range(200):
        onsets = np.cumsum(3 + np.random.default_rng(seed).exponential(6, 200))
        events = [atp.Event(onset) for onset in onsets[onsets < real.duration]]
        recording = atp.Recording(real.data, real.sfreq, real.channels, events)
        results += evaluate(recording, preset=preset, target="start", seed=seed)
    accuracy = np.mean([each.accuracy for each in results])
    chance, matched = (
        sum((getattr(each, name) or 1) < 0.05 for each in results)
        for name in ("p_value", "matched_p")
    )
    return f"{accuracy:.3f}; of {len(results)}, p < 0.05 in {chance} and matched p in {matched}"


def measure() -> dict[str, str]:
    if "ATP_DATA" not in os.environ:
        return {"skipped": "set ATP_DATA to the folder of public recordings"}
    folder, figures = Path(os.environ["ATP_DATA"], "events"), {}
    for task, (file, events, settings) in TASKS.items():
        recording = atp.read_recording(folder / file, events and folder / events)
        for method, more in METHODS.items():
            for result in evaluate(recording, **settings, **more):
                figures[f"{task}, {result.target}, {method}"] = described(result)
    for file in sorted(folder.parent.glob("gaze/sub-*/*/eeg/*.edf")):
        figures[f"gaze, {file.stem}"] = described(evaluate(atp.read_recording(file))[0])
    foot = atp.read_recording(folder / "foot_raw.fif")
    return figures | {f"random events, {p}": random_events(foot, p) for p in ("default", "paper")}
