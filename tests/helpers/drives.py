"""Seeded recordings and fitted predictors that several test files share."""

from copy import deepcopy
from functools import cache

import atp
from atp.evaluation import score_alarms, simulate_drive

PRESETS = ["paper", "default"]
_FEW = ["Fp1", "Fz", "C3", "Cz", "C4", "P3", "Pz", "O1", "O2"]


@cache
def small_drive(seed=0, duration=420, **options):
    """Nine channels at 128 Hz. Do not change it in place."""
    drive = simulate_drive(duration, sfreq=128, seed=seed, **options)
    rows = [drive.channels.index(name) for name in _FEW]
    return atp.Recording(drive.data[rows], drive.sfreq, _FEW, drive.events, name=f"drive{seed}")


def first_part():
    return small_drive().crop(0, 300)


def later_part():
    return small_drive().crop(300)


@cache
def _fitted(preset, settings):
    return atp.Predictor(preset, **dict(settings)).fit(first_part())


def fitted(preset, **settings):
    """A fresh copy of a predictor fitted on the first part."""
    return deepcopy(_fitted(preset, tuple(settings.items())))


def changed(recording, data=None, events=None, channels=None, sfreq=None):
    return atp.Recording(
        recording.data if data is None else data,
        sfreq or recording.sfreq,
        channels or recording.channels,
        recording.events if events is None else events,
        name=recording.name,
    )


def accuracy(decisions, recording, first=0.0, **scoring):
    """For `start`, of a predictor's decisions over the recording."""
    alarms = [each.time for each in decisions if each.alarm and each.target == "start"]
    found = score_alarms(alarms, recording.events, recording.duration, test_start=first, **scoring)
    return found.accuracy


def in_full(decisions):
    """With their probabilities, which `==` leaves out."""
    return [each._asdict() for each in decisions]


def marks(recording):
    return [
        mark
        for event in recording.events
        for mark in (("start", event.onset), ("end", event.onset + event.duration))
    ]


def by_hand(predictor, recording, delay=0.0):
    """Push up to each mark's time plus `delay` (seconds, or a function of its kind), then mark."""
    late = delay if callable(delay) else lambda kind: delay
    decisions, sent = [], 0
    for kind, time in sorted(marks(recording), key=lambda mark: mark[1] + late(mark[0])):
        reached = min(int((time + late(kind)) * recording.sfreq), recording.n_samples)
        decisions += predictor.push(recording.data[:, sent:reached])
        predictor.mark(kind, time)
        sent = reached
    return decisions + predictor.push(recording.data[:, sent:])
