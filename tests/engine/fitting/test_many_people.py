"""Simulated drivers, each of whom is a seed."""

import gc
import weakref
from copy import deepcopy
from functools import cache

import numpy as np
import pytest
from scipy.signal import resample_poly

import atp
from atp.evaluation import check_stream
from atp.predictor import engine_of
from helpers.drives import PRESETS, accuracy, by_hand, changed, in_full, small_drive


def others():
    return [small_drive(seed) for seed in (1, 2, 3)]


@cache
def _crowd(preset, frozen):
    return atp.Predictor(preset, "start", frozen=frozen).fit(others())


def pooled_fit(preset="default", frozen=False):
    return deepcopy(_crowd(preset, frozen))


def test_other_people_predict_a_stranger_from_the_first_minute():
    decisions = pooled_fit(frozen=True).run(small_drive())
    assert accuracy(decisions, small_drive()) > 0.75
    assert any(each.alarm for each in decisions if each.time < 60)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_frozen_model_takes_nothing_from_marks_or_from_a_session(preset):
    moments = changed(small_drive(), events=[])
    predictor = pooled_fit(preset, frozen=True)
    marked = {each.time: each for each in predictor.run(small_drive())}
    unmarked = {each.time: each for each in predictor.run(moments)}
    assert len(marked) > 3000
    assert all(unmarked[time] == each for time, each in marked.items())
    assert len({each.threshold for each in unmarked.values()}) == 1


def burst(seed, sign, count=60):
    """A 10 Hz rhythm that grows (1) or fades (-1) in the second before each event."""
    rng = np.random.default_rng(seed)
    onsets = np.cumsum(rng.uniform(6, 10, count))
    times = np.arange(round(100 * (onsets[-1] + 1))) / 100
    soon = np.append(onsets, np.inf)[onsets.searchsorted(times)] - times < 1
    rhythm = 6 * (1 + 0.8 * sign * soon) * np.sin(2 * np.pi * 10 * times)
    data = rng.normal(0, 5, (2, len(times))) + rhythm
    return atp.Recording(data, 100, ["O1", "O2"], [atp.Event(each) for each in onsets])


def test_other_people_give_way_to_a_person_who_is_unlike_them():
    theirs = atp.Predictor(target="start").fit([burst(seed, 1) for seed in range(3)])
    own, later = burst(10, -1, 150), burst(11, -1)
    assert accuracy(deepcopy(theirs).run(later.crop(0, 100)), later.crop(0, 100)) < 0.65
    assert accuracy(deepcopy(theirs).partial_fit(own).run(later), later) > 0.85
    theirs.run(own)
    assert accuracy(theirs.run(later), later) > 0.85


def test_adapting_on_a_few_events_keeps_what_was_known():
    theirs = atp.Predictor(target="start").fit([burst(seed, 1) for seed in range(3)])
    assert accuracy(theirs.partial_fit(burst(10, 1, 2)).run(burst(11, 1)), burst(11, 1)) > 0.85


@pytest.mark.parametrize("preset", PRESETS)
def test_a_model_of_many_passes_the_stream_checks(preset):
    check_stream(
        lambda: pooled_fit(preset), small_drive().crop(0, 100), checks=["causality", "resume"]
    )


def test_late_marks_teach_a_model_of_many_the_same():
    on_time, late, more = pooled_fit(), pooled_fit(), small_drive(1).crop(0, 90).data
    by_hand(on_time, small_drive())
    by_hand(late, small_drive(), 25.0)
    assert in_full(late.push(more)) == in_full(on_time.push(more))


def test_channels_are_matched_by_name_and_those_not_in_all_are_left_out(caplog):
    first, second, third = others()
    names = [f"EEG {name}" for name in second.channels[::-1]] + ["T7"]
    turned = changed(second, np.vstack([second.data[::-1], first.data[:1]]), channels=names)
    predictor = atp.Predictor(target="start").fit([first, turned, third])
    assert predictor.run(small_drive()) == pooled_fit().run(small_drive())
    assert "T7: not in every recording" in caplog.text


@pytest.mark.parametrize("preset", PRESETS)
def test_recordings_at_different_rates_are_fitted_at_the_lowest(preset):
    first, second, third = others()
    fast = changed(first, resample_poly(first.data, 4, 1, axis=1, padtype="line"), sfreq=512)
    predictor = atp.Predictor(preset, "start").fit([fast, second, third])
    assert (engine_of(predictor).model.sfreq, predictor.sfreq) == (128, 512)
    same = accuracy(pooled_fit(preset).run(small_drive()), small_drive())
    assert accuracy(predictor.run(small_drive()), small_drive()) > same - 0.1


