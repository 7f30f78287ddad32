import importlib
import tomllib
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest

import atp
from atp.evaluation import check_stream, evaluate
from helpers.drives import PRESETS, first_part, later_part, small_drive

EXAMPLE = Path(__file__).parents[2] / "examples" / "plugin"


@pytest.fixture
def example(tmp_path, monkeypatch):
    """The example's module, with its entry points as an install would leave them."""
    groups = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]["entry-points"]
    record = tmp_path / "site" / "example-1.0.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text("Name: example\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text(
        "".join(f"[{group}]\n{k} = {v}\n" for group in groups for k, v in groups[group].items())
    )
    monkeypatch.syspath_prepend(record.parent)
    monkeypatch.syspath_prepend(EXAMPLE)
    return importlib.import_module("atp_example")


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("by_name", [True, False])
def test_the_example_passes_the_stream_checks(example, preset, by_name):
    given = ("mobility", "nearest_mean") if by_name else (example.mobility, example.NearestMean)
    fitted = atp.Predictor(preset, "start", features=[given[0]], scorer=given[1]).fit(first_part())
    check_stream(lambda: deepcopy(fitted), later_part().crop(0, 60))


def last_sample(window, sfreq, channels):
    assert window.shape == (9, 3 * 128)
    return {"Cz": window[channels.index("Cz"), -1]}


last_sample.window = 3


class LastFeature:
    def __init__(self, names): ...
    def learn(self, rows, pre): ...
    def restore(self, state): ...

    def state(self):
        return {}

    def score(self, rows):
        return rows[:, -1]


def test_a_feature_gets_the_window_that_ends_at_the_decision():
    predictor = atp.Predictor(target="start", features=[last_sample], scorer=LastFeature)
    decisions, test = predictor.fit(first_part()).push(later_part().data), later_part()
    ends = np.array([round(decision.time * 128) for decision in decisions])
    assert 3 <= decisions[0].time < 3.11
    assert [d.score for d in decisions] == list(test.data[test.channels.index("Cz"), ends - 1])


@pytest.mark.parametrize("preset", PRESETS)
def test_a_telling_feature_is_used(preset):
    drive = small_drive(5, 900, precursor="none")
    data = drive.data.copy()
    for event in drive.events:
        data[0, round((event.onset - 0.45) * 128) : round(event.onset * 128) : 2] += 40

    def zigzag(window, sfreq, channels):
        return {"Fp1": abs(window[0, -4:] @ [1, -1, 1, -1])}

    planted = atp.Recording(data, 128, drive.channels, drive.events)
    (result,) = evaluate(planted, preset=preset, target="start", features=[zigzag])
    assert next(iter(result.features)) == "Fp1.zigzag"
    assert result.accuracy > 0.9


def test_a_file_holds_no_code_and_imports_none(tmp_path):
    atp.Predictor(features=[last_sample]).fit(first_part()).save(tmp_path / "own.atp")
    with pytest.raises(atp.InputError, match=r"own\.atp.*last_sample.*give the object"):
        atp.Predictor.load(tmp_path / "own.atp")
    assert atp.Predictor.load(tmp_path / "own.atp", [last_sample]).push(later_part().data)
    with pytest.raises(atp.InputError, match="No feature plug-in"):
        atp.Predictor(features=["os:getcwd"])


def test_the_checks_catch_a_scorer_that_looks_ahead():
    class Centred(LastFeature):
        def score(self, rows):
            return rows[:, 0] - rows[:, 0].mean()

    fitted = atp.Predictor(target="start", scorer=Centred).fit(first_part())
    for check in ("chunks", "causality"):
        with pytest.raises(AssertionError):
            check_stream(lambda: deepcopy(fitted), later_part(), checks=[check])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"features": [lambda *_: 1.0]}, "must return a dict"),
        ({"features": [lambda *_: {"a": np.nan}]}, "finite number"),
        ({"features": [3]}, "a function, a class"),
        ({"scorer": list}, "needs a method named learn"),
    ],
)
def test_a_faulty_plugin_is_named(settings, message):
    with pytest.raises(atp.InputError, match=message):
        atp.Predictor(**settings).fit(first_part())
