"""The fitted monitors and their models."""

import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR

from atp import Event, InputError
from atp.evaluation.simulation.lanes import Driver
from atp.monitors import DrowsinessMonitor, ReactionMonitor, label_trials
from atp.monitors.learned import models
from atp.monitors.learned.models import KERNELS
from atp.monitors.learned.validation import ReactionResult, shifted_p_value
from helpers.lane_drives import FEW, drive, fitted, like


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


@pytest.mark.parametrize("montage", ["all", "non-hair-bearing"])
@pytest.mark.parametrize("classifier", ["svm", *slow("lda", "knn")])
def test_drowsiness_beats_its_baselines_across_sessions(montage, classifier):
    monitor = DrowsinessMonitor(montage=montage, classifier=classifier)
    results = monitor.validate([drive(1), drive(2)])
    assert [(r.train, r.test) for r in results] == [(["drive2"], "drive1"), (["drive1"], "drive2")]
    assert np.mean([r.accuracy - r.baseline_accuracy for r in results]) > 0.1
    for result in results:
        assert result.auc > max(0.9, result.clock_auc) and result.p_value < 0.05
        false, true = result.roc.values()
        assert np.trapezoid(true, false) == pytest.approx(result.auc)


@pytest.mark.parametrize("kernel", ["rbf", *slow("linear", "polynomial", "sigmoid")])
def test_reaction_beats_the_mean_across_sessions(kernel):
    results = ReactionMonitor(kernel=kernel).validate([drive(1), drive(2)])
    assert np.mean([r.rmse / r.baseline_rmse for r in results]) < 0.9
    assert all(r.correlation > max(0.5, r.clock_correlation) for r in results)
    mean = np.mean([trial.rt for trial in label_trials(drive(2).events).trials])
    errors = np.array(results[0].by_trial["rt"]) - mean
    assert results[0].baseline_rmse == pytest.approx(np.sqrt(np.mean(errors**2)))


@pytest.mark.slow
def test_both_fall_to_chance_when_the_eeg_is_unrelated():
    pairs = [
        [drive(seed + n, sfreq=64, unrelated=True) for n in (0, 1)] for seed in range(0, 10, 2)
    ]
    drowsiness = [r for pair in pairs for r in DrowsinessMonitor(montage="nhb").validate(pair)]
    reaction = [r for pair in pairs for r in ReactionMonitor().validate(pair)]
    assert abs(np.mean([r.auc for r in drowsiness]) - 0.5) < 0.15
    assert abs(np.mean([r.balanced_accuracy for r in drowsiness]) - 0.5) < 0.1
    assert np.mean([r.rmse / r.baseline_rmse for r in reaction]) > 0.98
    assert sum(r.beats_baselines for r in drowsiness + reaction) <= 2


def test_a_model_that_has_it_backwards_gets_no_credit():
    (session,) = ReactionMonitor()._extract_all(drive(1).crop(0, 200))
    rts, settings = np.array([1.0, 2.0, 3.0]), ReactionMonitor(baseline=2).settings
    trials = session.labelled.trials[:3]
    result = ReactionResult.of([session], session, settings, trials, rts, rts[::-1], 2.0)
    # Its squared errors sum to 8, and the mean's to 2.
    assert (result.correlation, result.r_squared, result.skill) == pytest.approx((-1, 0, -3))
    assert result.p_value is None and "No closer than always giving the mean" in result.verdict


def test_trials_during_the_baseline_do_not_count_against_chance():
    pair = [drive(seed, sfreq=64, unrelated=True) for seed in (0, 1)]
    for result in ReactionMonitor(baseline=400).validate(pair):
        onsets, rts, estimates = map(np.array, result.by_trial.values())
        later = onsets >= 400
        assert result.p_value == shifted_p_value(rts[later], onsets[later], estimates[later])
        assert result.p_value != shifted_p_value(rts, onsets, estimates)


def test_a_drive_that_ends_within_its_baseline_is_not_shown_to_beat_chance(caplog):
    results = ReactionMonitor(baseline=3600).validate([drive(1), drive(2)])
    assert [(r.p_value, r.beats_baselines) for r in results] == [(None, False)] * 2
    assert all("to test against chance" in r.verdict and "p =" not in r.verdict for r in results)
    assert "shorten --baseline" in caplog.text


