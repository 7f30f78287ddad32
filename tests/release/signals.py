"""The signals behind the releases' files. Changing any number here voids those files.

They owe nothing to ATP's simulator or to NumPy's generators, since either may change. Samples are
rounded to half a microvolt, so that the last bit of a sine does not matter.
"""

from functools import cache

import numpy as np

import atp

SFREQ = 128
CHANNELS = ["F3", "C4", "O1", "O2"]


def uniform(seed, count):
    """SplitMix64, from 0 to 1."""
    z = (np.arange(1, count + 1, dtype=np.uint64) + np.uint64(seed << 32)) * np.uint64(
        0x9E3779B97F4A7C15
    )
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((z ^ (z >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


def _background(seed, seconds):
    count = seconds * SFREQ
    noise = uniform(seed, 3 * len(CHANNELS) * count).reshape(3, len(CHANNELS), count)
    return np.arange(count) / SFREQ, 12 * (noise[0] + noise[1] + noise[2] - 1.5)


def _wave(times, hertz):
    return np.sin(2 * np.pi * hertz * times + np.arange(len(CHANNELS))[:, None])


def _recording(data, events):
    return atp.Recording(np.round(2 * data) / 2, SFREQ, CHANNELS, events)


@cache
def glances(seed, seconds):
    """A glance about every 10 s. Bursts of varied strength come before each start and end."""
    times, data = _background(seed, seconds)
    events, end = [], 0.0
    for wait, length, first, second in uniform(seed + 1000, 4 * seconds).reshape(-1, 4).tolist():
        start = round(end + 5.5 + 3 * wait, 2)
        end = round(start + 2.2 + 1.5 * length, 2)
        if end > seconds - 1:
            break
        events.append(atp.Event(start, round(end - start, 2), "map"))
        for time, hertz, strength in ((start, 10, first), (end, 21, second)):
            ramp = np.clip(1 - (time - times) / 0.9, 0, 1) * (times < time)
            data += (4 + 20 * strength) * ramp * (_wave(times, hertz) - 0.5)
    return _recording(data, events)


def lanes(seed, seconds, alert=250):
    """A lane departure every 10 s. The driver is alert, then drowsy, for `alert` s in turn."""
    times, data = _background(seed, seconds)
    drowsy = times // alert % 2
    data += (3 + 12 * drowsy) * _wave(times, 10) + (2 + 6 * drowsy) * _wave(times, 6)
    events = []
    for index, share in enumerate(uniform(seed + 1000, seconds // 10 - 1).tolist()):
        drift = 10.0 * index + 7
        rt = round((2.0 if drift // alert % 2 else 0.5) * (1 + 0.2 * share), 2)
        events += [atp.Event(drift, 0.0, "251"), atp.Event(drift + rt, 0.0, "253")]
    return _recording(data, events)


def is_asleep(times):
    return (times >= 8) & (times < 11)


def dozing_eeg():
    times, data = _background(9, 16)
    return _recording(data + 40 * is_asleep(times) * _wave(times, 6), [])


def dozing_head():
    """Times, and the acceleration along three axes."""
    times = np.arange(16 * 50) / 50
    nose = -0.5 * is_asleep(times) + 0.01 * uniform(10, len(times))
    return times, np.round(9.81 * np.array([np.sin(nose), 0 * nose, np.cos(nose)]), 3)


def at_rate(recording, sfreq):
    """The same signal at another rate, by straight lines between its samples."""
    if sfreq == SFREQ:
        return recording
    places = np.arange(round(recording.duration * sfreq)) * SFREQ / sfreq
    data = np.array([np.interp(places, np.arange(len(row)), row) for row in recording.data])
    # The offset keeps values off the edges, where the last bit would decide the rounding.
    return atp.Recording(np.floor(64 * data + 0.123) / 64, sfreq, CHANNELS, recording.events)


def marks(recording):
    """(kind, time), in time order."""
    return [
        mark
        for event in recording.events
        for mark in (("start", event.onset), ("end", round(event.onset + event.duration, 2)))
    ]
