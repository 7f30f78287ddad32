"""Channels and whole signals that are unlike their usual levels. Drives are simulated."""

import os
from copy import deepcopy
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import atp
from atp.core.spans import Span
from atp.engine.signal.levels import BAND, HUM, Levels
from atp.engine.signal.screening import Screener
from atp.evaluation import check_stream, evaluate, simulate_drive
from atp.evaluation.replay.stored_rows import FeatureStore, ScreenedRecording
from atp.predictor import engine_of

SFREQ = 128
NAMES = ["FC3", "FC4", "C3", "C4", "P3", "P4", "O1", "O2"]


@cache
def full_cap():
    return simulate_drive(900, sfreq=SFREQ, strength=0.6)


def drive(first, last, n_channels=8):
    part = full_cap().crop(first, last)
    rows = [part.channels.index(name) for name in NAMES[:n_channels]]
    return atp.Recording(part.data[rows], SFREQ, NAMES[:n_channels], part.events)


@cache
def _fitted(**settings):
    return atp.Predictor(target="start", **settings).fit(drive(0, 600))


def fitted(**settings):
    return deepcopy(_fitted(**settings)).new_session()


def on_first(change):
    return lambda x, t: np.vstack([change(x, t), x[1:]])


CHANNEL_FAULTS = {
    "noisy": on_first(lambda x, t: x[0] + np.random.default_rng(0).normal(0, 150, len(t))),
    "full of mains hum": on_first(lambda x, t: x[0] + 150 * np.sin(2 * np.pi * 60 * t)),
    "drifting": on_first(lambda x, t: x[0] + 300 * np.sin(2 * np.pi * 0.3 * t)),
    "far too faint": on_first(lambda x, t: x[0] / 20),
    "bridged to another": on_first(lambda x, t: x[1]),
}
NOISE, FLAT = CHANNEL_FAULTS["noisy"], on_first(lambda x, t: 0 * t)
SHARED = [
    ("gain", lambda x, t: 2.5 * x),
    ("gain", lambda x, t: 1e-6 * x),
    ("gain", lambda x, t: 1e3 * x),
    ("reference", lambda x, t: x - x.mean(axis=0)),
    ("swapped", lambda x, t: x[[7, 1, 2, 3, 4, 5, 6, 0]]),
    ("level", lambda x, t: x + np.random.default_rng(0).normal(0, 150, x.shape)),
]


def spoiled(recording, fault, start, stop=None):
    data = recording.data.copy()
    part = slice(round(start * SFREQ), stop and stop * SFREQ)
    data[:, part] = fault(data[:, part], np.arange(data.shape[1])[part] / SFREQ)
    return atp.Recording(data, SFREQ, recording.channels, recording.events)


def by_second(predictor, recording):
    """The channels that are lost, and the problems, at the end of each second."""
    screener, seen = engine_of(predictor).session.screener, []
    for first in range(0, recording.n_samples, SFREQ):
        predictor.push(recording.data[:, first : first + SFREQ])
        seen.append((predictor.lost_channels, dict(screener.problems)))
    return zip(*seen, strict=True)


@pytest.mark.parametrize("sfreq", [128, 250, 1000])
def test_levels_are_those_of_scipys_filters(sfreq):
    thin = sfreq // 125
    data, rate = np.random.default_rng(0).normal(300, 10, (4, 10 * sfreq)), sfreq / thin
    levels = Levels(np.arange(4), [False] * 4, sfreq)
    taken = levels.push(data, 1000.0)
    levels.take_window()
    levels.push(data[:, taken:], 1000.0)
    slow = signal.lfilter([1, -1], [1, -np.exp(-2 * np.pi * 0.2 / rate)], data[:, ::thin] - 300)
    wide = signal.lfilter(*signal.iirnotch(50, 5, rate), slow)
    wide = signal.lfilter(*signal.iirnotch(60, 6, rate), wide)
    band = signal.lfilter(*signal.iirpeak(20, 1, rate), wide)
    size = round(rate / 4)
    powers = np.array([band**2, band**2 + (slow - wide) ** 2])[..., 20 * size : 40 * size]
    expected = np.log(powers.reshape(2, 4, 20, size).mean(axis=3)).mean(axis=2) / 2
    np.testing.assert_allclose(levels.take_window()[0][[BAND, HUM]], expected, atol=1e-3)


