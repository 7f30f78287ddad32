"""The lapse monitor: its states, running baseline and bursts."""

import numpy as np
import pytest

from atp import Event, InputError, Recording, read_recording
from atp.evaluation import LaneDrive, check_stream
from atp.monitors import LapseMonitor
from atp.monitors.shared.averages import RunningMedian
from atp.monitors.shared.trials import Behaviour
from helpers.lane_drives import alpha, failing, like


def lapses_in(recording, **settings):
    monitor = LapseMonitor(**{"baseline": 20} | settings)
    return monitor.run(recording), monitor.lapses


def test_states_follow_a_worked_example():
    steps, (lapse,) = lapses_in(alpha((40, 0), (20, 8), (20, 0)))
    level = 10 * np.log10(50)
    # The 10 s average gains 0.8 dB a second, and passes 3 dB at 3.2. The 3 s one is back at 63 s.
    assert (lapse.start, lapse.end, lapse.warnings) == (44, 63, 19)
    assert lapse.power == pytest.approx(level + 3.2, abs=0.01)
    states = ["baseline"] * 20 + ["monitoring"] * 23 + ["assessing"] * 19 + ["monitoring"] * 18
    assert [step.state for step in steps] == states
    assert [step.warning for step in steps] == [state == "assessing" for state in states]
    assert [steps[i].limit - level for i in (30, 50)] == pytest.approx([3, 0.2], abs=0.01)


def test_several_bands_are_averaged_in_decibels(tmp_path):
    recording = alpha((40, 0), (20, 8), (20, 0))
    recording.data[:] += 10 * np.sin(2 * np.pi * 5.5 * np.arange(recording.n_samples) / 128)
    monitor = LapseMonitor(baseline=20, band="theta+8-12")
    monitor.run(recording)
    # Alpha's 8 dB and theta's 0 make 4, so the 10 s average passes 3 dB after 8 s.
    assert [(lapse.start, lapse.end) for lapse in monitor.lapses] == [(48, 63)]
    assert (monitor.settings["band"], monitor.settings["burst"]) == ([[4, 7], [8, 12]], 0)
    monitor.save(tmp_path / "m.atp")
    assert LapseMonitor.load(tmp_path / "m.atp").settings == monitor.settings
    assert LapseMonitor(band=["alpha", (8, 12)]).settings == LapseMonitor().settings
    with pytest.raises(InputError, match="set burst to 0"):
        LapseMonitor(band="theta+alpha", burst=3)


def test_one_average_gives_the_papers_rule():
    recording = alpha((40, 0), (20, 8), (20, 0))
    (lapse,) = lapses_in(recording, smoothing=5, quick_smoothing=5)[1]
    assert (lapse.start, lapse.end) == (42, 65)


def test_a_lapse_lasts_until_the_drop_not_until_it_is_under_the_limit():
    (lapse,) = lapses_in(alpha((40, 0), (10, 8), (30, 2)))[1]
    assert (lapse.open, lapse.end, lapse.effective) == (True, 80, False)


def test_each_warning_is_judged_by_how_soon_alpha_falls():
    steps, lapses = lapses_in(alpha((30, 0), (8, 8), (30, 0), (30, 8), (30, 0), (6, 8)))
    assert [lapse.effective for lapse in lapses] == [True, False, None]
    judged = [(step.time, step.effective) for step in steps if step.effective is not None]
    assert judged == [(lapses[0].end, True), (lapses[1].end, False)]


def test_withholding_is_seeded_and_silences_whole_lapses():
    recording = alpha((20, 0), *[(6, 8), (14, 0)] * 60)

    def withheld(**settings):
        steps, lapses = lapses_in(recording, **settings)
        assert len(lapses) == 60
        assert all(lapse.withheld == (lapse.warnings == 0) for lapse in lapses)
        assert all(lapse.recovered and lapse.effective is not lapse.withheld for lapse in lapses)
        assert sum(step.warning for step in steps) == sum(lapse.warnings for lapse in lapses)
        return [lapse.withheld for lapse in lapses]

    half = withheld(withhold=0.5)
    assert 20 <= sum(half) <= 40
    assert half == withheld(withhold=0.5) != withheld(withhold=0.5, seed=1)
    assert not any(withheld()) and all(withheld(withhold=1))


