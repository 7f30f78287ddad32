"""Simulated lane-keeping drives and made-up alpha for the monitors' tests, each made once."""

import copy
from functools import cache

import numpy as np

from atp import Recording
from atp.evaluation import LaneDrive

FEW = ["Fp1", "Fp2", "F7", "F8", "A1", "A2", "O1", "O2"]


@cache
def drive(seed, duration=1500, sfreq=100, unrelated=False):
    """Eight of a drive's channels. Tests must not change it."""
    whole = LaneDrive(duration, sfreq=sfreq, seed=seed, unrelated=unrelated).recording()
    return like(whole, FEW, name=f"drive{seed}")


@cache
def _fitted(kind, settings):
    return kind(**dict(settings)).fit(drive(1))


def fitted(kind, **settings):
    """A copy of a monitor that is fitted once, on the first drive."""
    return copy.copy(_fitted(kind, tuple(settings.items()))).new_session()


def failing(recording, channels, start=0, stop=None, value=0.0):
    """Those channels hold one value from `start` to `stop` seconds."""
    data, times = recording.data.copy(), np.arange(recording.n_samples) / recording.sfreq
    during = (times >= start) & (times < (stop or np.inf))
    data[np.ix_(np.isin(recording.channels, channels), during)] = value
    return like(recording, data=data)


def like(recording, channels=None, data=None, events=None, name=None):
    channels = channels or recording.channels
    if data is None:
        data = recording.data[[recording.channels.index(each) for each in channels]]
    events = recording.events if events is None else events
    other = Recording(data, recording.sfreq, channels, events, name=name or recording.name)
    other.simulated = True
    return other


def alpha(*stretches, channels=("O1", "O2"), sfreq=128, events=()):
    """A 10 Hz sine at each (seconds, dB over 50 µV²) in turn, with a trace of noise."""
    gains = np.concatenate([np.full(s * sfreq, 10 ** (db / 20)) for s, db in stretches])
    wave = 10 * gains * np.sin(2 * np.pi * 10 * np.arange(len(gains)) / sfreq)
    noise = np.random.default_rng(0).normal(0, 1e-3, (len(channels), len(wave)))
    return Recording(wave + noise, sfreq, channels, events)