@pytest.mark.parametrize("n_channels", [2, 8])
@pytest.mark.parametrize("cause", CHANNEL_FAULTS)
def test_a_channel_goes_out_with_its_cause_and_comes_back(cause, n_channels, caplog):
    predictor = atp.Predictor().new_session(NAMES[:n_channels], SFREQ)
    recording = spoiled(drive(600, 750, n_channels), CHANNEL_FAULTS[cause], 50, 100)
    lost, problems = by_second(predictor, recording)
    assert not any(lost[:50]) and not any(lost[125:]) and not any(problems[125:])
    assert lost[62:100] == (["FC3"],) * 38
    assert f"FC3: {cause}" in problems[80]["channels"]
    assert caplog.text.count(f"(FC3: {cause}). Carrying on") == caplog.text.count("was lost") == 1


def test_weak_noise_shows_if_it_is_steady():
    weak = on_first(lambda x, t: x[0] + np.random.default_rng(0).normal(0, 20, len(t)))
    lost, _ = by_second(fitted(), spoiled(drive(600, 800), weak, 60, 170))
    assert not any(lost[:60]) and lost[140:170] == (["FC3"],) * 30 and not lost[-1]


def test_weak_noise_shows_against_close_neighbours():
    whole = full_cap().crop(0, 120)
    data, row = whole.data.copy(), whole.channels.index("Fp1")
    data[row, 60 * SFREQ :] += np.random.default_rng(0).normal(0, 18, 60 * SFREQ)
    predictor = atp.Predictor().new_session(whole.channels, SFREQ)
    lost, _ = by_second(predictor, atp.Recording(data, SFREQ, whole.channels))
    assert not any(lost[:60]) and lost[90:] == (["Fp1"],) * 30


@pytest.mark.parametrize("start", [0, 60])
@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_a_loud_channel_costs_no_more_than_a_flat_one(preset, frozen, start):
    # On a budget, `paper` catches nothing in this drive, so there would be nothing to lose.
    # Nor does a frozen `default` on a small one, without the channel that holds the precursor.
    budget = {"max_false_alarms": 200 if frozen else 30} if preset == "default" else {}
    settings = {"preset": preset, "frozen": frozen, **budget}
    (flat,), (loud,) = (
        evaluate(spoiled(drive(600, 900), fault, start), model=fitted(**settings))
        for fault in (FLAT, NOISE)
    )
    # To within one event, and one alarm.
    assert loud.sensitivity >= flat.sensitivity - 0.06 > 0
    assert loud.false_alarms_per_hour <= flat.false_alarms_per_hour + 20


@pytest.mark.parametrize("start", [0, 20, 200])
def test_a_fit_leaves_out_a_loud_channel(start, caplog):
    predictor = atp.Predictor(target="start").fit(spoiled(drive(0, 600), NOISE, start))
    assert set(engine_of(predictor).model.montage.channels) == set(NAMES[1:])
    assert "FC3: bad for much of" in caplog.text


def test_channels_that_were_loud_in_the_fit_are_not_faint_afterwards():
    def two_loud(x, t):
        return x + np.random.default_rng(0).normal(0, 200, x.shape) * [[1], [1], [0], [0]]

    predictor = atp.Predictor(target="start").fit(spoiled(drive(0, 600, 4), two_loud, 0, 70))
    assert not any(next(by_second(predictor, drive(600, 700, 4))))


@pytest.mark.parametrize("start", [0, 50])
@pytest.mark.parametrize(("key", "fault"), SHARED)
def test_a_shared_change_is_told_once_within_a_minute(key, fault, start, caplog):
    predictor = fitted()
    _, problems = by_second(predictor, spoiled(drive(600, 850), fault, start, 150))
    assert not any(problems[:start]) and not problems[-1]
    assert all(key in each for each in problems[start + 59 : 150])
    assert caplog.text.count(problems[140][key]) == 1


def test_a_change_of_unit_is_undone():
    recording = drive(600, 750)
    right, wrong = (
        [each.score for each in fitted(frozen=True).push(scale * recording.data) if each.time > 120]
        for scale in (1, 1e-6)
    )
    np.testing.assert_allclose(wrong, right, atol=0.02 * np.std(right))


