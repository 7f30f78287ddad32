import numpy as np
import pytest

import atp
from atp.core.blocks import Scores, scored_blocks
from atp.core.spans import Span, merged, spans_of
from atp.engine.alarms.threshold import Threshold
from atp.engine.labelling import LabelledSpan, label_span
from atp.engine.presets import PRESETS
from atp.engine.scorers.table import PatternTable
from atp.evaluation import score_alarms
from atp.evaluation.statistics.chance import chance_accuracies

EVENTS = [atp.Event(10, 2), atp.Event(14, 1), atp.Event(24, 3)]
ALARMS = [2, 6.0, 6.2, 9.8, 13.5, 20, 29.9]


def test_the_worked_example():
    scores = score_alarms(ALARMS, EVENTS, 30, horizon=0.4, min_span=5)
    assert (scores.events, scores.predicted, scores.sensitivity) == (2, 1, 0.5)
    assert (scores.non_event_time, scores.false_waiting) == pytest.approx((9, 1))
    assert scores.specificity == pytest.approx(8 / 9)
    assert scores.accuracy == pytest.approx((0.5 + 8 / 9) / 2)
    assert scores.lead_mean == pytest.approx(0.2)
    assert scores.false_alarms_per_hour == pytest.approx(2 / 9 * 3600)
    assert scores.time_in_warning == pytest.approx(1.2 / 9.8)
    assert scores.whole_span_specificity == pytest.approx(1 - 1.4 / (9.6 + 8.6))


def test_the_edges_of_periods():
    def scores(alarms, **options):
        return score_alarms(alarms, EVENTS, options.pop("duration", 30), **options)

    assert [scores([time]).predicted for time in (9.59, 9.6, 9.99, 10)] == [0, 1, 1, 0]
    assert [scores([t]).false_waiting for t in (4.5, 4.6, 9.5)] == pytest.approx([0, 0.4, 0.1])
    assert scores([], duration=40).non_event_time == pytest.approx(9 + 8)
    assert [scores([], test_start=time).events for time in (9.6, 9.7)] == [2, 1]
    assert scores([], test_start=8).non_event_time == pytest.approx(1.6 + 4)
    ends = scores([11.6, 25.6], target="end")
    assert (ends.events, ends.predicted, ends.specificity) == (2, 1, pytest.approx(0.5))


@pytest.mark.parametrize("rate", [0.02, 0.15, 0.6])
def test_random_alarms_score_a_half(rate):
    rng = np.random.default_rng(0)
    onsets = np.cumsum(2 + rng.exponential(12, 3000))
    grid = np.arange(0, onsets[-1], 0.1)
    blocks = scored_blocks(spans_of([(t, t) for t in onsets], "start", onsets[-1]), 0.4, 5)
    accuracy = Scores.of(blocks, grid[rng.random(len(grid)) < rate]).accuracy
    assert accuracy == pytest.approx(0.5, abs=0.015)


def test_time_lost_to_bad_signal_earns_no_specificity():
    spans = spans_of(merged(EVENTS), "start", 30)
    scores = Scores.of(scored_blocks(spans, 0.4, 5, blind=[(7, 8), (21, 26)]), ALARMS)
    assert (scores.events, scores.non_event_time) == (2, pytest.approx(4 + 1.4))


def test_the_papers_example_for_the_score():
    """Three times before the first of two events, and twice in non-event time."""

    def example(values):
        times = np.arange(20) / 10
        return LabelledSpan(Span(0, 2), times, np.array(values, float)[:, None], times > 1.55)

    first = example([1] + [0] * 15 + [1, 1, 0, 1])
    second = example([0] * 5 + [1] + [0] * 14)
    table = PatternTable(["a"], bins=8, horizon=0.4, stride=0.1, memory=200, held_out=False)
    table.fit([first, second])
    time_ratio = 2 * 0.4 / (4 - 2 * 0.4)
    seen, outlier, unseen = table.score(np.array([[1.0], [50.0], [0.5]]))
    assert seen == outlier == pytest.approx(3 / 5 / time_ratio * 1 / 2)
    assert unseen == 0


