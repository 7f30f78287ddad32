import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from atp.core.spans import Span
from atp.engine.labelling import LabelledSpan
from atp.engine.scorers.linear.blend import LinearBlend
from atp.engine.scorers.linear.covariance import Covariance
from atp.engine.scorers.linear.discriminants import KindSettings, likely_discriminants

PRE = np.arange(44) >= 40


def examples(count, shift, seed=0):
    rng = np.random.default_rng(seed)
    mixing = np.eye(len(shift)) + 0.3 * np.random.default_rng(9).normal(size=(len(shift),) * 2)
    rows = rng.normal(size=(count, 44, len(shift))) @ mixing + np.outer(PRE, shift)
    return [LabelledSpan(Span(0, 4.5), np.arange(44) / 10, each, PRE) for each in rows]


def blend(names, ridge=1e-4):
    return LinearBlend(names, {"": KindSettings(ridge)}, memory=10_000)


def test_one_kind_is_fishers_discriminant_in_standard_deviations():
    taught, scorer = examples(200, [0.5, 0, -0.3]), blend(["a.x", "b.x", "c.x"])
    scorer.fit(taught[:20])
    for example in taught[20:]:
        scorer.update(example)
    rows, pre = np.vstack([each.rows for each in taught]), np.tile(PRE, 200)
    clipped = scorer.own.scaled(rows)
    fisher = LinearDiscriminantAnalysis().fit(clipped, pre).decision_function(clipped)
    scores = scorer.score(rows)
    assert np.corrcoef(scores, fisher)[0, 1] > 0.999
    assert (scores[~pre].mean(), scores[~pre].std()) == pytest.approx((0, 1), abs=0.01)


def test_a_kind_that_is_noise_gets_little_weight():
    names = [f"{n}.{kind}" for kind in ("signal", "noise") for n in range(5)]
    rng, scorer = np.random.default_rng(1), blend(names, 0.1)
    scorer.fit(
        [
            each._replace(rows=np.hstack([each.rows, rng.normal(size=(44, 5))]))
            for each in examples(30, [1.0, 0, 0, 0, 0])
        ]
    )
    assert scorer.importances()[5:].sum() < 0.15 * scorer.importances()[:5].sum()


def test_no_training_score_was_taught_by_its_own_event():
    taught, scorer = examples(30, np.zeros(40)), blend([f"{n}.x" for n in range(40)], 0.1)
    held_out, pre = scorer.fit(taught), np.tile(PRE, 30)
    in_sample = scorer.score(np.vstack([each.rows for each in taught]))
    assert in_sample[pre].mean() > 0.4
    assert abs(held_out[pre].mean()) < 0.25


@pytest.mark.parametrize("size", [0.0, 0.9])
def test_a_matrix_kind_finds_the_mixture_that_changes_and_none_in_noise(size):
    rng, at = (
        np.random.default_rng(0),
        tuple(np.hstack([np.diag_indices(8), np.triu_indices(8, 1)])),
    )
    mixture = rng.choice([-1, 1], 8) / 8**0.5
    noise = rng.normal(size=(200, 8, 8))
    shifts = (size * np.outer(mixture, mixture) + (noise + noise.swapaxes(1, 2)) / 2)[:, *at]
    kinds = [(np.arange(36), KindSettings(0.01, doubt=0.0, is_matrix=True))]
    unit = Covariance(np.eye(36), 1.0, np.zeros(36))
    (weights,) = likely_discriminants(kinds, unit, shifts, np.ones((1, 200)), np.ones(36))
    if size:
        truth = np.outer(mixture, mixture)[at]
        assert np.corrcoef(weights, truth)[0, 1] > np.corrcoef(shifts.mean(0), truth)[0, 1] + 0.03
    else:
        assert np.abs(weights).max() < 0.01


@pytest.mark.parametrize("sizes", [(1,), (3, 36, 39), (5, 64), (65, 70, 2)])
def test_the_covariance_kernels_agree_with_numpy(sizes):
    rng = np.random.default_rng(0)
    kind_of = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    rows, weights = rng.normal(1, size=(50, len(kind_of))), rng.normal(size=(2, len(kind_of)))
    covariance = Covariance(np.triu(rows.T @ rows), 1 / 50, rows.mean(axis=0))
    truth = np.atleast_2d(np.cov(rows.T, bias=True))
    np.testing.assert_allclose(covariance.matrix(), truth, atol=1e-12)
    parts = weights[:, None] * (kind_of == np.arange(len(sizes))[:, None])
    expected = parts @ truth @ parts.swapaxes(1, 2)
    np.testing.assert_allclose(covariance.of_scores(weights, kind_of), expected, atol=1e-10)
    kinds = [np.flatnonzero(kind_of == kind) for kind in range(len(sizes))]
    columns = np.array([np.resize(at, max(sizes)) for at in kinds])
    precisions, _ = covariance.precisions(columns, np.array(sizes), np.full(len(sizes), 0.1))
    for at, precision in zip(kinds, precisions, strict=True):
        own = truth[np.ix_(at, at)]
        inverse = np.linalg.inv(own + (0.1 * own.diagonal().mean() + 1e-6) * np.eye(len(at)))
        np.testing.assert_allclose(precision, np.pad(inverse, (0, max(sizes) - len(at))), atol=1e-9)


def test_constant_features_give_finite_scores():
    taught = [each._replace(rows=np.ones((44, 2))) for each in examples(5, [0, 0])]
    assert (blend(["a.x", "a.y"]).fit(taught) == 0).all()
