"""What faults of the signal cost on simulated drives, and what is found in real recordings."""

import logging
import os
from collections.abc import Callable, Iterator
from copy import deepcopy
from pathlib import Path

import numpy as np

import atp
from atp.core.montage import Montage
from atp.engine.options import Options
from atp.engine.streams import front_end_for
from atp.evaluation import evaluate, simulate_drive

SFREQ, ONSET = 128, 100
MONTAGES = {"8": ("FC3", "FC4", "C3", "C4", "P3", "P4", "O1", "O2"), "2": ("C3", "C4")}
# On a budget, `paper` catches nothing in these drives.
BUDGETS = {"default": {"max_false_alarms": 30}, "paper": {}}
MODES = ("learning", "frozen")
Fault = Callable[[np.ndarray, np.ndarray], np.ndarray]


def on_first(change: Fault) -> Fault:
    return lambda data, times: np.vstack([change(data, times), data[1:]])


def noise(size: float) -> Fault:
    return on_first(lambda x, t: x[0] + np.random.default_rng(0).normal(0, size, len(t)))


FAULTS: dict[str, Fault] = {
    "none": lambda x, t: x,
    "flat": on_first(lambda x, t: 0 * t),
    "noise 20": noise(20),
    "noise 35": noise(35),
    "noise 50": noise(50),
    "noise 200": noise(200),
    "hum 150": on_first(lambda x, t: x[0] + 150 * np.sin(2 * np.pi * 50 * t)),
    "drift 300": on_first(lambda x, t: x[0] + 300 * np.sin(2 * np.pi * 0.3 * t)),
    "bridge": on_first(lambda x, t: x[1]),
    "gain 2": lambda x, t: 2 * x,
    "gain 0.3": lambda x, t: 0.3 * x,
    "volts": lambda x, t: 1e-6 * x,
    "reference": lambda x, t: x - x.mean(axis=0),
    "swap": lambda x, t: x[[-1, *range(1, len(x) - 1), 0]],
}


def drive(seconds: float, seed: int, names: tuple[str, ...]) -> atp.Recording:
    whole = simulate_drive(seconds, sfreq=SFREQ, seed=seed, strength=0.6)
    data = whole.data[[whole.channels.index(name) for name in names]]
    return atp.Recording(data, SFREQ, names, whole.events)


def spoiled(recording: atp.Recording, fault: Fault) -> atp.Recording:
    data, first = recording.data.copy(), ONSET * SFREQ
    data[:, first:] = fault(data[:, first:], np.arange(first, data.shape[1]) / SFREQ)
    return atp.Recording(data, SFREQ, recording.channels, recording.events)


def costs(names: tuple[str, ...], preset: str, mode: str, seeds: int = 2) -> Iterator:
    """For each fault, sensitivity and false alarms an hour: with the checks, then without."""
    figures: dict[str, list] = {name: [] for name in FAULTS}
    settings = {**BUDGETS[preset], "frozen": mode == "frozen"}
    for seed in range(seeds):
        whole = drive(1800, seed, names)
        own, test = whole.crop(0, 900), whole.crop(900, 1800)
        for recipe in 3, 2:
            fitted = atp.Predictor(preset, "start", recipe=recipe, **settings).fit(own)
            for name, fault in FAULTS.items():
                (result,) = evaluate(spoiled(test, fault), model=deepcopy(fitted))
                figures[name].append((result.sensitivity, result.false_alarms_per_hour))
    for name, each in figures.items():
        means = np.reshape(each, (seeds, 4)).mean(axis=0)
        yield name, "{:.2f} at {:.0f}; recipe 2: {:.2f} at {:.0f}".format(*means)


def findings(recording: atp.Recording) -> str:
    """The seconds for which each channel was found faulty, and the shared changes that were."""
    montage = Montage.of(recording.channels, None)
    stream = recording.channels, recording.sfreq
    screener = front_end_for(montage, Options.from_keywords({}), *stream).screener
    for chunk in recording.chunks():
        list(screener.segments(screener.checked(chunk)))
    seconds = zip(screener.names, screener.unusual.sum(axis=0) / recording.sfreq, strict=True)
    said = [f"{name} {each:.0f} s" for name, each in seconds if each]
    return ", ".join([*said, *screener.ever_changed]) or "nothing"


def measure() -> dict[str, str]:
    logging.getLogger("atp").setLevel(logging.ERROR)
    said = {
        f"{size} channels, {preset}, {mode}, {name}": figures
        for size, names in MONTAGES.items()
        for preset in ("default", "paper")
        for mode in MODES
        for name, figures in costs(names, preset, mode)
    }
    if folder := os.environ.get("ATP_DATA"):
        for pattern in "drowsy/**/*.edf", "gaze/**/*.edf", "events/*.[ef][di]f", "alpha/*.edf":
            for path in sorted(Path(folder).glob(pattern)):
                said[path.name] = findings(atp.read_recording(path))
    return said