def test_a_model_of_other_people_expects_another_head():
    predictor = atp.Predictor(target="start").fit([drive(0, 300), drive(300, 600)])
    other = spoiled(drive(600, 700), lambda x, t: 3 * (x - x.mean(axis=0)), 0)
    assert not any(list(by_second(predictor, other))[1])


@pytest.mark.parametrize("seconds", [20, 50])
def test_a_cap_that_is_put_on_late_is_no_change_of_gain(seconds):
    predictor = atp.Predictor().new_session(NAMES, SFREQ)
    recording = spoiled(drive(600, 750), lambda x, t: 15 * x, 0, seconds)
    _, problems = by_second(predictor, spoiled(recording, NOISE, 120))
    assert not any(problems[:120]) and list(problems[-1]) == ["channels"]


def test_channels_that_were_always_one_signal_are_not_bridged():
    """As when all patterns but one are projected out."""
    data = np.outer([1.0, 0.7, 0.3], drive(0, 400).data[0])
    screener = Screener(NAMES[:3], range(3), SFREQ, carry_on=True)
    screener.follow_changes(None)
    assert sum(s.samples.shape[1] for some in screener.segments(data) for s in some) == 400 * SFREQ
    assert not screener.unusual.any()


def test_an_older_recipe_finds_nothing():
    lost, problems = by_second(fitted(recipe=2), spoiled(drive(600, 660), NOISE, 10))
    assert not any(lost) and not any(problems)


def eventful():
    recording = spoiled(drive(600, 760), NOISE, 12.3, 30)
    recording = spoiled(recording, CHANNEL_FAULTS["bridged to another"], 45, 62)
    return spoiled(recording, lambda x, t: 10 * (x - x.mean(axis=0) * (t > 110)), 71.7)


def test_chunks_and_saving_change_nothing():
    check_stream(fitted, eventful())


def test_a_loaded_predictor_carries_on_with_the_same_problems(tmp_path):
    predictor, data = fitted(), eventful().data
    expected, made, keys = fitted().push(data), [], set()
    for first in range(0, data.shape[1], 1013):
        made += predictor.push(data[:, first : first + 1013])
        problems = engine_of(predictor).session.screener.problems
        predictor.save(tmp_path / "model.atp")
        predictor = atp.Predictor.load(tmp_path / "model.atp")
        assert engine_of(predictor).session.screener.problems == problems
        keys |= set(problems)
    assert made == expected and keys == {"channels", "gain", "reference"}


def test_stored_rows_are_the_streams_and_the_one_line_says_why(caplog):
    predictor, recording = fitted(), eventful()
    engine = engine_of(predictor)
    store = FeatureStore(ScreenedRecording.for_test(recording, engine.model), [Span(0, 160)])
    assert "FC3: noisy" in caplog.text and "10 times larger" in caplog.text
    table = store.of(engine.options.targets["start"], engine.model.features["start"])
    assert table.times.tolist() == [each.time for each in predictor.push(recording.data)]
    streamed = engine.session.watches["start"].buffer.rows
    np.testing.assert_array_equal(table.values[-300:].astype(streamed.dtype), streamed[-300:])


@pytest.mark.skipif("ATP_DATA" not in os.environ, reason="needs the public recordings in ATP_DATA")
@pytest.mark.parametrize("person", ["S002", "S003"])
@pytest.mark.parametrize("names", [None, ["O1..", "O2.."], ["Fp1.", "O1.."]])
def test_real_blinks_and_closed_eyes_are_no_fault(person, names):
    folder = Path(os.environ["ATP_DATA"], "alpha")
    opened, closed = (atp.read_recording(folder / f"{person}R0{run}.edf") for run in (1, 2))
    rows = [opened.channels.index(name) for name in names or opened.channels]
    screener = Screener(opened.channels, rows, opened.sfreq, carry_on=True)
    screener.follow_changes(None)
    for part in opened, closed, opened:
        list(screener.segments(part.crop(0, 60).data))
    assert screener.changes.is_own and not screener.unusual.any() and not screener.ever_changed
