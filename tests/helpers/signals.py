"""A small drive with a wheel, which begins to turn before each glance."""

from functools import cache

import numpy as np
from scipy import signal

import atp
from helpers.drives import small_drive


def wheel_for(drive, size=3.0, seed=0):
    times = np.arange(drive.n_samples) / drive.sfreq
    noise = np.random.default_rng(seed).normal(size=len(times))
    angle = signal.sosfilt(signal.butter(2, 1, fs=drive.sfreq, output="sos"), noise)
    angle /= angle.std()
    for event in drive.events:
        angle += np.interp(times - event.onset, [-0.7, -0.1, 1.0], [0, size, 0])
    return angle


def joined(drive, echo=0.0, **signals):
    data = np.vstack([drive.data + echo, *signals.values()])
    names = [*drive.channels, *signals]
    return atp.Recording(data, drive.sfreq, names, drive.events, name=drive.name)


@cache
def car_drive(seed=0, **options):
    """With a `wheel`, and a `brake` that is never touched. Do not change it in place."""
    drive = small_drive(seed, **options)
    return joined(drive, wheel=wheel_for(drive, seed=seed), brake=np.zeros(drive.n_samples))
