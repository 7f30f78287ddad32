"""What the release's predictors were given before they were saved, and are given after."""

import math

import numpy as np
import pyarrow as pa
from release.signals import CHANNELS, SFREQ, glances, marks

_BUDGET = {"with_clock": True, "max_false_alarms": 400, "max_warning": 0.15, "refractory": 0.3}
SETTINGS = {
    "default": {},
    "default-budget": {**_BUDGET, "end": {"step": 0.1}},
    "paper": {"preset": "paper"},
    "paper-budget": {"preset": "paper", **_BUDGET},
    # A memory this short is full when saved, so each new event puts out an old one.
    "paper-custom": {
        "preset": "paper",
        "groups": {"front": ["F3", "C4"], "back": ["O1", "O2"]},
        "pool": "full",
        "bins": 4,
        "max_features": 3,
        "memory": 12,
        "start": {"band": (8, 13), "window": 0.5, "trend_step": 0.2, "horizon": 0.8},
        "end": {"step": 0.05, "trend_step": 0.1},
    },
    "plugged": {"target": "start", "features": ["pinned_roughness"], "scorer": "pinned_difference"},
}
_CHUNK = 37


def _stream():
    """The samples, the sample at which to save, and each mark with the sample it is sent at."""
    drive = glances(2, 100)
    every = marks(drive)
    # The third glance has begun, but its start is told only after the save, and its end before.
    cut = round((every[4][1] + 0.8) * SFREQ)
    delays = [0.0, 1.3, -0.9, 0.4]
    sent = [round((time + delays[i % 4]) * SFREQ) for i, (_, time) in enumerate(every)]
    sent[4:6] = cut + 90, cut - 50
    data = np.array(drive.data)
    data[:, 61 * SFREQ : 63 * SFREQ + 5] = np.nan
    return data, cut, sorted(zip(sent, every, strict=True))


def _play(predictor, data, start, stop, sendings, gap=0.0):
    """Yields the decisions of each chunk."""
    for first in range(start, stop, _CHUNK):
        last = min(first + _CHUNK, stop)
        for sent, mark in sendings:
            if first <= sent < last:
                predictor.mark(*mark)
        yield predictor.push(data[:, first:last], gap=gap * (first == start))


def run_up(predictor):
    data, cut, sendings = _stream()
    list(_play(predictor, data, 0, cut, sendings))
    return predictor


def carry_on(predictor, between=lambda predictor: predictor):
    """The decisions from the save on. `between` may swap the predictor between stretches."""
    data, cut, sendings = _stream()
    lost, back = 44 * SFREQ, 45 * SFREQ + 64
    sendings = [(back if lost <= sent < back else sent, mark) for sent, mark in sendings]
    stretches = [
        (cut, cut + 40, 0.0),
        (cut + 40, lost, 0.0),
        (back, 62 * SFREQ, (back - lost) / SFREQ),
        (62 * SFREQ, data.shape[1], 0.0),
    ]
    chunks = []
    for start, stop, gap in stretches:
        predictor = between(predictor)
        chunks += _play(predictor, data, start, stop, sendings, gap)

    drive, order = glances(3, 32), [2, 0, 3, 1]
    predictor = between(predictor).new_session([CHANNELS[row] for row in order], SFREQ)
    predictor = between(predictor)
    sendings = [(math.floor(mark[1] * SFREQ), mark) for mark in marks(drive)]
    chunks += _play(predictor, drive.data[order], 0, 32 * SFREQ, sendings)
    fields = ("time", "target", "score", "threshold", "alarm")
    return pa.table({f: [getattr(each, f) for chunk in chunks for each in chunk] for f in fields})


def described(predictor):
    return {
        "settings": predictor.settings,
        "channels": predictor.channels,
        "sfreq": predictor.sfreq,
        "time": predictor.time,
        "leads": {target: predictor.expected_lead(target) for target in ("start", "end")},
        "reliance": predictor.reliance(),
    }
