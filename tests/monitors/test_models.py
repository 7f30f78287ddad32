import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR

from atp.evaluation.simulation.driver import Driver
from atp.monitors import label_trials
from atp.monitors.learned import models
from atp.monitors.learned.models import KERNELS
from atp.monitors.learned.validation import shifted_p_value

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
