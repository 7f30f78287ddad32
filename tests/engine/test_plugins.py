import importlib
import threading
import tomllib
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB

import atp
from atp.engine.scorers.base import Scorer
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


class Flaky:
    """A feature and a scorer that give NaN on demand."""

    fails = ""

    @staticmethod
    def feature(window, sfreq, channels):
        return {"Cz": np.nan if Flaky.fails == "feature" else window[4].std()}

    class Scorer(LastFeature):
        def __init__(self, names):
            self.lock, self.count = threading.Lock(), 0

        def learn(self, rows, pre):
            self.count += 1

        def score(self, rows):
            Flaky.calls += 1
            is_due = Flaky.fails == "scorer" and Flaky.calls > 3
            return rows[:, -1] + (np.nan if is_due else self.count)

        def state(self):
            return {"count": self.count}

        def restore(self, state):
            self.count = state["count"]


@pytest.mark.parametrize("part", ["feature", "scorer"])
def test_a_push_that_a_plugin_spoils_changes_nothing(part, monkeypatch):
    monkeypatch.setattr(Flaky, "calls", 0, raising=False)
    settings = {"features": [Flaky.feature], "scorer": Flaky.Scorer, "refractory": 1.0}
    spoilt = atp.Predictor(target="start", max_false_alarms=200, **settings).fit(first_part())
    test = later_part().crop(0, 120)
    for event in test.events:
        spoilt.mark("start", event.onset)
        spoilt.mark("end", event.onset + event.duration)
    intact = deepcopy(spoilt)
    for number, chunk in enumerate(test.chunks(40 * 128)):
        Flaky.calls = 0
        with monkeypatch.context() as patch, pytest.raises(atp.InputError, match="finite"):
            patch.setattr(Flaky, "fails", part)
            spoilt.push(chunk)
        assert spoilt.time == 40 * number
        assert spoilt.push(chunk) == intact.push(chunk) != []


def test_importances_are_the_scorers_own_or_none():
    class Weighted(LastFeature):
        def __init__(self, names):
            self.names = names

        def importances(self):
            return [3 * (name == "Cz.beta") - (name == "O1.alpha") for name in self.names]

    def shares(**settings):
        return atp.Predictor(target="start", **settings).fit(first_part()).reliance()["start"]

    assert shares(scorer=LastFeature) == shares(scorer=GaussianNB()) == {}
    assert shares(preset="paper", select=False) == {}
    assert list(shares(scorer=Weighted).items())[:2] == [("Cz.beta", 0.75), ("O1.alpha", 0.25)]
    assert len(set(shares(scorer=LogisticRegression()).values())) > 100


def test_a_new_scorer_needs_only_its_own_class(tmp_path):
    class MeanDifference(Scorer):
        state_fields = ("weights",)

        def __init__(self, names):
            super().__init__(names)
            self.weights = np.zeros(len(names))

        def update(self, example):
            shift = example.rows[example.pre].mean(axis=0) - example.rows.mean(axis=0)
            self.weights += shift / (example.rows.var(axis=0) + 1e-9)

        def score(self, rows):
            return (rows * self.weights).sum(axis=1)

    class AsPlugin(LastFeature):
        def __init__(self, names):
            self.weights = np.zeros(len(names))

        def learn(self, rows, pre):
            self.weights += (rows[pre].mean(axis=0) - rows.mean(axis=0)) / (rows.var(axis=0) + 1e-9)

        score = MeanDifference.score

    own, plugin = (
        atp.Predictor(target="start", scorer=each).fit(first_part())
        for each in (MeanDifference, AsPlugin)
    )
    own.save(tmp_path / "own.atp")
    decisions = atp.Predictor.load(tmp_path / "own.atp", [MeanDifference]).run(later_part())
    assert decisions == plugin.run(later_part())
    assert len({each.threshold for each in decisions}) > 1


def test_an_unknown_setting_lists_each_name_once():
    with pytest.raises(atp.InputError) as refused:
        atp.Predictor(zzz=1)
    names = str(refused.value).partition("Choose from: ")[2].split(", ")
    assert len(names) == len(set(names)) > 10