@pytest.mark.parametrize(
    ("kind", "column", "field"),
    [(DrowsinessMonitor, "score", "score"), (ReactionMonitor, "estimate", "rt")],
)
def test_validation_scores_what_the_stream_gave_before_each_drift(kind, column, field):
    trials = kind().validate([drive(1), drive(2)])[1].by_trial
    outputs = fitted(kind).run(drive(2))
    latest = [[each for each in outputs if each.time <= onset][-1] for onset in trials["onset"]]
    assert trials[column] == [getattr(each, field) for each in latest]


@pytest.mark.parametrize("kind", [DrowsinessMonitor, ReactionMonitor])
def test_a_split_by_time_learns_nothing_from_the_later_part(kind):
    whole = drive(1)
    hurried = [
        Event(e.onset - 0.2, 0, e.label) if e.label == "253" and e.onset > 1400 else e
        for e in whole.events
    ]
    data = whole.data.copy()
    data[:, 1400 * 100 :] *= 3
    (plain,), (changed,) = map(kind().validate, (whole, like(whole, data=data, events=hurried)))
    assert plain.train == ["drive1 to 750 s"] and min(plain.by_trial["onset"]) >= 750 + 90
    count = sum(onset < 1390 for onset in plain.by_trial["onset"])
    assert count > 10
    assert all(changed.by_trial[k][:count] == v[:count] for k, v in plain.by_trial.items())


def test_levels_are_multiples_of_the_alert_reaction_time_every_two_seconds():
    outputs = fitted(ReactionMonitor).run(drive(2))
    alert_rt = label_trials(drive(1).events).alert_rt
    assert [each.time for each in outputs] == list(range(2, 1501, 2))
    ratios = np.array([each.rt for each in outputs]) / alert_rt
    expected = 1 + np.digitize(ratios, [1.25, 1.5, 1.75, 2, 2.5, 3, 4])
    assert [each.level for each in outputs] == expected.tolist() and len(set(expected)) == 8


def test_a_sleep_of_minutes_counts_as_the_longest_reaction_time():
    whole = drive(2)
    last = max(e.onset for e in whole.events if e.label in ("251", "252") and e.onset < 1200)
    events = [e for e in whole.events if e.onset <= last] + [Event(1490, 0, "253")]
    result = ReactionMonitor().validate([drive(1), like(whole, events=events)])[1]
    assert (result.capped_trials, max(result.by_trial["rt"])) == (1, 10)


@pytest.mark.slow
def test_a_fitted_monitor_takes_other_orders_spellings_and_rates():
    monitor, part = fitted(DrowsinessMonitor, montage="nhb"), drive(2).crop(0, 60)
    renamed = like(part, [f"EEG {name.upper()}-Ref" for name in FEW[::-1]], part.data[::-1])
    assert monitor.run(renamed) == monitor.run(part)
    faster = drive(2, 600, 500)
    drowsy = [each.drowsy for each in monitor.run(faster)]
    assert np.mean(drowsy[60:140]) < 0.2 and np.mean(drowsy[240:275]) > 0.8


def test_a_session_with_one_class_is_explained(caplog):
    alert = like(drive(3).crop(0, 350), name="alert")
    with pytest.raises(InputError, match=r"alert has \d+ alert and 0 drowsy.*both classes"):
        DrowsinessMonitor().validate([drive(1), alert])
    result = DrowsinessMonitor().validate([drive(1), drive(2), alert])[2]
    assert result.auc is None and "one class" in result.verdict and "only alert" in caplog.text


def test_missing_and_dead_channels_are_named(caplog):
    earless = like(drive(1), FEW[:4])
    with pytest.raises(InputError, match=r"drive1: Channel\(s\) A1, A2 are missing.*--montage"):
        DrowsinessMonitor(montage="nhb").fit(earless)
    data = drive(1).data.copy()
    data[FEW.index("O2")] = 0
    with pytest.raises(InputError, match=r"bad signal on O2.*--exclude"):
        ReactionMonitor(carry_on=False).fit(like(drive(1), data=data))
    with pytest.raises(InputError, match=r"bad signal on O2.*--exclude"):
        DrowsinessMonitor(montage="O2", reference="A1").fit(like(drive(1), data=data))
    assert not caplog.text.count("left out")


def test_a_failed_fit_leaves_the_monitor_as_it_was():
    monitor, part = fitted(DrowsinessMonitor), drive(2).crop(0, 30)
    before = monitor.run(part)
    with pytest.raises(InputError, match="both classes"):
        monitor.fit(like(drive(2), FEW[:4]).crop(0, 200))
    assert monitor.run(part) == before