def random_lessons(settings, rng, count=12):
    stops = np.cumsum(5 + rng.exponential(4, count))
    spans = [Span(a, b) for a, b in zip([0, *stops], stops, strict=False)]
    times = np.arange(1, stops[-1] * 10) / 10
    soon = stops[stops.searchsorted(times)] - times < 0.6
    rows = rng.random((len(times), 2)) + 0.4 * soon[:, None]
    return spans, [label_span(span, settings, times, rows) for span in spans]


@pytest.mark.parametrize("held_out", [False, True])
def test_the_table_matches_counting_by_hand(held_out):
    _, examples = random_lessons(PRESETS["paper"](), np.random.default_rng(1))
    rows = np.vstack([example.rows for example in examples])
    pre = np.concatenate([example.pre for example in examples])
    owner = np.repeat(range(12), [len(example.pre) for example in examples])
    bins = np.minimum((rows - rows.min(0)) / np.ptp(rows, axis=0) * 5 // 1, 4)
    ratio, expected = 12 * 0.4 / (len(rows) * 0.1 - 12 * 0.4), []
    for cluster, own in zip(bins, owner, strict=True):
        same = (bins == cluster).all(axis=1) & ((owner != own) | (not held_out))
        periods = len(set(owner[same & pre])) / (12 - held_out)
        expected.append((same & pre).sum() / max(1, same.sum()) / ratio * periods)
    scores = PatternTable(["a", "b"], 5, 0.4, 0.1, 200, held_out).fit(examples)
    np.testing.assert_allclose(scores, expected)


@pytest.mark.parametrize("seed", range(5))
def test_the_threshold_is_the_best_of_the_papers_thirty(seed):
    settings = PRESETS["paper"]()
    spans, examples = random_lessons(settings, np.random.default_rng(seed))
    times = np.concatenate([example.times for example in examples])
    scores = np.concatenate([example.rows[:, 0] for example in examples])
    threshold = Threshold(settings, 0.1)
    threshold.remember(examples, scores)
    threshold.adapt()
    levels = scores.min() + np.arange(1, 31) * np.ptp(scores) / 30
    blocks = scored_blocks(spans, 0.4, 5)
    accuracies = [Scores.of(blocks, times[scores > level]).accuracy for level in levels]
    assert threshold.level == pytest.approx(levels[np.argmax(accuracies)])


def test_the_worked_example_with_a_least_lead():
    """The alarm at 9.8 s is too late, and the one at 23.65 s is in time. Waits last 0.15 s."""
    scores = score_alarms([*ALARMS, 23.65], EVENTS, 30, horizon=0.4, min_span=5, min_lead=0.25)
    assert (scores.events, scores.predicted, scores.lead_mean) == (2, 1, pytest.approx(0.35))
    assert (scores.non_event_time, scores.false_waiting) == pytest.approx((9, 3 * 0.15))
    assert scores.false_alarms_per_hour == pytest.approx(3 / 9 * 3600)
    assert scores.time_in_warning == pytest.approx((3 * 0.15 + 0.1) / (9 + 2 * 0.15))
    predicted = [score_alarms([t], EVENTS, 30, min_lead=0.25).predicted for t in (9.6, 9.74, 9.75)]
    assert predicted == [1, 1, 0]
    with pytest.raises(atp.InputError, match="Shorten --min-lead"):
        score_alarms(ALARMS, EVENTS, 30, min_lead=0.4)


@pytest.mark.parametrize("rate", [0.02, 0.15, 0.6])
def test_random_alarms_and_their_surrogates_score_a_half_with_a_least_lead(rate):
    rng = np.random.default_rng(0)
    onsets = np.cumsum(2 + rng.exponential(12, 3000))
    grid = np.arange(0, onsets[-1], 0.1)
    alarms = grid[rng.random(len(grid)) < rate]
    spans = spans_of([(t, t) for t in onsets], "start", onsets[-1])
    blocks = scored_blocks(spans, 1, 5, min_lead=0.6)
    assert Scores.of(blocks, alarms).accuracy == pytest.approx(0.5, abs=0.015)
    few = scored_blocks(spans[:200], 1, 5, min_lead=0.6)
    assert chance_accuracies(few, alarms, 0).mean() == pytest.approx(0.5, abs=0.015)
