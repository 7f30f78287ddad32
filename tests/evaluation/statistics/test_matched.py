from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import norm

from atp.core.spans import Span
from atp.evaluation.statistics.matched import matched_test
from atp.evaluation.statistics.paired import estimate


def spans_from(lengths):
    edges = np.concatenate(([0], np.cumsum(lengths)))
    return [Span(*pair) for pair in pairwise(edges)]


def ages_of(times, spans):
    starts = np.array([span.start for span in spans])
    return times - starts[starts.searchsorted(times) - 1]


def test_a_worked_example():
    """Spans of 2, 3 and 4 s, and one of 5 s that is cut off. Each has one score throughout."""
    spans = [*spans_from([2, 3, 4]), Span(9, 14, has_event=False)]
    times = np.arange(14) + 0.5
    matched = matched_test(times, np.repeat([2.0, 3, 1, 2], [2, 3, 4, 5]), spans, 1, 2)
    weights = [12 * 3 / 5, 12 * 2 / 4, 12 * 1 / 3]
    auc = (0.5 * weights[0] + 1 * weights[1] + 0 * weights[2]) / sum(weights)
    assert (matched.ranks.tolist(), matched.auc) == ([0.5, 1, 0], pytest.approx(auc))
    assert matched.p_value == pytest.approx(norm.sf((auc - 0.5) * sum(weights) ** 0.5))


@pytest.mark.parametrize(("first", "min_lead"), [(0, 0), (101.3, 0), (0, 0.5)])
def test_it_equals_a_plain_twin(first, min_lead):
    rng = np.random.default_rng(0)
    spans = spans_from(2 + rng.exponential(6, 40))
    times = np.arange(first + 0.1, spans[-1].stop, 0.1)
    times = times[(times < 150) | (times > 170)]
    scores, ranks = rng.integers(0, 2, len(times)).astype(float), []

    def mean(end):
        inside = scores[(times >= end - 1) & (times < end - min_lead)]
        return inside.mean() if len(inside) and end - 1 >= first else None

    for span in spans:
        age, own = span.stop - span.start, mean(span.stop)
        others = [mean(each.start + age) for each in spans if each.stop - each.start > age]
        others = np.array([each for each in others if each is not None])
        if age >= 4 and own is not None and len(others):
            ranks.append(np.mean((own > others) + (own == others) / 2))
    matched = matched_test(times, scores, spans, 1, 4, first, min_lead)
    assert len(ranks) > 10 and matched.ranks == pytest.approx(ranks)


def test_equal_scores_tie_and_equal_spans_cannot_be_compared():
    times = np.arange(1, 4000) / 10
    scores = np.where(times < 190, 0.1, 0.7)
    spans = [Span(200 + s.start, 200 + s.stop) for s in spans_from(np.linspace(6, 12, 20))]
    assert matched_test(times, scores, spans, 0.4, 5).auc == 0.5
    regular = matched_test(times, times, spans_from([8.3] * 40), 0.4, 5)
    assert (regular.auc, regular.p_value) == (None, None)
    assert matched_test(np.empty(0), np.empty(0), spans, 0.4, 5).auc is None


def test_an_after_effect_passes_one_time_in_twenty_and_a_precursor_passes():
    def tested(seed, precursor):
        rng = np.random.default_rng(seed)
        spans = spans_from(rng.normal(8, 0.6, 40))
        times = np.arange(0.1, spans[-1].stop, 0.1)
        stops = np.array([span.stop for span in spans])
        noise = np.convolve(rng.normal(size=len(times)), np.ones(10) / 10, "same")
        soon = stops[stops.searchsorted(times)] - times < 0.4
        scores = ages_of(times, spans) + noise + precursor * soon
        return matched_test(times, scores, spans, 0.4, 5)

    nulls, rng = [tested(seed, 0) for seed in range(400)], np.random.default_rng(0)
    aucs = np.array([each.auc for each in nulls])
    groups = [estimate(rng.choice(aucs, 6, replace=False) - 0.5) for _ in range(1000)]
    for some in (nulls, groups):
        assert 0.025 <= np.mean([each.p_value < 0.05 for each in some]) <= 0.075
    assert max(tested(seed, 1).p_value for seed in range(5)) < 0.001
