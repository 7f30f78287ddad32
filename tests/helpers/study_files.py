"""Small drives on disk and in memory, for the tests of studies, tuning and reports."""

import csv
from functools import cache
from html.parser import HTMLParser

import mne
import numpy as np
from scipy.signal import lfilter

import atp
from helpers.drives import small_drive


def raw_of(drive, label="map"):
    info = mne.create_info(drive.channels, drive.sfreq, "eeg")
    raw = mne.io.RawArray(drive.data * 1e-6, info, verbose="error")
    onsets, durations = zip(*((event.onset, event.duration) for event in drive.events), strict=True)
    return raw.set_annotations(mne.Annotations(onsets, durations, label), verbose="error")


def write_drive(path, seed=0, label="map", **options):
    """A FIF file whose events are its annotations."""
    return write_recording(path, small_drive(seed, **options), label)


def write_recording(path, recording, label="map"):
    path.parent.mkdir(parents=True, exist_ok=True)
    raw_of(recording, label).save(path, overwrite=True, verbose="error")
    return path


def paced(seed, precursor=0.0, name=None, events=40, spread=0.6, channels=("O1", "O2")):
    """Events about every 8 s at 100 Hz, each followed by an alpha rhythm that slowly fades.

    `precursor` is the amplitude of a beta burst in the second before each, over noise of about 1.
    """
    rng = np.random.default_rng(seed)
    onsets = np.cumsum(np.clip(rng.normal(8, spread, events), 5.5, None))
    times = np.arange(round(100 * (onsets[-1] + 3))) / 100
    number = onsets.searchsorted(times, "right")
    since, until = times - np.append(0, onsets)[number], np.append(onsets, np.inf)[number] - times
    data = lfilter([1], [1, -0.5], rng.normal(size=(len(channels), len(times))))
    data += 6 * np.exp(-since / 4) * np.sin(2 * np.pi * 10 * times)
    data[0] += precursor * (until < 1) * np.sin(2 * np.pi * 20 * times)
    marks = [atp.Event(onset) for onset in onsets]
    return atp.Recording(10 * data, 100, channels, marks, name=name or f"paced{seed}")


@cache
def crowd(people=3, sessions=2, precursor=1.0):
    """Recordings with BIDS names. Do not change them in place."""
    return tuple(
        paced(10 * person + session, precursor, f"sub-{person}_ses-{session}_eeg.fif", 24, 1.5)
        for person in range(people)
        for session in range(sessions)
    )


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.targets, self.texts = [], [], [], []
        self.feed(source if isinstance(source, str) else source.read_text(encoding="utf-8"))
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name == "src"]
        self.targets += [value for name, value in attributes if name == "href"]

    def handle_data(self, data):
        self.texts.append(data)