def test_use_before_fitting_is_explained():
    with pytest.raises(InputError, match="not fitted yet"):
        ReactionMonitor().push(np.zeros((8, 1)))
    with pytest.raises(InputError, match=r"atp\.Recording"):
        ReactionMonitor().fit("drive.edf")


_rng = np.random.default_rng(0)
ROWS, NEW = _rng.normal(5, [1, 2, 3, 4], (2, 120, 4))
RTS = np.exp(0.3 * ROWS[:, 0] - 1.5 + _rng.normal(0, 0.2, 120))
DROWSY, TIMES = RTS > 1.2, 10.0 * np.arange(120)


@pytest.mark.parametrize(
    ("name", "peer"),
    [
        ("lda", LinearDiscriminantAnalysis("lsqr", "auto", priors=[0.5, 0.5])),
        ("knn", KNeighborsClassifier(5)),
        ("svm", SVC(kernel="linear", C=0.5, class_weight="balanced")),
    ],
)
def test_stored_classifiers_score_as_scikit_learn_does(name, peer, monkeypatch):
    monkeypatch.setattr(models, "_SVM_COSTS", (0.5,))
    model = models.fit_classifier(name, ROWS, DROWSY, TIMES, 90)
    peer = make_pipeline(StandardScaler(), peer).fit(ROWS, DROWSY)
    scores = np.array([model.score(row) for row in NEW])
    expected = (
        2 * peer.predict_proba(NEW)[:, 1] - 1 if name == "knn" else peer.decision_function(NEW)
    )
    assert np.allclose(scores, expected) and np.array_equal(scores > 0, peer.predict(NEW))


@pytest.mark.parametrize("kernel", KERNELS)
def test_stored_regressions_predict_as_scikit_learn_does(kernel, monkeypatch):
    monkeypatch.setattr(models, "_SVR_COSTS", (0.5,))
    model = models.fit_regression(kernel, ROWS, RTS, TIMES, 60)
    centre, size = ROWS.mean(axis=0), np.sqrt(ROWS.var(axis=0).mean())
    peer = SVR(kernel=kernel, C=0.5, gamma="auto", coef0=float(kernel == "poly"))
    peer.fit((ROWS - centre) / size, (RTS - RTS.mean()) / RTS.std())
    expected = RTS.mean() + RTS.std() * peer.predict((NEW - centre) / size)
    assert np.allclose([model.score(row) for row in NEW], expected)


@pytest.mark.parametrize("costs", [(1e-6, 1.0), (1.0, 1e-6)])
def test_the_grid_search_finds_the_cost_that_generalises(costs, monkeypatch):
    monkeypatch.setattr(models, "_SVR_COSTS", costs)
    model = models.fit_regression("rbf", ROWS, RTS, TIMES, 60)
    assert np.corrcoef([model.score(row) for row in NEW], NEW[:, 0])[0, 1] > 0.5
    assert np.std([model.score(row) for row in NEW]) > 0.1


def test_folds_are_blocks_with_a_gap_on_each_side():
    folds = list(models.contiguous_folds(TIMES, 90))
    assert np.concatenate([test for _, test in folds]).tolist() == list(range(120))
    assert [np.abs(TIMES[a, None] - TIMES[b]).min() for a, b in folds] == [100] * 5


def test_the_p_value_is_the_share_of_shifts_that_do_as_well():
    rts, times, estimates = RTS[:100], TIMES[:100], NEW[:100, 0]
    matches = [np.corrcoef(rts, np.roll(estimates, shift))[0, 1] for shift in range(100)]
    expected = np.mean(np.array(matches) >= matches[0])
    assert 0.05 < shifted_p_value(rts, times, estimates) == expected < 0.95
    assert shifted_p_value(rts, times, np.ones(100)) == 1


@pytest.mark.slow
def test_unrelated_estimates_are_significant_one_time_in_twenty():
    p_values = []
    for seed in range(500):
        rng = np.random.default_rng(seed)
        own, other = (Driver(each, 2400, 0, unrelated=True) for each in rng.spawn(2))
        trials = label_trials(own.events_before(2400)).trials
        onsets = np.array([trial.onset for trial in trials])
        truth = np.array([{"alert": 0, "drowsy": 1}.get(trial.label, np.nan) for trial in trials])
        estimates = other.drowsiness(onsets) + rng.normal(0, 0.1, len(onsets))
        p_values.append(shifted_p_value(truth, onsets, estimates))
    assert 0.025 < np.mean(np.array(p_values) < 0.05) < 0.07
