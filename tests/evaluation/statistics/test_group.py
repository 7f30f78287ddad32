from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy import stats
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from atp.evaluation import evaluate, evaluate_study
from atp.evaluation.group import group_of
from atp.evaluation.measures import detail_of
from atp.evaluation.reports.summary import (
    corrections_table,
    group_verdict,
    verdict_of,
    with_correction,
)
from atp.evaluation.statistics.paired import estimate, holm
from helpers.drives import small_drive
from helpers.study_files import paced


@cache
def one_result():
    return evaluate(paced(0, 2.0), target="start")[0]


def results(people, **columns):
    """One real result, with other people and figures."""
    return [
        replace(
            one_result(), recording=f"r{at}", person=who, **{n: v[at] for n, v in columns.items()}
        )
        for at, who in enumerate(people)
    ]


def test_each_person_weighs_the_same_and_the_tests_are_scipys():
    accuracy, clock = [0.9, 0.8, 0.7, 0.6, 0.55, 0.75], [0.5, 0.6, 0.7, 0.62, 0.5, 0.6]
    auc = [0.9, 0.9, None, 0.7, 0.45, 0.8]
    group = group_of(results("aaabcd", accuracy=accuracy, clock_accuracy=clock, matched_auc=auc))
    people, clocks, aucs = [0.8, 0.6, 0.55, 0.75], [0.6, 0.62, 0.5, 0.6], [0.9, 0.7, 0.45, 0.8]
    chance = detail_of(one_result()).chance.mean()
    assert (group.people, group.accuracy) == (4, pytest.approx(0.675))
    assert (group.clock_accuracy, group.matched_auc) == pytest.approx((0.58, 0.7125))
    assert group.accuracy_interval == pytest.approx(
        stats.ttest_1samp(people, 0).confidence_interval()
    )
    for ours, values, null in ((group.p_value, people, chance), (group.matched_p, aucs, 0.5)):
        assert ours == pytest.approx(stats.ttest_1samp(values, null, alternative="greater").pvalue)
    paired = stats.ttest_rel(people, clocks)
    assert group.advantage_p == pytest.approx(paired.pvalue)
    assert group.advantage_interval == pytest.approx(paired.confidence_interval())


def test_the_answer_explains_no_evidence_and_one_persons_state():
    group = group_of(results("abc"))
    people = [
        replace(each, finding=f)
        for each, f in zip(group.by_person, ["state", "none", "none"], strict=True)
    ]
    group = replace(group, finding="none", by_person=people)
    said = " ".join(group_verdict(group).details)
    assert "or luck" in said and "For a: State: the EEG tells when events are likely" in said
    # Other signals may really have predicted what was caught.
    assert "luck" not in " ".join(
        verdict_of(replace(one_result(), finding="none", signals_auc=0.9)).details
    )


def test_one_outstanding_person_does_not_carry_a_group():
    others = [evaluate(paced(seed), target="start")[0] for seed in range(1, 12)]
    group = group_of([one_result(), *others])
    assert (group.by_person[0].finding, group.finding) == ("precursor", "none")


@pytest.mark.parametrize(
    ("count", "claims", "cautions"), [(1, 0, 1), (2, 0, 1), (4, 1, 1), (5, 1, 0)]
)
def test_it_says_when_there_are_too_few_people(count, claims, cautions):
    figures = np.linspace(0.8, 0.9, count).tolist()
    group = group_of(results("abcde"[:count], accuracy=figures, matched_auc=figures))
    assert group.verdict.count("Precursor:") == claims
    assert group.verdict.lower().count("too few people") == cautions
    assert (group.p_value is None) == (group.accuracy_interval is None) == (count == 1)


def test_single_verdicts_are_corrected_for_their_number():
    assert holm([0.01, None, 0.04, 0.03, 0.005]) == pytest.approx([0.03, None, 0.06, 0.06, 0.02])
    each = results("abcd", matched_p=[0.001, 0.03, 0.5, 0.001], events=[20, 20, 20, 9])
    group = group_of(each)
    assert [one.matched_p for one in group.corrected] == pytest.approx([0.003, 0.06, 0.5, None])
    assert "1 of 3 recording(s) pass" in group.verdict and "tell in 1 rec" in group.verdict
    assert "does not hold (p = 0.060)" in with_correction(each[1], group.corrected[1])


def test_people_with_one_and_the_same_figure_get_the_sign_test():
    assert estimate([0.5] * 3) == (0.5, (0.5, 0.5), 0.125)
    assert estimate([0.0] * 3).two_sided_p == 1


@pytest.mark.parametrize(("count", "is_out_of_reach"), [(49, False), (50, True)])
def test_the_surrogates_floor_is_not_taken_for_a_failure(count, is_out_of_reach):
    each = results(["a"] * count, p_value=[0.001] * count, matched_p=[1e-9] * count)
    group = group_of(each)
    assert (group.corrected[0].p_value >= 0.05) == is_out_of_reach
    assert ("can be under 0.05" in corrections_table(group, each).title) == is_out_of_reach
    assert verdict_of(each[0]).tone == "good"


@pytest.mark.parametrize(("precursor", "finding"), [("power", "precursor"), ("none", "none")])
def test_a_group_has_the_right_finding_with_a_pyriemann_pipeline(precursor, finding):
    drives = [small_drive(seed, precursor=precursor, artefact=False) for seed in range(3)]
    scorer = make_pipeline(Covariances(), TangentSpace(), LogisticRegression())
    settings = {"preset": "raw", "band": (8, 30), "step": 0.2, "frozen": True, "target": "start"}
    (group,) = evaluate_study(drives, jobs=1, scorer=scorer, **settings).group
    assert (group.people, group.finding) == (3, finding)
