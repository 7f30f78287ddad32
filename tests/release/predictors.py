"""What the releases' predictors were given before they were saved, and are given after.

Changing a case voids the files of every release that has it. Add another instead.
"""

import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from release.signals import CHANNELS, SFREQ, at_rate, glances, marks

import atp


@dataclass(frozen=True)
class Case:
    settings: dict
    # "own", "people", "adapted" (people, then `partial_fit`), "nothing", or "marks" (began with
    # nothing, and has made its first fit).
    taught_by: str = "own"
    people: int = 3
    fit_sfreq: int = SFREQ
    sfreq: int = SFREQ
    # One channel is out when it is saved, and the next session lacks another.
    loses_channels: bool = False
    # It ends with a session of 20 minutes, in which steering and forgetting have time to act.
    is_long: bool = False


_BUDGET = {"with_clock": True, "max_false_alarms": 400, "max_warning": 0.15, "refractory": 0.3}
# A long step keeps the files small.
_COARSE = {"step": 0.2}
_START = {"target": "start", **_COARSE}
_PAPER = {"preset": "paper", "end": {"step": 0.1, "trend_step": 0.1, "trend_window": 1.5}}
_PLUGGED = {"target": "start", "features": ["pinned_roughness"], "scorer": "pinned_difference"}
_LEAD = {"horizon": 0.9, "min_lead": 0.3}
CASES = {
    "default": Case({}, is_long=True),
    "default-budget": Case({**_BUDGET, "end": {"step": 0.1}}, is_long=True),
    "paper": Case({"preset": "paper"}),
    "paper-budget": Case({"preset": "paper", **_BUDGET}),
    # A memory this short is full when saved, so each new event puts out an old one.
    "paper-custom": Case(
        {
            "preset": "paper",
            "groups": {"front": ["F3", "C4"], "back": ["O1", "O2"]},
            "pool": "full",
            "bins": 4,
            "max_features": 3,
            "memory": 12,
            "start": {"band": (8, 13), "window": 0.5, "trend_step": 0.2, "horizon": 0.8},
            "end": {"step": 0.05, "trend_step": 0.1},
        }
    ),
    "plugged": Case(_PLUGGED, is_long=True),
    "plugged-feature": Case({**_START, "features": ["pinned_roughness"], "reference": "average"}),
    "default-clock": Case({**_START, "with_clock": True, "refractory": 1.0}, is_long=True),
    "default-lead": Case({**_START, **_LEAD, "max_false_alarms": 30, "memory": 12}, is_long=True),
    "default-warning": Case({"target": "end", **_COARSE, "max_warning": 0.05}, is_long=True),
    "paper-lead": Case({**_PAPER, **_LEAD, "max_false_alarms": 60}, is_long=True),
    "people": Case(_COARSE, "people", is_long=True),
    "people-adapted": Case({**_START, "max_false_alarms": 100}, "adapted", is_long=True),
    "people-frozen": Case({**_START, "frozen": True}, "people", is_long=True),
    "people-paper": Case(_PAPER, "people", is_long=True),
    "people-paper-adapted": Case({**_PAPER, "with_clock": True}, "adapted"),
    "people-plugged": Case(_PLUGGED | _COARSE, "people"),
    # Enough events that the person's own are still pushing them out after the save.
    "ten-people": Case(_START, "people", people=10),
    "ten-people-paper": Case(_PAPER, "people", people=10),
    "frozen": Case({**_START, **_BUDGET, "frozen": True}, is_long=True),
    "nothing": Case(_COARSE, "nothing", is_long=True),
    "nothing-fitted": Case({**_START, "max_false_alarms": 100}, "marks", is_long=True),
    "nothing-paper": Case({"preset": "paper", "target": "start"}, "nothing"),
    "nothing-paper-fitted": Case({"preset": "paper", "target": "start"}, "marks"),
    "channels-out": Case(_COARSE, loses_channels=True),
    "channels-out-paper": Case(_PAPER, loses_channels=True),
    "faster-stream": Case(_START, sfreq=200),
    "slower-stream": Case(_START, fit_sfreq=500, sfreq=250),
    "faster-stream-paper": Case(_PAPER, sfreq=256),
}
_CHUNK = 37
_FIELDS = {
    "time": pa.float64(),
    "target": pa.string(),
    "score": pa.float64(),
    "threshold": pa.float64(),
    "alarm": pa.bool_(),
    "probability": pa.float64(),
}


