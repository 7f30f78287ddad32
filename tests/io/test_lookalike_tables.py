"""Plain tables of events that look a little like a tracker's, and must stay what they are."""

import numpy as np
import pytest

from atp import Event, read_recording
from helpers.eeg_files import eeg, write_brainvision
from helpers.gaze_files import assert_events, write_rows

TIMES = [5.25, 17.5, 33.0, 48.75, 61.5]


@pytest.fixture
def read(tmp_path):
    drive = write_brainvision(tmp_path / "a.vhdr", eeg(4, 7000), [])

    def table(header, rows):
        recording = read_recording(drive, write_rows(tmp_path / "e.csv", header, rows))
        assert not np.isnan(recording.data).any()
        return recording

    return table


@pytest.mark.parametrize(
    ("header", "step"),
    [("time [s]|trial_type|roi", 1), ("onset|trial_type|roi", 0.5), ("onset|stim", 0.1)],
)
def test_evenly_spaced_stimuli_are_not_gaze_samples(read, header, step):
    events = [Event(5 + at * step, 0, "standard" if at % 9 else "target") for at in range(60)]
    rows = [[e.onset, e.label, "left" if e.onset < 20 else "right"] for e in events]
    assert_events(read(header, [row[: header.count("|") + 1] for row in rows]).events, events)


@pytest.mark.parametrize("labels", [("entering", "leaving"), ("Response/bad", "Response/good")])
def test_everyday_words_are_labels(read, labels):
    events = [Event(t, 0, labels[at % 2]) for at, t in enumerate(TIMES)]
    assert read("time|event", [(e.onset, e.label) for e in events]).events == events


@pytest.mark.parametrize(("step", "seconds"), [(1, 1), (1, 1e-3), (0.5, 0.5), (0.5, 5e-4)])
def test_steps_near_1_are_a_coders_seconds_or_a_trackers_milliseconds(read, step, seconds):
    rows = range(round(60 / seconds))
    recording = read("time|aoi", [(at * step, "Map" * (20 <= at * seconds < 23)) for at in rows])
    assert_events(recording.events, [Event(20, 3, "Map")])


def test_rows_only_during_glances_cost_no_signal_though_a_few_are_blank(read):
    rows = [(t + at / 50, "" if at in (20, 21) else "Map") for t in TIMES for at in range(75)]
    assert_events(read("time|aoi", rows).events, [Event(t, 1.5, "Map") for t in TIMES])