def test_recordings_are_let_go_one_by_one_and_only_memory_events_are_kept():
    alive, most = weakref.WeakSet(), 0

    def drives():
        nonlocal most
        for seed in range(6):
            gc.collect()
            most = max(most, len(alive))
            alive.add(drive := burst(seed, 1, 20))
            yield drive

    predictor = atp.Predictor(target="start", memory=30).fit(drives())
    assert most <= 2
    assert engine_of(predictor).model.learners["start"].policy.n_events == 30


def test_a_list_of_one_is_that_recording():
    one, listed = (atp.Predictor().fit(each) for each in (burst(0, 1), [burst(0, 1)]))
    assert one.run(burst(1, 1)) == listed.run(burst(1, 1))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (list, "at least one"),
        (lambda: "drive.edf", "atp.Recording"),
        (lambda: [burst(0, 1), 3], "atp.Recording"),
        (lambda: [burst(0, 1), changed(burst(1, 1), channels=["C3", "C4"])], "no channel name"),
        (lambda: [burst(0, 1), small_drive()], "durations in some"),
        (lambda: [changed(burst(seed, 1), events=[]) for seed in (0, 1)], "no events"),
    ],
)
def test_what_cannot_be_fitted_together_is_refused(given, message):
    with pytest.raises(atp.InputError, match=message):
        atp.Predictor(target="start").fit(given())


def test_a_failed_partial_fit_changes_nothing():
    predictor = pooled_fit()
    with pytest.raises(atp.InputError, match="missing"):
        predictor.partial_fit([small_drive(), burst(0, 1)])
    assert predictor.push(small_drive().data) == pooled_fit().push(small_drive().data)


def test_the_command_fits_files_and_folders(atp_cli, tmp_path):
    (tmp_path / "more").mkdir()
    paths = [tmp_path / name for name in ("a.edf", "more/b.edf", "more/c.edf")]
    for seed, path in enumerate(paths):
        atp_cli("simulate", "--out", path, "--duration", 120, "--sfreq", 125, "--seed", seed)
    out = tmp_path / "crowd.atp"
    code, said, _ = atp_cli("fit", paths[0], tmp_path / "more", "--out", out, "--target", "start")
    assert (code, "3 recordings of 360 s" in said) == (0, True)
    drives = list(map(atp.read_recording, paths))
    expected = atp.Predictor(target="start").fit(drives).push(drives[0].data)
    assert atp.Predictor.load(out).push(drives[0].data) == expected


def test_after_adapting_the_stream_is_that_of_the_person_s_own_recording():
    own = small_drive(4)
    turned = changed(own, np.repeat(own.data[::-1], 2, axis=1), None, own.channels[::-1], 256)
    predictor = pooled_fit().partial_fit(turned)
    assert (predictor.channels, predictor.sfreq) == (turned.channels, 256)


def test_adapting_a_person_s_own_model_teaches_what_running_would():
    first, more, later = burst(0, 1), burst(1, 1, 20), burst(2, 1, 5)
    run, adapted = (atp.Predictor(target="start").fit(first) for _ in range(2))
    run.run(more)
    scores = [[d.score for d in each.run(later)] for each in (run, adapted.partial_fit(more))]
    np.testing.assert_allclose(*scores, atol=1e-9)


def test_a_channel_that_was_dead_in_every_recording_is_learned_once_it_works():
    def share():
        return sum(each for name, each in predictor.reliance()["start"].items() if "O1" in name)

    def dead(drive):
        return changed(drive, drive.data * np.array([[0.0], [1.0]]))

    predictor = atp.Predictor(target="start").fit([dead(burst(seed, 1, 20)) for seed in (0, 1)])
    assert share() == 0
    predictor.run(burst(2, 1))
    assert share() > 0.01


def test_a_recording_that_is_given_twice_counts_once(caplog):
    once, twice = ([burst(seed, 1, 20) for seed in seeds] for seeds in ((0, 1), (0, 1, 0)))
    assert atp.Predictor().fit(twice).run(once[0]) == atp.Predictor().fit(once).run(once[0])
    assert "same as an earlier recording" in caplog.text


def test_too_few_events_among_all_says_which_span_to_try():
    with pytest.raises(atp.InputError, match="try --min-span"):
        atp.Predictor(min_span=30).fit([burst(0, 1, 9), burst(1, 1, 9)])