def _stream(case):
    """The samples, the sample at which to save, and each mark with the sample it is sent at."""
    drive, sfreq = at_rate(glances(2, 100), case.sfreq), case.sfreq
    every = marks(drive)
    # The third glance has begun, but its start is told only after the save, and its end before.
    cut = round((every[4][1] + 0.8) * sfreq)
    delays = [0.0, 1.3, -0.9, 0.4]
    sent = [round((time + delays[i % 4]) * sfreq) for i, (_, time) in enumerate(every)]
    sent[4:6] = cut + 90, cut - 50
    data = np.array(drive.data)
    data[:, 61 * sfreq : 63 * sfreq + 5] = np.nan
    if case.loses_channels:
        data[CHANNELS.index("O1"), 12 * sfreq : 38 * sfreq] = 3.0
        data[CHANNELS.index("F3"), 16 * sfreq : 24 * sfreq] = np.nan
    return data, cut, sorted(zip(sent, every, strict=True))


def _play(predictor, data, start, stop, sendings, gap=0.0, chunk=_CHUNK):
    decisions = []
    for first in range(start, stop, chunk):
        last = min(first + chunk, stop)
        for sent, mark in sendings:
            if first <= sent < last:
                predictor.mark(*mark)
        decisions += predictor.push(data[:, first:last], gap=gap * (first == start))
    return decisions


def _table(decisions):
    columns = {field: [getattr(each, field) for each in decisions] for field in _FIELDS}
    return pa.table(columns, pa.schema(_FIELDS))


def run_up(case, **settings):
    """A new predictor, brought to the moment at which it was saved."""
    predictor = atp.Predictor(**case.settings, **settings)
    if case.taught_by == "own":
        predictor.fit(at_rate(glances(1, 180), case.fit_sfreq))
    elif case.taught_by in ("people", "adapted"):
        drives = [glances(31, 100), at_rate(glances(32, 100), 160), glances(33, 100)]
        predictor.fit(drives + [glances(60 + index, 100) for index in range(3, case.people)])
    if case.taught_by == "adapted":
        predictor.partial_fit(glances(34, 70))
    elif case.taught_by == "marks":
        predictor.run(glances(34, 70))
    predictor.new_session(CHANNELS, case.sfreq)
    data, cut, sendings = _stream(case)
    _play(predictor, data, 0, cut, sendings)
    return predictor


def carry_on(case, predictor, between=lambda predictor: predictor):
    """The decisions from the save on, and the predictor. `between` may swap it on the way."""
    (data, cut, sendings), sfreq = _stream(case), case.sfreq
    lost, back = 44 * sfreq, 45 * sfreq + 64
    sendings = [(back if lost <= sent < back else sent, mark) for sent, mark in sendings]
    stretches = [
        (cut, cut + 40, 0.0),
        (cut + 40, lost, 0.0),
        (back, 62 * sfreq, (back - lost) / sfreq),
        (62 * sfreq, data.shape[1], 0.0),
    ]
    decisions = []
    for start, stop, gap in stretches:
        predictor = between(predictor)
        decisions += _play(predictor, data, start, stop, sendings, gap)

    drive, order = glances(3, 32), [2, 0, 3] if case.loses_channels else [2, 0, 3, 1]
    predictor = between(predictor).new_session([CHANNELS[row] for row in order], SFREQ)
    predictor = between(predictor)
    sendings = [(math.floor(mark[1] * SFREQ), mark) for mark in marks(drive)]
    decisions += _play(predictor, drive.data[order], 0, 32 * SFREQ, sendings)
    return _table(decisions), predictor


def long_session(predictor, between=lambda predictor: predictor):
    """Every 16th decision of 20 minutes, with the count of all alarms up to it.

    The signal grows louder, then its bursts come with no event, and then it grows fainter.
    """
    gains = [1, 1, 1, 1.5, 1.5, 1.5, 1, 1, 0.5, 0.5, 1, 1]
    drives = [glances(41 + index, 100) for index in range(len(gains))]
    data = np.hstack([gain * drive.data for gain, drive in zip(gains, drives, strict=True)])
    sendings = [
        (math.floor((100 * index + time) * SFREQ), (kind, 100 * index + time))
        for index, drive in enumerate(drives)
        for kind, time in marks(drive)
        if index not in (6, 7)
    ]
    middle = 750 * SFREQ
    predictor.new_session(CHANNELS, SFREQ)
    decisions = _play(predictor, data, 0, middle, sendings, chunk=500)
    decisions += _play(between(predictor), data, middle, data.shape[1], sendings, chunk=500)
    table = _table(decisions)
    table = table.append_column("alarms", pa.array(np.cumsum(table["alarm"], dtype=np.int64)))
    return table.take(np.arange(0, len(table), 16))


def described(predictor):
    return {
        "settings": predictor.settings,
        "channels": predictor.channels,
        "lost_channels": predictor.lost_channels,
        "sfreq": predictor.sfreq,
        "time": predictor.time,
        "leads": {target: predictor.expected_lead(target) for target in ("start", "end")},
        "reliance": predictor.reliance(),
    }
