"""Seeds from 100 on were not used in choosing either preset."""

import numpy as np
import pytest

import atp
from atp.evaluation import evaluate, simulate_drive
from helpers.drives import PRESETS, small_drive


def accuracies(preset, seeds=(100, 101, 102), **simulated):
    drives = (simulate_drive(1200, sfreq=125, seed=seed, **simulated) for seed in seeds)
    return np.mean([[r.accuracy for r in evaluate(d, preset=preset)] for d in drives], axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
def test_a_strong_precursor_is_found(preset):
    start, end = accuracies(preset, precursor="mixed", strength=1)
    assert start >= 0.85
    assert end >= 0.70


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
def test_an_artefact_after_each_event_predicts_nothing(preset):
    start, end = accuracies(preset, range(100, 105), precursor="none")
    assert start == pytest.approx(0.5, abs=0.05)
    assert end == pytest.approx(0.5, abs=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("precursor", ["ramp", "power"])
def test_default_beats_paper_on_weak_precursors(precursor):
    default, paper = (
        accuracies(p, precursor=precursor, strength=0.25) for p in ("default", "paper")
    )
    assert default[0] > paper[0] + 0.05


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize(
    ("budget", "figure", "limit"),
    [("max_false_alarms", "false_alarms_per_hour", 150), ("max_warning", "time_in_warning", 0.05)],
)
def test_a_budget_holds_on_the_test_part(preset, budget, figure, limit):
    drive = small_drive(3, 3000, strength=0.2)
    free, held = (
        getattr(evaluate(drive, preset=preset, target="start", **given)[0], figure)
        for given in ({}, {budget: limit})
    )
    assert held < 1.3 * limit < free
    assert held > 0.5 * limit


def test_alarms_keep_the_refractory_period():
    drive = small_drive(strength=0.2)
    predictor = atp.Predictor(target="start", refractory=2).fit(drive.crop(0, 300))
    decisions = predictor.push(drive.crop(300).data)
    alarms = [d.time for d in decisions if d.alarm]
    assert 5 < len(alarms) < sum(d.score > d.threshold for d in decisions)
    assert np.diff(alarms).min() >= 2 - 1e-6


def test_a_ramp_of_many_seconds_is_seen_at_a_long_horizon():
    rng = np.random.default_rng(0)
    times, onsets = np.arange(1500 * 100) / 100, np.cumsum(15 + rng.exponential(15, 40))
    data = rng.normal(0, 10, (2, len(times))) + rng.normal(0, 0.3, (2, len(times))).cumsum(axis=1)
    for onset in (onsets := onsets[onsets < times[-1]]):
        data -= np.interp(times, [onset - 6, onset, onset + 1.5], [0, 25, 0])
    recording = atp.Recording(data, 100, ["C3", "Cz"], [atp.Event(each) for each in onsets])
    assert evaluate(recording, target="start", horizon=3)[0].accuracy > 0.8
