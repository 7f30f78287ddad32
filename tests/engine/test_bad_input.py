import numpy as np
import pytest

import atp
from atp.evaluation import evaluate
from helpers.drives import PRESETS, by_hand, first_part, fitted, later_part, small_drive


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"horizon": 6}, "longer than the minimum span.*--min-span"),
        ({"horizn": 1}, "no setting 'horizn'.*horizon"),
        ({"bins": 6}, "setting of preset paper"),
        ({"preset": "papr"}, "paper"),
        ({"window": 61}, "window must be a number from 0.001 to 60"),
        ({"horizon": float("nan")}, "horizon must be a number"),
        ({"preset": "paper", "band": [13, 8]}, r"\[low, high\]"),
        ({"end": {"label": "x"}}, "whole predictor"),
    ],
)
def test_bad_settings_are_refused_at_once(settings, message):
    with pytest.raises(atp.InputError, match=message):
        atp.Predictor(**settings)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize(
    ("seconds", "settings", "message"),
    [
        (300, {"label": "mpa"}, "mpa.*map"),
        (30, {}, "Too few events.*longer recording"),
        (300, {"min_span": 100}, "Too few events.*try --min-span"),
        (300, {"groups": {"left": ["C3", "T7"]}}, "T7.*missing"),
    ],
)
def test_a_fit_that_cannot_work_says_what_to_do(preset, seconds, settings, message):
    with pytest.raises(atp.InputError, match=message):
        atp.Predictor(preset, **settings).fit(small_drive().crop(0, seconds))


@pytest.mark.parametrize("preset", PRESETS)
def test_a_recording_shorter_than_a_window(preset):
    short = atp.Recording(first_part().data[:2, :50], 128, ["C3", "C4"], [atp.Event(0.1, 0, "a")])
    with pytest.raises(atp.InputError, match="shorter than one window"):
        atp.Predictor(preset).fit(short)


@pytest.mark.parametrize(("shape", "sfreq"), [((1025, 10), 250), ((1, 10), 1e6), ((1, 10), 5)])
def test_limits_on_channels_and_rate(shape, sfreq):
    recording = atp.Recording(np.zeros(shape), sfreq, [f"E{n}" for n in range(shape[0])])
    with pytest.raises(atp.InputError, match="limit"):
        atp.Predictor().fit(recording)


def test_a_band_above_nyquist_is_cut_with_a_notice(caplog):
    atp.Predictor("paper", "start", band=[1, 100]).fit(first_part())
    assert "the band is cut to 1-57.6 Hz" in caplog.text


@pytest.mark.parametrize("preset", PRESETS)
def test_refused_calls_change_nothing(preset):
    data, tried, untouched = later_part().data, fitted(preset), fitted(preset)
    for predictor in (tried, untouched):
        predictor.push(data[:, :6000])
    for call, message in [
        (lambda: tried.push(data[:5, :100]), r"\(9 channels, samples\)"),
        (lambda: tried.push(data[:, :100].T), "Transpose"),
        (lambda: tried.push([["a"]] * 9), "real numbers"),
        (lambda: tried.push(data[:, :100], gap=-1), "gap"),
        (lambda: tried.mark("begin", 45), "start"),
        (lambda: tried.mark("start", float("nan")), "seconds"),
        (lambda: tried.mark("start", 1.7e9), "first sample"),
        (lambda: tried.mark("start", 3), "max_mark_delay"),
        (lambda: tried.new_session(["Cz"]), "Fp1"),
        (lambda: tried.new_session(sfreq=64), "too low.*128 Hz"),
    ]:
        with pytest.raises(atp.InputError, match=message):
            call()
    assert tried.push(data[:, 6000:]) == untouched.push(data[:, 6000:])


@pytest.mark.parametrize("preset", PRESETS)
def test_any_array_is_accepted(preset):
    data = later_part().data.astype(np.float32).astype(np.float64)[:, :2000]
    expected, frozen = fitted(preset).push(data), data.copy()
    frozen.flags.writeable = False
    for same in (frozen, np.asfortranarray(data), data.astype(">f4"), data.tolist()):
        assert fitted(preset).push(same) == expected


@pytest.mark.parametrize("preset", PRESETS)
def test_channels_are_matched_by_name(preset):
    test = later_part()
    names = [f"EEG {name.upper()}-Ref" for name in test.channels[::-1]] + ["EMG"]
    data = np.vstack([test.data[::-1], np.full(test.n_samples, np.nan)])
    assert fitted(preset).new_session(names).push(data) == fitted(preset).push(test.data)


@pytest.mark.parametrize("preset", PRESETS)
def test_an_offset_changes_no_alarm(preset):
    test = later_part()
    lifted = atp.Recording(test.data + 500_000, test.sfreq, test.channels, test.events)
    plain, offset = by_hand(fitted(preset), test), by_hand(fitted(preset), lifted)
    np.testing.assert_allclose([d.score for d in offset], [d.score for d in plain], atol=1e-6)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_gap_is_the_same_as_missing_samples_and_no_window_spans_it(preset):
    data, told = later_part().data.copy(), fitted(preset)
    decisions = told.push(data[:, :1280]) + told.push(data[:, 1664:], gap=3)
    data[:, 1280:1664] = np.nan
    assert decisions == fitted(preset).push(data)
    assert not [d for d in decisions if 10 < d.time < 14.5]
    assert decisions[-1].time > 119


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("fault", [np.nan, -np.inf, 1e6])
def test_an_event_in_bad_signal_teaches_nothing(preset, fault):
    test, predictor = later_part(), fitted(preset)
    data = test.data[:, : 20 * 128].copy()
    data[3, 14 * 128] = fault
    predictor.mark("start", 15.0)
    predictor.mark("end", 15.1)
    assert len({d.threshold for d in predictor.push(data) if d.target == "start"}) == 1
    assert predictor.new_session().push(test.data) == fitted(preset).push(test.data)


@pytest.mark.parametrize("preset", PRESETS)
def test_dropping_data_cannot_flatter_a_score(preset):
    drive = small_drive()
    data = drive.data.copy()
    data[:, 300 * 128 : 360 * 128] = np.nan
    damaged = atp.Recording(data, 128, drive.channels, drive.events)
    clean, lossy = (evaluate(each, preset=preset, target="start")[0] for each in (drive, damaged))
    assert lossy.lost_time == pytest.approx(60 + {"default": 2, "paper": 4.9}[preset], abs=0.3)
    assert lossy.events == clean.events
    assert lossy.lost_events >= 2
    assert lossy.sensitivity <= 1 - lossy.lost_events / lossy.events + 1e-9
    assert "Bad signal cost" in lossy.verdict


@pytest.mark.parametrize("preset", PRESETS)
def test_a_dead_channel_is_left_out_and_a_copied_one_does_no_harm(preset, caplog):
    drive = small_drive()
    data = drive.data.copy()
    data[2], data[4] = 187_500.0, data[3]
    recording = atp.Recording(data, 128, drive.channels, drive.events)
    (result,) = evaluate(recording, preset=preset, target="start")
    assert "C3: bad for much" in caplog.text
    assert result.lost_time == 0
    assert np.isfinite(result._detail.trace.scores).all()
