"""Each variant's results are those of `evaluate` with its setting, whatever work was shared."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

import atp
from atp.cli.shared.results import print_results
from atp.evaluation import ablate, evaluate, evaluate_study
from atp.evaluation.replay import stored_rows
from atp.evaluation.studies import fit_cache
from atp.evaluation.studies.executor import Executor
from atp.evaluation.studies.plan import Plan, find_inputs
from atp.evaluation.studies.runner import run_variants
from atp.evaluation.variants import Variant
from helpers.drives import PRESETS, changed, fitted, small_drive


def run(variants, recordings, **protocol):
    """For each variant, the results of all recordings."""
    plan = Plan(recordings, jobs=1, **protocol)
    with Executor(plan) as executor:
        outcomes = run_variants(plan, find_inputs(plan), dict(enumerate(variants)), executor)
    return [
        [r for one in each.values() for r in one.value or [one.error]] for each in outcomes.values()
    ]


def assert_same(results, expected):
    assert [each.to_dict() for each in results] == [each.to_dict() for each in expected]
    for got, wanted in zip(results, expected, strict=True):
        # A matrix product rounds by the number of rows that it is given.
        for name in ("time", "score", "threshold", "alarm", "probability"):
            ours, theirs = (np.array(r.decisions[name].to_pylist(), float) for r in (got, wanted))
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9)


def damaged(drive):
    data = drive.data.copy()
    for start in (3001, 20_011, 41_003):
        data[:, start : start + 37] = np.nan
    data[2, 44_000:47_000] = 0.0
    return changed(drive, data)


def faster(drive):
    """At one and a half times the rate."""
    from scipy.signal import resample_poly

    return changed(drive, resample_poly(drive.data, 3, 2, axis=1), sfreq=1.5 * drive.sfreq)


def noisier(drive):
    return changed(drive, drive.data + np.random.default_rng(0).normal(0, 9, drive.data.shape))


CHANGES = [{}, {"min_lead": 0.2}, {"frozen": True}, {"refractory": 1.0}, {"reference": "average"}]


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("protocol", ["split", "another rate"])
def test_variants_give_what_evaluate_gives(preset, protocol):
    drive, train = damaged(small_drive(strength=0.4)), {}
    if protocol == "another rate":
        drive, train = faster(drive), {"train": [small_drive(1)]}
    plain = Variant.of({"preset": preset})
    found = run([plain.with_settings(**each) for each in CHANGES], [drive], **train)
    for results, changes in zip(found, CHANGES, strict=True):
        assert_same(results, evaluate(drive, preset=preset, **changes, **train))


def test_ablate_is_right_when_the_rates_differ():
    drive, fixed = faster(small_drive(strength=0.4)), {"preset": "paper", "target": "start"}
    rows = {each.variant: each for each in ablate(drive, train=small_drive(1), **fixed)}
    (result,) = evaluate(drive, train=small_drive(1), **fixed)
    assert rows["100%"].accuracy == result.accuracy != rows["0%"].accuracy


def test_variants_with_the_same_features_extract_them_once(monkeypatch):
    passes, stream = [], stored_rows.FeatureStore._stream
    monkeypatch.setattr(
        stored_rows.FeatureStore, "_stream", lambda *given: passes.append(1) or stream(*given)
    )
    plain = Variant.of({"target": "start"})
    found = run([plain.with_settings(min_lead=lead) for lead in (0, 0.1, 0.2, 9)], [small_drive()])
    assert len(passes) == 2  # The training part and the test part.
    assert [each[0].min_lead for each in found[:3]] == [0, 0.1, 0.2]
    assert "lead" in found[3][0]  # One that cannot work fails alone.


def test_a_variant_changes_its_own_input_and_shares_the_fit(monkeypatch):
    fits, fit = [], fit_cache._fit
    monkeypatch.setattr(fit_cache, "_fit", lambda *a, **k: fits.append(1) or fit(*a, **k))
    drive, other, plain = small_drive(), small_drive(1), Variant.of({"target": "start"})
    variants = [plain, replace(plain, change_test=noisier), replace(plain, change_training=noisier)]
    *found, (error,) = run([*variants, plain.with_settings(min_span=900)], [drive], train=[other])
    assert "Too few events" in error
    pairs = [(drive, other), (noisier(drive), other), (drive, noisier(other))]
    for results, (test, train) in zip(found, pairs, strict=True):
        assert_same(results, evaluate(test, train=train, target="start"))
    assert len(fits) == 2


@pytest.mark.slow
def test_two_classifiers_of_one_class_are_fitted_apart():
    settings = [{"target": "start", "scorer": LogisticRegression(C=c)} for c in (1e-4, 0.01)]
    found = run(list(map(Variant.of, settings)), [small_drive()])
    for results, each in zip(found, settings, strict=True):
        assert_same(results, evaluate(small_drive(), **each))


def test_a_saved_model_is_scored_by_another_lead_and_keeps_its_decisions():
    drive, model = small_drive(1), fitted("default", target="start")
    plain = Variant.of({}, model)
    same, early = run([plain, plain.with_settings(min_lead=0.3)], [drive], model=model)
    assert_same(same, evaluate(drive, model=model))
    decisions = early[0].decisions.to_pydict()
    alarms = np.array(decisions["time"])[decisions["alarm"]]
    scored = atp.evaluation.score_alarms(alarms, drive.events, drive.duration, min_lead=0.3)
    assert early[0].decisions == same[0].decisions and early[0].accuracy == scored.accuracy
    with pytest.raises(atp.InputError, match="keeps its own window"):
        plain.with_settings(window=1)


class FirstFeature:
    def __init__(self, names):
        pass

    def learn(self, rows, pre):
        pass

    def score(self, rows):
        return rows[:, 0]

    def state(self):
        return {}

    def restore(self, state):
        pass


def test_a_scorer_without_importances_gets_a_reason_and_no_chart(tmp_path, capsys):
    settings = {"target": "start", "scorer": FirstFeature}
    (result,) = evaluate_study(small_drive(), out=tmp_path, **settings).results
    print_results([result], verbose=True)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "no feature importances" in page and "no feature importances" in capsys.readouterr().out
    assert result.to_dict()["features"] == {} and " 0 causal features" not in page
    assert not [*tmp_path.glob("figures/*patterns*"), *tmp_path.glob("figures/*features*")]
    with pytest.raises(atp.InputError, match="no feature importances"):
        result.plot("patterns")
