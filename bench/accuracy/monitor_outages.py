"""What a lost channel or another rate costs the fitted monitors, on simulated lane drives."""

from collections import defaultdict
from typing import Any

import numpy as np

import atp
from atp.evaluation import LaneDrive
from atp.monitors import DrowsinessMonitor, LapseMonitor, ReactionMonitor, label_trials

PAIRS, SECONDS, SFREQ, OTHER_SFREQ, FAILS_AT = 5, 2400, 100, 256, 300
LOSSES = {"none": [], "O1_O2": ["O1", "O2"], "F7_A1": ["F7", "A1"], "Fp1_Fp2": ["Fp1", "Fp2"]}


def variants(drive: atp.Recording) -> dict[str, atp.Recording]:
    """Each pair of channels goes flat for good, or is not in the recording at all."""
    made = {}
    for name, lost in LOSSES.items():
        is_lost, data = np.isin(drive.channels, lost), drive.data.copy()
        data[is_lost, FAILS_AT * SFREQ :] = 0
        made[f"flat_{name}"] = atp.Recording(data, SFREQ, drive.channels, drive.events)
        if lost:
            rest = [each for each in drive.channels if each not in lost]
            made[f"missing_{name}"] = atp.Recording(data[~is_lost], SFREQ, rest, drive.events)
    return made


def scored(monitor: Any, recording: atp.Recording) -> dict[str, float]:
    """Each trial takes the last output before its drift."""
    outputs = monitor.run(recording)
    trials = [t for t in label_trials(recording.events).trials if t.rt and t.onset > FAILS_AT]
    latest = np.searchsorted([each.time for each in outputs], [t.onset for t in trials], "right")
    pairs = [(trial, outputs[at - 1]) for trial, at in zip(trials, latest, strict=True)]
    if isinstance(monitor, ReactionMonitor):
        return {"rmse": np.sqrt(np.mean([(trial.rt - each.rt) ** 2 for trial, each in pairs]))}
    right = [
        (each.state == "assessing" if isinstance(monitor, LapseMonitor) else each.drowsy)
        == (trial.label == "drowsy")
        for trial, each in pairs
        if trial.label in ("alert", "drowsy")
    ]
    return {"accuracy": np.mean(right)}


def measure() -> dict[str, float]:
    figures = defaultdict(list)
    for seed in range(100, 100 + 2 * PAIRS, 2):
        training, test = (
            LaneDrive(SECONDS, sfreq=SFREQ, seed=seed + n).recording() for n in (0, 1)
        )
        monitors = {
            "lapse": LapseMonitor(),
            "drowsiness_all": DrowsinessMonitor().fit(training),
            "drowsiness_nhb": DrowsinessMonitor(montage="nhb").fit(training),
            "reaction": ReactionMonitor().fit(training),
        }
        faster = LaneDrive(SECONDS, sfreq=OTHER_SFREQ, seed=seed + 1).recording()
        for case, recording in (variants(test) | {"other_rate": faster}).items():
            for name, monitor in monitors.items():
                for key, value in scored(monitor, recording).items():
                    figures[f"{name}_{case}_{key}"].append(value)
    return {name: float(np.mean(values)) for name, values in sorted(figures.items())}
