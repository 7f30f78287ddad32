import pytest
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB

import atp
from atp.evaluation import evaluate
from helpers.drives import first_part, small_drive


@pytest.mark.parametrize("classifier", [LogisticRegression(), ExtraTreesClassifier(15), GaussianNB])
def test_a_classifier_scores_the_same_each_time_and_is_not_itself_fitted(classifier):
    one, other = (evaluate(small_drive(), target="start", scorer=classifier)[0] for _ in range(2))
    assert one.accuracy == other.accuracy > 0.75
    assert not hasattr(classifier, "classes_")


def test_saving_says_that_it_would_need_pickle(tmp_path):
    predictor = atp.Predictor(target="start", scorer=LogisticRegression()).fit(first_part())
    with pytest.raises(atp.InputError, match=r"LogisticRegression.*pickle"):
        predictor.save(tmp_path / "a.atp")
    assert not list(tmp_path.iterdir())