def test_band_and_channels_can_be_set(caplog):
    recording = alpha((40, 0), (20, 8), channels=("Fz", "EEG O1-Ref", "Pz"))
    recording.data[1] = alpha((60, 0)).data[0]
    assert not lapses_in(recording)[1] and not caplog.text
    assert lapses_in(recording, channels="fz")[1]
    assert not lapses_in(recording, channels="fz", band="20-30")[1]
    assert lapses_in(Recording(recording.data, 128, ["Fz", "Cz", "Pz"]))[1]
    assert "alpha is taken from Pz" in caplog.text


def test_a_baseline_waits_for_good_signal_and_one_window_after_a_break_starts_no_lapse():
    recording = alpha((100, 0), (1, 8), (19, 0))
    recording.data[:, : 18 * 128] = recording.data[:, 50 * 128 : 100 * 128] = np.nan
    steps, lapses = lapses_in(recording)
    assert [step.time for step in steps if step.state == "baseline"] == list(range(19, 29))
    assert not lapses


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"baselin": 3}, "Did you mean 'baseline'"),
        ({"baseline_rule": "runing"}, "Did you mean 'running'"),
        ({"withhold": 50}, "from 0 to 1"),
        ({"band": "12,8"}, "low, high"),
        ({"band": (60, 70)}, "rate of 128 Hz"),
        ({"channels": ["Oz"]}, "Oz are missing"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        LapseMonitor(**settings).new_session(["O1"], 128)


def test_behaviour_judges_by_the_next_trial_after_the_first_five_minutes():
    rts = {50: 0.9, 150: 1.1, 250: 0.02, 310: 1.9, 320: 2.5, 330: 3.1}
    events = [Event(t, 0, "251") for t in rts] + [Event(t + rt, 0, "253") for t, rt in rts.items()]
    behaviour = Behaviour(events)
    assert behaviour.early_rt == pytest.approx(1)
    verdicts = [behaviour.after(start).verdict for start in (305, 311, 330)]
    assert verdicts == ["effective", "unclear", "ineffective"]
    assert behaviour.after(100) is behaviour.after(331) is None
    assert [onset for onset, _ in behaviour.lapses()] == [330]


def closed_loop(seed, **settings):
    drive, events, steps = LaneDrive(900, sfreq=64, seed=seed, responsiveness=0.2), [], []
    monitor = LapseMonitor(**settings).new_session(drive.channels, drive.sfreq)
    while not drive.finished:
        chunk, news = drive.advance(0.5)
        events += news
        for step in monitor.push(chunk):
            steps.append((step, drive.drowsiness))
            if step.warning:
                drive.warn()
    return monitor.lapses, steps, np.mean([rt for _, rt in Behaviour(events).trials])


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_in_the_closed_loop_warnings_repeat_until_alpha_falls_and_then_stop(seed):
    lapses, steps, warned_rt = closed_loop(seed)
    ended = [lapse for lapse in lapses if not lapse.open]
    assert len(ended) >= 3 and max(lapse.warnings for lapse in ended) >= 5
    for lapse in ended:
        during = [step for step, _ in steps if lapse.start <= step.time < lapse.end]
        assert all(step.warning and step.quick_power > lapse.power - 3 for step in during)
        last, truth = next(each for each in steps if each[0].time == lapse.end)
        assert not last.warning and last.quick_power <= lapse.power - 3 and truth < 0.3
    assert sum(step.warning for step, _ in steps) == sum(lapse.warnings for lapse in lapses)
    unwarned, _, unwarned_rt = closed_loop(seed, withhold=1)
    assert warned_rt < 0.8 * unwarned_rt
    assert max(x.end - x.start for x in unwarned) > 2 * max(x.end - x.start for x in lapses)


def test_closed_eyes_are_a_lapse_and_open_eyes_mostly_are_not(public_data):
    shares = []
    for person in ("S002", "S003", "S004"):
        runs = [read_recording(public_data / "alpha" / f"{person}R0{n}.edf") for n in (1, 2)]
        data = np.hstack([run.crop(0, 60).data for run in runs])
        lapses = lapses_in(Recording(data, 160, runs[0].channels), baseline=30)[1]
        seconds = np.arange(120) + 0.5
        lapsed = sum((x.start < seconds) & (seconds < x.end) for x in lapses)
        shares.append((lapsed[30:60].mean(), lapsed[60:].mean()))
    eyes_open, eyes_closed = np.mean(shares, axis=0)
    assert eyes_open <= 0.15 and eyes_closed >= 0.75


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
