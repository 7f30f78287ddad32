"""A scikit-learn classifier as the scorer: what it is fitted on, when, and how it is saved."""

import threading
from copy import deepcopy

import numpy as np
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.cluster import DBSCAN, KMeans
from sklearn.ensemble import ExtraTreesClassifier, IsolationForest
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

import atp
from atp.core.plugins import scorer_plugin
from atp.core.spans import Span
from atp.engine.labelling import LabelledSpan, Subsample
from atp.engine.scorers.classifier import ClassifierScorer
from atp.engine.scorers.estimators import FittedClassifier
from atp.evaluation import evaluate
from helpers.drives import by_hand, first_part, in_full, later_part, marks, small_drive


@pytest.mark.parametrize("classifier", [LogisticRegression(), ExtraTreesClassifier(15), GaussianNB])
def test_a_classifier_scores_the_same_each_time_and_is_not_itself_fitted(classifier):
    one, other = (evaluate(small_drive(), target="start", scorer=classifier)[0] for _ in range(2))
    assert one.accuracy == other.accuracy > 0.75
    assert not hasattr(classifier, "classes_")


def test_splitters_and_the_estimators_in_a_grid_are_seeded():
    grid = {"last": [ExtraTreesClassifier(2), ExtraTreesClassifier(3)]}
    search = GridSearchCV(Pipeline([("last", GaussianNB())]), grid, cv=KFold(3, shuffle=True))
    rows, pre = np.random.default_rng(0).normal(size=(90, 3)), np.arange(90) % 2
    fits = [FittedClassifier(scorer_plugin("", search), None, rows, pre) for _ in range(2)]
    one, other = (each.estimator.cv_results_["split0_test_score"] for each in fits)
    np.testing.assert_array_equal(one, other)
    np.testing.assert_array_equal(*(each.scores(rows + 0.3) for each in fits))
    assert search.cv.random_state is grid["last"][0].random_state is None


@pytest.mark.parametrize(
    "estimator",
    [
        KMeans(2),
        KMeans,
        IsolationForest(),
        GaussianMixture(),
        DBSCAN(),
        StandardScaler(),
        Ridge(),
        make_pipeline(StandardScaler(), KMeans(2)),
        GridSearchCV(KMeans(), {"n_clusters": [2]}),
        lambda: KMeans(2),
    ],
)
def test_what_is_no_classifier_is_refused_at_once(estimator):
    with pytest.raises(atp.InputError, match="not a classifier"):
        atp.Predictor(scorer=estimator)


def test_an_older_recipe_still_takes_a_regressor():
    with pytest.raises(atp.InputError, match="set recipe=2"):
        atp.Predictor(scorer=Ridge())
    assert atp.Predictor(target="start", scorer=Ridge(), recipe=2).fit(first_part()).reliance()


@pytest.mark.parametrize("settings", [{}, {"preset": "paper"}, {"recipe": 2}, {"recipe": 1}])
def test_it_is_saved_without_pickle_and_carries_on_exactly(settings, tmp_path):
    predictor = atp.Predictor(target="start", scorer=LogisticRegression(), **settings)
    predictor.fit(first_part())
    for mark in marks(later_part()):
        predictor.mark(*mark)
    early, late = np.split(later_part().data, [50 * 128], axis=1)
    predictor.push(early)
    predictor.save(tmp_path / "a.atp")
    loaded = atp.Predictor.load(tmp_path / "a.atp", [LogisticRegression()])
    assert in_full(loaded.push(late)) == in_full(predictor.push(late))


def test_loading_needs_the_same_classifier_and_tells_two_of_one_class_apart(tmp_path):
    weak, strong, path = LogisticRegression(C=1e-3), LogisticRegression(), tmp_path / "a.atp"
    predictor = atp.Predictor(start={"scorer": weak}, end={"scorer": strong}).fit(first_part())
    predictor.save(path)
    with pytest.raises(atp.InputError, match=r"a\.atp holds no code.*Regression\(C=0.001\)"):
        atp.Predictor.load(path)
    with pytest.raises(atp.InputError, match=r"another classifier.*C=0.001"):
        atp.Predictor.load(path, [strong])
    loaded, short = atp.Predictor.load(path, [strong, weak]), later_part().crop(0, 30)
    assert loaded.run(short) == predictor.run(short)


class Spy(ClassifierMixin, BaseEstimator):
    """Its score is the count of rows that it was fitted on. It may be held up, or fail."""

    def __init__(self, on_fit=None):
        self.on_fit = on_fit

    def fit(self, rows, classes):
        if self.on_fit:
            self.on_fit(rows, classes)
        self.count_, self.classes_ = len(rows), np.array([0, 1])
        return self

    def decision_function(self, rows):
        return np.full(len(rows), float(self.count_))


