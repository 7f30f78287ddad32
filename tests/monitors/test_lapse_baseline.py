"""The lapse monitor's running baseline, and its bursts."""

import numpy as np
import pytest

from atp import read_recording
from atp.evaluation import check_stream
from atp.monitors import LapseMonitor
from atp.monitors.shared.averages import RunningMedian
from helpers.lane_drives import alpha, failing, like

LEVEL = 10 * np.log10(50)


def spans(recording, **settings):
    (monitor := LapseMonitor(**settings)).run(recording)
    return [(lapse.start, lapse.end) for lapse in monitor.lapses]


def test_the_running_median_is_numpys_with_ties_and_after_it_is_full():
    values, running = np.random.default_rng(0).integers(0, 20, 200).astype(float), RunningMedian(16)
    for count, value in enumerate(values, 1):
        running.take(value)
        assert running.median == np.median(values[:count][-16:])


def test_a_poor_first_minute_is_not_kept_for_the_whole_drive():
    # The mean of the first minute is 5 dB low, for ten seconds of weak signal.
    recording = alpha((10, -30), (190, 0))
    assert spans(recording) == [] and spans(recording, baseline_rule="fixed") == [(61, 200)]


def test_the_baseline_follows_the_time_between_lapses():
    recording = alpha((60, 0), (100, -2), (20, 2), (20, -3))
    steps = LapseMonitor().run(recording)
    assert [steps[i].limit - LEVEL for i in (100, 150)] == pytest.approx([3, 1], abs=0.01)
    assert spans(recording) == [(168, 183)] and spans(recording, baseline_rule="fixed") == []


def test_a_lapse_far_longer_than_the_baseline_stays_open_and_leaves_it_unchanged():
    recording = alpha((60, 0), (1500, 5), (30, -1), (30, 5), sfreq=64)
    assert spans(recording, rise=2.9) == [(66, 1563), (1597, 1620)]


def test_a_slow_slide_is_a_lapse():
    recording = alpha((600, 0), *[(20, db) for db in np.linspace(0, 6, 60)], sfreq=64)
    ((start, end),) = spans(recording)
    assert 1200 < start < 1250 and end == 1800


@pytest.fixture(scope="module")
def bursting():
    """Two seconds at four times the power, before and after the baseline has ten minutes."""
    return alpha((300, 0), (2, 6), (398, 0), (2, 6), (28, 0), sfreq=64)


def test_a_burst_follows_a_worked_example(bursting):
    (monitor := LapseMonitor(rise=4)).run(bursting)
    # The mean power of 3 s is (1 + 4 + 4) / 3 at 702 s. The quick average is 4, 4, 2 and then 0 dB.
    ((start, end, _, power, *_),) = monitor.lapses
    assert (start, end) == (702, 705) and power - LEVEL == pytest.approx(4.75, abs=0.01)


def test_chosen_averages_and_the_fixed_rule_take_no_bursts_unless_asked(bursting):
    for settings in ({"smoothing": 10}, {"baseline_rule": "fixed"}, {"burst": 0}):
        assert not spans(bursting, **settings)
    assert spans(bursting, smoothing=10, burst=3) == spans(bursting) != []


def test_a_movement_that_raises_every_band_is_no_burst():
    calm = alpha((700, 0), sfreq=64)
    data = calm.data + np.random.default_rng(1).normal(0, 3, calm.data.shape)
    data[:, 650 * 64 : 652 * 64] *= 2.5
    assert not spans(like(calm, data=data))


@pytest.mark.slow
def test_bursts_pass_the_predictors_checks():
    calm = alpha((1400, 0), sfreq=64)
    noise = np.random.default_rng(1).normal(0, 20, calm.data.shape)
    recording = failing(like(calm, data=noise), ["O1"], 800, 1000)
    assert spans(recording) and not spans(recording, burst=0)
    check_stream(lambda: LapseMonitor().new_session(calm.channels, 64), recording)


@pytest.mark.slow
def test_half_of_real_drivers_marks_fall_in_a_seventh_of_the_time(public_data):
    caught, shares = [], []
    for file in sorted(public_data.glob("drowsy/sub-*/ses-*/eeg/*_eeg.edf")):
        recording = read_recording(file)
        found = spans(recording)
        caught += [any(a <= mark.onset < b for a, b in found) for mark in recording.events]
        shares.append(sum(b - a for a, b in found) / (recording.duration - 60))
    assert len(caught) == 363 and np.mean(caught) >= 0.5
    assert np.mean(shares) <= 0.15 and min(shares) > 0.05 and max(shares) < 0.25
