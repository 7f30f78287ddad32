import json

import numpy as np
import pytest

import atp
from atp.evaluation import evaluate

TASKS = [
    ("foot_raw.fif", "foot_markers.csv", 5),
    ("foot_raw.fif", "foot_emg_onsets.csv", 5),
    ("keys_raw.fif", None, 1),
]


def read(folder, file, events=None):
    return atp.read_recording(folder / "events" / file, events and folder / "events" / events)


@pytest.mark.parametrize(("preset", "low", "high"), [("default", 0.6, 1), ("paper", 0.4, 0.6)])
def test_the_mean_of_the_three_tasks(public_data, preset, low, high):
    results = [
        evaluate(read(public_data, file, events), preset=preset, target="start", min_span=span)[0]
        for file, events, span in TASKS
    ]
    assert low <= np.mean([result.accuracy for result in results]) <= high


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_blinks_run_with_both_targets(public_data, atp_cli, preset):
    flags = ["--preset", preset, "--min-span", 0.3, "--horizon", 0.15, "--json"]
    code, out, _ = atp_cli("evaluate", public_data / "events/blinks_raw.fif", *flags)
    assert code == 0
    assert [each["target"] for each in json.loads(out)["results"]] == ["start", "end"]


def test_the_clock_does_as_well_on_cued_movements(public_data):
    (result,) = evaluate(read(public_data, "cued.edf"), label="T1,T2", target="start", min_span=2)
    assert result.clock_accuracy > 0.95
    assert result.finding == "too_few" and "a clock with no EEG is 1.00" in result.verdict


@pytest.mark.slow
def test_random_events_on_real_eeg_score_as_chance(public_data):
    real, results = read(public_data, "foot_raw.fif"), []
    for seed in range(100):
        onsets = np.cumsum(3 + np.random.default_rng(seed).exponential(6, 200))
        events = [atp.Event(onset, 0, "x") for onset in onsets[onsets < real.duration]]
        recording = atp.Recording(real.data, real.sfreq, real.channels, events)
        results += evaluate(recording, target="start", seed=seed)
    assert np.mean([result.accuracy for result in results]) == pytest.approx(0.5, abs=0.02)
    # A true rate of 5% gives more than 9 of 100 one time in 35.
    assert sum(result.p_value < 0.05 for result in results) <= 9


@pytest.mark.slow
def test_one_real_driver_is_predicted_within_a_budget_and_by_other_people(public_data):
    first, second, *others = (
        atp.read_recording(path)
        for person in ("03F", "05M")
        for path in sorted((public_data / "drowsy" / f"sub-{person}").rglob("*.edf"))
    )
    task = {"target": "start", "horizon": 3, "min_span": 8}
    (own,) = evaluate(second, train=first, max_false_alarms=30, **task)
    assert own.matched_auc > 0.79
    assert own.sensitivity > 0.4 and own.specificity > 0.94
    assert 20 < own.false_alarms_per_hour < 45
    assert own.brier_skill > 0.03
    assert evaluate(second, train=others, frozen=True, **task)[0].accuracy > 0.69