def span(value, seconds=10.0, quiet=(0.0, 0.0), weights=None, earlier=None):
    """Of one column: `value` in two pre-event rows, after the non-event rows `quiet`."""
    rows = np.array([*quiet, value, value], dtype=float)[:, None]
    pre = np.arange(len(rows)) >= len(quiet)
    return LabelledSpan(Span(0.0, seconds), np.arange(len(rows)), rows, pre, earlier, weights)


def spying(on_fit=None, delay=25.0):
    return ClassifierScorer(scorer_plugin("", Spy(on_fit)), ["a.0"], 200, delay, (1, 1))


def test_a_refit_takes_effect_once_the_spans_since_it_began_last_the_delay():
    scorer, events = spying(), []
    scorer.fit([span(1)] * 4)
    for seconds in (99, 10, 10, 10, 30, 10):
        scorer.update(span(1, seconds))
        events.append(scorer.score(np.zeros((1, 1)))[0] / 4)
    assert events == [4, 4, 4, 5, 8, 8]
    scorer.commit_corrections()
    assert scorer.score(np.zeros((1, 1))) == 4 * 10


def test_events_and_non_event_rows_count_by_their_weights():
    seen = []
    scorer = spying(lambda rows, classes: seen.append((rows.ravel(), classes)))
    withheld = span(5, quiet=(-1, -2, -3, -4), weights=np.array([1, 1, 1, 13, 3, 3.0]))
    early = Subsample(np.zeros(1), np.array([[-9.0]]), 2.0)
    scorer.fit([withheld, span(1, quiet=(-7, -8), earlier=early), span(2), span(3)])
    rows, classes = seen[-1]
    assert sorted(rows[classes == 1]) == [1, 1, 2, 2, 3, 3, *[5] * 6]
    assert sorted(rows[classes == 0]) == [-9, -8, *[-4] * 6, 0, 0, 0, 0]


def test_a_refit_that_fails_leaves_the_last_fit(caplog):
    def on_fit(rows, classes):
        if len(rows) == 4 * 5:
            raise RuntimeError("out of memory")

    scorer = spying(on_fit, delay=10.0)
    scorer.fit([span(1)] * 4)
    for events in (4, 4, 6):
        scorer.update(span(1))
        assert scorer.score(np.zeros((1, 1))) == 4 * events
    assert "out of memory" in caplog.text


@pytest.mark.parametrize("is_fitted", [True, False])
def test_a_stream_goes_on_while_a_refit_runs_and_decides_as_offline(is_fitted):
    """A fit on another thread is held until the stream has taken five more seconds."""
    stream_thread, moved, on_stream, beside = threading.current_thread(), threading.Event(), [], []

    def on_fit(rows, classes):
        is_beside = threading.current_thread() is not stream_thread
        (beside if is_beside else on_stream).append(len(rows))
        assert not is_beside or moved.wait(60)

    predictor = atp.Predictor("raw", "start", scorer=Spy(on_fit), refit_delay=20, label="map")
    drive = small_drive().crop(0, 260)
    predictor.fit(first_part()) if is_fitted else predictor.new_session(drive.channels, 128)
    expected = deepcopy(predictor).run(drive)
    on_stream.clear()
    for mark in marks(drive):
        predictor.mark(*mark)
    decisions = []
    for chunk in drive.chunks(5 * 128):
        running = [each for each in threading.enumerate() if each.name == "atp-refit"]
        decisions += predictor.push(chunk)
        if running:
            moved.set()
            for thread in threading.enumerate():
                thread.join() if thread.name == "atp-refit" else None
            moved.clear()
    moved.set()
    assert in_full(decisions) == in_full(expected)
    assert len({each.score for each in decisions}) > 3 and len(beside) > 3 and not on_stream


def test_late_marks_change_nothing_that_is_learned():
    fitted = atp.Predictor(target="start", scorer=GaussianNB(), refit_delay=15).fit(first_part())
    on_time, late = deepcopy(fitted), deepcopy(fitted)
    by_hand(on_time, later_part()), by_hand(late, later_part(), delay=1.5)
    probe = first_part().crop(0, 5)
    assert on_time.run(probe) == late.run(probe) != fitted.run(probe)


def test_one_that_began_with_nothing_is_saved_while_its_first_fit_is_to_come(tmp_path):
    drive = small_drive().crop(0, 200)
    predictor = atp.Predictor(target="start", scorer=GaussianNB()).new_session(drive.channels, 128)
    for mark in marks(drive):
        predictor.mark(*mark)
    early, late = np.split(drive.data, [100 * 128], axis=1)
    predictor.push(early)
    assert atp.predictor.engine_of(predictor).model.refits
    predictor.save(tmp_path / "a.atp")
    decisions = atp.Predictor.load(tmp_path / "a.atp", [GaussianNB()]).push(late)
    assert in_full(decisions) == in_full(predictor.push(late)) and decisions[-1].score
