"""Drives at other rates, and drives held by MNE."""

import mne
import numpy as np
import pytest
from scipy.signal import resample_poly

from atp import InputError, Recording
from atp.monitors import DrowsinessMonitor, LapseMonitor, ReactionMonitor
from helpers.lane_drives import drive, fitted

LEARNED = [DrowsinessMonitor, ReactionMonitor]


def at_rate(recording, sfreq):
    data = resample_poly(recording.data, sfreq, round(recording.sfreq), axis=1, padtype="line")
    return Recording(data, sfreq, recording.channels, recording.events)


def agree(one, other):
    one, other = (np.array([each[1] for each in outputs]) for outputs in (one, other))
    return np.sqrt(np.mean((one - other) ** 2)) < 0.1 * other.std()


@pytest.mark.parametrize("sfreq", [64, 256, 512])
@pytest.mark.parametrize("kind", LEARNED)
def test_the_same_drive_at_another_rate_gives_the_same_estimates(kind, sfreq):
    monitor, part = fitted(kind), drive(2).crop(200, 600)
    assert agree(monitor.run(at_rate(part, sfreq)), monitor.run(part))


@pytest.mark.parametrize("kind", LEARNED)
def test_drives_at_mixed_rates_fit_as_they_do_at_one(kind):
    first, second, test = (drive(seed).crop(0, 800) for seed in (1, 2, 3))
    mixed, same = (kind().fit([first, each]) for each in (at_rate(second, 256), second))
    assert agree(mixed.run(test), same.run(test))


def test_a_rate_too_low_for_the_bands_is_refused():
    with pytest.raises(InputError, match="64 Hz or more"):
        fitted(ReactionMonitor).new_session(sfreq=50)


def as_raw(recording):
    info = mne.create_info(recording.channels, recording.sfreq, "eeg")
    raw = mne.io.RawArray(recording.data * 1e-6, info, verbose="error")
    onsets, durations, labels = zip(
        *((e.onset, e.duration, e.label) for e in recording.events), strict=True
    )
    return raw.set_annotations(mne.Annotations(onsets, durations, labels))


def test_a_raw_goes_wherever_a_recording_does():
    raws, part = [as_raw(drive(seed)) for seed in (1, 2)], drive(2).crop(0, 100)
    assert LapseMonitor().run(as_raw(part))[-1] == pytest.approx(LapseMonitor().run(part)[-1])
    outputs = ReactionMonitor().fit(raws[0]).run(as_raw(part))
    assert agree(outputs, fitted(ReactionMonitor).run(part))
    assert all(each.auc > 0.9 for each in DrowsinessMonitor(montage="nhb").validate(raws))
