import numpy as np
import pytest

import atp
from atp.evaluation import evaluate, tune
from atp.evaluation.tuning import search
from atp.evaluation.tuning.grid import GridTrial, best, grid_axes
from atp.evaluation.tuning.report import choice_in_words
from helpers.drives import PRESETS, small_drive

GRID = {"window": [0.5, 1.0], "horizon": [0.4, 0.8]}


def drive():
    return small_drive(duration=600, strength=0.4)


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
def test_noise_in_place_of_the_test_part_leaves_the_choice(preset):
    real, rng = drive(), np.random.default_rng(0)
    data, half = real.data.copy(), real.n_samples // 2
    data[:, half:] = rng.normal(0, 30, data[:, half:].shape)
    events = [event for event in real.events if event.onset < 300]
    events += [atp.Event(onset, 2.5) for onset in np.arange(311.0, 590, 11)]
    noisy = atp.Recording(data, real.sfreq, real.channels, events)
    first, second = (tune(each, preset=preset, grid=GRID) for each in (real, noisy))
    assert (first.settings, first.trials) == (second.settings, second.trials)
    assert len({trial.accuracy for trial in first.trials["start"]}) > 1
    assert first.results[0].accuracy != second.results[0].accuracy


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.slow
def test_the_result_is_the_evaluation_of_the_best_trial(preset):
    tuning = tune(drive(), preset=preset, grid=GRID)
    assert tuning.results == evaluate(drive(), **tuning.settings)
    for target, trials in tuning.trials.items():
        (chosen,) = [t for t in trials if t.values.items() <= tuning.settings[target].items()]
        assert chosen.accuracy == max(trial.accuracy for trial in trials)


def test_it_finds_the_band_that_holds_the_precursor():
    bursts = small_drive(duration=900, precursor="burst")
    grid = {"band": [[0.5, 2], [13, 30], [2, 4]]}
    tuning = tune(bursts, preset="paper", target="start", grid=grid)
    assert tuning.settings["start"]["band"] == [13, 30]


@pytest.mark.slow
def test_another_session_can_be_the_training_part():
    train, fixed = drive(), {"target": "start", "grid": GRID}
    first, second = (tune(small_drive(seed), train=train, **fixed) for seed in (1, 2))
    assert first.trials == second.trials
    assert first.results == evaluate(small_drive(1), train=train, **first.settings)


def test_the_default_grid_is_table_iv_less_what_is_set():
    sizes = {
        target: {name: len(values) for name, values in axes.items()}
        for target, axes in grid_axes({"preset": "paper", "end": {"horizon": 0.3}}, None).items()
    }
    assert sizes == {
        "start": {"band": 4, "trend_window": 5, "trend_step": 3, "horizon": 4},
        "end": {"band": 4, "trend_window": 4},
    }


def test_a_tie_goes_to_the_longer_horizon_and_a_short_one_is_owned_up_to():
    def trials(*accuracies):
        pairs = zip((0.4, 1.0), accuracies, strict=True)
        return [GridTrial("start", {"horizon": h}, h, 20, accuracy=a) for h, a in pairs]

    assert best(trials(0.7, 0.7)).horizon == 1.0
    assert "shortest" not in choice_in_words(trials(0.7, 0.7))
    words = choice_in_words(trials(0.8, 0.65))
    assert "the shortest tried" in words and "1 s reached 0.65" in words


def test_settings_that_cannot_work_are_skipped_with_their_reason(caplog):
    grid = {"band": [[8, 13], [100, 200]], "horizon": [0.4, 9]}
    trials = tune(drive(), preset="paper", target="start", grid=grid).trials["start"]
    assert [trial.accuracy is None for trial in trials] == [False, True, True, True]
    assert "minimum span" in trials[1].skipped and "above" in trials[2].skipped
    assert "Skipped 3 of 4" in caplog.text


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"horizn": [0.4]}, "Did you mean 'horizon'"),
        ({"bins": [4]}, "Use --preset paper"),
        ({"horizon": []}, "no values"),
        ({"horizon": [0.4, "soon"]}, "horizon must be a number"),
        ({"horizon": [8, 9]}, "No setting in the grid works"),
        ({"min_span": [2, 5]}, "which events count"),
        ({"start": [0.4]}, "lists of values"),
        ({}, "lists of values"),
        ({"memory": range(10, 210), "horizon": np.linspace(0.2, 1, 101)}, "20,200 settings, over"),
    ],
)
def test_a_bad_grid_says_what_to_do(grid, message):
    with pytest.raises(atp.InputError, match=message):
        tune(drive(), grid=grid)


def test_too_few_events_says_what_to_do():
    with pytest.raises(atp.InputError, match=r"Too few events to tune start.*--train-fraction"):
        tune(drive(), target="start", train_fraction=0.2)


class TestResume:
    @pytest.fixture
    def validated(self, monkeypatch):
        calls, validate = [], search.validate
        monkeypatch.setattr(search, "validate", lambda *a: calls.append(a) or validate(*a))
        monkeypatch.setattr("atp.evaluation.tuning.report.write_report", lambda *arguments: None)
        return calls

    @pytest.mark.slow
    def test_only_the_unfinished_trials_run(self, tmp_path, validated):
        def interrupt(share):
            if len(validated) == 3:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            tune(drive(), grid=GRID, out=tmp_path, progress=interrupt)
        (trial_cache,) = (tmp_path / "resume").iterdir()
        trial_cache.write_bytes(
            trial_cache.read_bytes()[:-9]
        )  # As if killed while writing the third.
        validated.clear()
        resumed = tune(drive(), grid=GRID, out=tmp_path)
        assert len(validated) == 8 - 2
        assert resumed == tune(drive(), grid=GRID)

    @pytest.mark.parametrize("change", ["sample", "event", "setting", "split"])
    def test_trials_of_other_work_are_not_reused(self, tmp_path, validated, change):
        real, fixed = drive(), {"target": "start", "grid": {"horizon": [0.4]}, "out": tmp_path}
        tune(real, **fixed)
        data, events = real.data.copy(), real.events[change == "event" :]
        data[0, 1000] += change == "sample"
        more = {"setting": {"memory": 10}, "split": {"train_fraction": 0.6}}.get(change, {})
        tune(atp.Recording(data, real.sfreq, real.channels, events), **fixed, **more)
        assert len(validated) == 2
