"""Lost electrodes, other amplifiers and no training, on simulated drives."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest
from scipy.signal import resample_poly

import atp
from atp.evaluation import check_stream, evaluate, simulate_drive
from helpers.drives import (
    PRESETS,
    accuracy,
    by_hand,
    changed,
    first_part,
    fitted,
    later_part,
    small_drive,
)


@cache
def whole_drive():
    return simulate_drive(1200, sfreq=250)


@cache
def _on_first_half(preset):
    return atp.Predictor(preset, "start").fit(whole_drive().crop(0, 600))


def on_first_half(preset):
    return deepcopy(_on_first_half(preset)), whole_drive().crop(600)


def damaged(recording, names, fault, start, stop=None):
    data, rows = recording.data.copy(), list(map(recording.channels.index, names))
    data[rows, round(start * recording.sfreq) : stop and round(stop * recording.sfreq)] = fault
    return changed(recording, data)


@pytest.mark.slow
@pytest.mark.parametrize(("names", "fault"), [(["Cz", "O1"], 0.0), (["Fp1", "Pz"], np.nan)])
@pytest.mark.parametrize("preset", PRESETS)
def test_two_of_36_channels_can_be_lost_for_good(preset, names, fault):
    predictor, test = on_first_half(preset)
    assert accuracy(predictor.run(damaged(test, names, fault, 20)), test) > 0.8
    assert sorted(predictor.lost_channels) == names


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
def test_a_model_from_250_hz_runs_at_512(preset):
    predictor, test = on_first_half(preset)
    fast = changed(test, resample_poly(test.data, 256, 125, axis=1, padtype="line"), sfreq=512)
    assert accuracy(predictor.run(fast), test) > 0.8
    assert (predictor.sfreq, predictor.time) == (512, 600)


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
def test_a_predictor_that_starts_with_nothing_is_good_in_its_second_seven_minutes(preset):
    drive = whole_drive().crop(0, 840)
    assert accuracy(atp.Predictor(preset).run(drive), drive, first=420) > 0.8


@pytest.mark.parametrize("preset", PRESETS)
def test_decisions_resume_within_seconds_and_the_channel_is_taken_back(preset, caplog):
    predictor, data = fitted(preset), damaged(later_part(), ["Cz"], 3.0, 20, 50).data
    times = [each.time for each in predictor.push(data[:, : 40 * 128])]
    assert predictor.lost_channels == ["Cz"]
    assert min(time for time in times if time > 20.2) < {"default": 24.4, "paper": 27.3}[preset]
    decisions = predictor.push(data[:, 40 * 128 :])
    assert predictor.lost_channels == []
    assert "Cz was lost at 22.1 s" in caplog.text
    assert "Cz came back at 55.0 s" in caplog.text
    whole = {each.time: each.score for each in fitted(preset).push(later_part().data)}
    scores = np.array([(each.score, whole[each.time]) for each in decisions if each.time > 70])
    assert np.corrcoef(scores.T)[0, 1] > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
def test_events_learned_without_a_channel_do_no_harm(preset):
    drive = small_drive(4, 1500)
    outage, after = drive.crop(400, 900), drive.crop(900)
    first = atp.Predictor(preset, "start").fit(drive.crop(0, 400))
    before = accuracy(deepcopy(first).run(after), after)
    first.run(damaged(outage, ["Cz", "O1"], np.nan, 0))
    assert accuracy(first.run(after), after) > before - 0.05


@pytest.mark.parametrize("preset", PRESETS)
def test_a_channel_that_a_session_lacks_is_out_from_the_start(preset, caplog):
    test, predictor = later_part(), fitted(preset)
    decisions = predictor.new_session(test.channels[1:]).push(test.data[1:])
    assert len(decisions) == len(fitted(preset).push(test.data))
    assert predictor.lost_channels == ["Fp1"]
    assert "The signal has no Fp1" in caplog.text


def test_channels_that_are_only_numbered_are_taken_in_order(caplog):
    test, names = later_part(), [f"Ch{number}" for number in range(9)]
    assert fitted("default").new_session(names).push(test.data) == fitted("default").push(test.data)
    assert "matched by their order" in caplog.text


def test_numbered_channels_follow_the_fits_order_after_a_session_that_lacked_one(tmp_path):
    whole = first_part()
    # Backwards, so that this is not the order of the model's own groups.
    backwards = atp.Recording(whole.data[::-1], whole.sfreq, whole.channels[::-1], whole.events)
    atp.Predictor().fit(backwards).new_session(whole.channels[1:]).save(tmp_path / "model.atp")
    predictor = atp.Predictor.load(tmp_path / "model.atp")
    predictor.new_session([f"Ch{number}" for number in range(9)])
    assert predictor.channels == list(backwards.channels)


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
def test_the_stream_checks_hold_at_another_rate_with_a_channel_lost(preset):
    test = damaged(later_part().crop(0, 70), ["C3"], 0.0, 10, 40)
    fast = changed(test, np.repeat(test.data, 2, axis=1)[:, : 70 * 200], sfreq=200)
    checks = ["chunks", "causality", "resume"]
    check_stream(lambda: fitted(preset).new_session(sfreq=200), fast, checks=checks)


def untaught(preset, **settings):
    return atp.Predictor(preset, **settings).new_session(first_part().channels, 128)


@pytest.mark.parametrize("preset", PRESETS)
def test_with_no_fit_there_is_no_alarm_until_five_events_have_taught_it(preset):
    decisions = [each for each in by_hand(untaught(preset), first_part()) if each.target == "start"]
    ready = next(each.time for each in decisions if each.probability is not None)
    assert 5 <= sum(event.onset < ready for event in first_part().events) <= 8
    assert not any(each.alarm for each in decisions if each.time < ready)
    assert any(each.alarm for each in decisions)
    assert {each.target for each in by_hand(untaught(preset), first_part())} == {"start", "end"}


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
def test_with_no_fit_it_can_be_saved_at_any_point(preset):
    checks = ["causality", "resume"]
    check_stream(lambda: untaught(preset, target="start"), first_part(), checks=checks)


def test_with_no_fit_start_marks_alone_are_moments():
    drive, predictor = first_part(), untaught("default")
    for event in drive.events:
        predictor.mark("start", event.onset)
    decisions = predictor.push(drive.data)
    assert {each.target for each in decisions} == {"start"}
    assert any(each.alarm for each in decisions)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: atp.Predictor().new_session(["Cz"]), "both channels and sfreq"),
        (lambda: atp.Predictor().push(np.zeros((1, 1))), "start unfitted"),
        (lambda: untaught("default", frozen=True), "frozen"),
        (lambda: untaught("default", reference="M1"), "M1.*reference"),
        (lambda: atp.Predictor(min_lead=0.4), "minimum lead.*--min-lead"),
        (lambda: atp.Predictor(start={"frozen": True}), "whole predictor"),
    ],
)
def test_what_cannot_work_is_refused(call, message):
    with pytest.raises(atp.InputError, match=message):
        call()


@pytest.mark.parametrize("reference", ["average", "Cz", ["O1", "O2"]])
@pytest.mark.parametrize("preset", PRESETS)
def test_a_reference_removes_what_all_channels_share(preset, reference):
    predictor = atp.Predictor(preset, "start", reference=reference).fit(first_part())
    data = later_part().data
    shared = np.random.default_rng(0).normal(0, 30, data.shape[1])
    plain, noisy = (deepcopy(predictor).push(each) for each in (data, data + shared))
    assert len({each.score for each in plain}) > 2
    np.testing.assert_allclose([d.score for d in noisy], [d.score for d in plain], atol=1e-5)


def test_what_comes_within_the_least_lead_is_not_taught():
    drive, rng = small_drive(precursor="none"), np.random.default_rng(0)
    data = drive.data.copy()
    for event in drive.events:
        at = round(event.onset * 128)
        data[:3, at - 30 : at] += rng.normal(0, 100, (3, 30))
    late, early = (
        evaluate(changed(drive, data), target="start", horizon=0.8, min_lead=lead)[0]
        for lead in (0.0, 0.3)
    )
    assert late.accuracy > 0.9
    assert late.lead_mean < 0.3
    assert early.accuracy < 0.7
    assert early.lead_mean > 0.3


@pytest.mark.parametrize(
    ("time", "words"), [(59_500, "milliseconds"), (59 * 128, "samples"), (8e5, "clock")]
)
def test_a_mark_in_another_unit_gets_a_notice(time, words, caplog):
    predictor = fitted("default")
    predictor.push(later_part().data[:, : 60 * 128])
    predictor.mark("start", 59.5)
    predictor.mark("end", 100.0)
    assert "looks like" not in caplog.text
    predictor.mark("start", time)
    assert words in caplog.text.partition("looks like")[2]


def test_all_the_bad_signal_of_a_recording_is_one_line(caplog):
    data = small_drive().data.copy()
    data[2, 1000::5000] = np.nan
    evaluate(changed(small_drive(), data), target="start")
    assert caplog.text.count("Bad signal") == 1
    assert "C3: missing" in caplog.text


def test_with_no_fit_a_short_memory_and_a_long_first_episode_change_nothing_live():
    events = [atp.Event(3, 50), *(each for each in small_drive().events if each.onset > 60)]
    drive = changed(small_drive(), events=events)
    offline = atp.Predictor(target="start", memory=10).run(drive)
    assert by_hand(untaught("default", target="start", memory=10), drive) == offline
    assert any(each.alarm for each in offline)


def test_a_reference_that_is_dead_is_named_as_the_fault():
    with pytest.raises(atp.InputError, match="reference Cz is bad"):
        atp.Predictor(reference="Cz").fit(damaged(first_part(), ["Cz"], 0.0, 0))
