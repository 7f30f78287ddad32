"""A user's package of plug-ins, written against the release: one for each entry-point group."""

import time

import numpy as np
from release.signals import CHANNELS, SFREQ, lanes

import atp.live
import atp.monitors

ENTRY_POINTS = """
[atp.features]
pinned_roughness = release.plugins:roughness
[atp.scorers]
pinned_difference = release.plugins:MeanDifference
[atp.sources]
pinned = release.plugins:Amplifier
[atp.actions]
pinned_note = release.plugins:note
[atp.trackers]
pinned_shut = release.plugins:AlwaysShut
[atp.classifiers]
pinned_always = release.plugins:always
"""


def install(folder):
    """Leave in `folder` what an install would. It must then be put on `sys.path`."""
    record = folder / "pinned-1.0.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text("Name: pinned\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text(ENTRY_POINTS)
    return folder


def roughness(window, sfreq, channels):
    return dict(zip(channels, np.log(np.diff(window).std(axis=1)), strict=True))


roughness.window = 0.5


class MeanDifference:
    def __init__(self, names):
        self.centre, self.weights = np.zeros((2, len(names)))

    def learn(self, rows, pre):
        if not pre.all():
            self.centre = rows.mean(axis=0)
            difference = (rows[pre].mean(axis=0) - self.centre) / (rows.var(axis=0) + 1e-9)
            self.weights = 0.8 * self.weights + 0.2 * difference

    def score(self, rows):
        return ((rows - self.centre) * self.weights).sum(axis=1)

    def state(self):
        return {"centre": self.centre, "weights": self.weights}

    def restore(self, state):
        self.centre, self.weights = state["centre"], state["weights"]


class Amplifier:
    """Sends as many seconds as its text says, all at once."""

    def __init__(self, text):
        self.data = lanes(12, 20).data[:, : int(text) * SFREQ]

    def open(self):
        return atp.live.Layout(CHANNELS, SFREQ)

    def read(self):
        data, self.data = self.data, None
        if data is None:
            raise EOFError
        return data, time.perf_counter() + np.arange(-data.shape[1], 0) / SFREQ

    def close(self):
        pass


def note(output):
    with open("noted.txt", "a") as file:
        print(output.time, file=file)


class AlwaysShut:
    def push(self, frame):
        return atp.monitors.Pupil("closed")


def always(values):
    return True
