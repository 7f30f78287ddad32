"""On made-up scores, which drift away from those that the learner was fitted on."""

import pickle
from copy import copy

import numpy as np
import pytest
from scipy.signal import lfilter

import atp
from atp.core.blocks import Scores, scored_blocks
from atp.core.decision import Trace
from atp.core.spans import spans_of
from atp.engine.labelling import RowBuffer, label_span, may_be_sampled
from atp.engine.learner import Learner
from atp.engine.options import Options
from atp.engine.scorers.clock import LastColumn
from atp.evaluation.replay.stored_rows import replay_rows
from helpers.drives import PRESETS, fitted, later_part

HOURS = 3


def settings_of(**given):
    return Options.from_keywords({"target": "start", "horizon": 3, "min_span": 8, **given}).shared


def drive(seed, gap=90.0, offset=0.0, effect=2.0, smooth=0.9, regular=False):
    rng, times = np.random.default_rng(seed), np.arange(1, HOURS * 36_000) / 10
    gaps = rng.normal(gap, gap / 10, 2000) if regular else 8 + rng.exponential(gap, 2000)
    onsets = gaps.cumsum()
    soon = onsets[onsets.searchsorted(times)] - times <= 3
    noise = lfilter([(1 - smooth**2) ** 0.5], [1, -smooth], rng.normal(size=len(times)))
    spans = spans_of([(each, each) for each in onsets], "start", times[-1])
    return spans, times, (noise + effect * soon + offset)[:, None], soon


def run(settings, train, test):
    learner = Learner("start", settings, ["score"], 0.1, LastColumn())
    learner.fit(list(filter(None, (label_span(s, settings, *train[1:3]) for s in train[0])))[-200:])
    trace = Trace.of(replay_rows(learner, *test[:3]))
    return trace, Scores.of(scored_blocks(test[0], 3, 8), trace.times[trace.alarms])


@pytest.mark.parametrize("gap", [90, 1e5])
@pytest.mark.parametrize("offset", [-1.0, 0.0, 1.0])
def test_a_budget_is_kept_and_spent_when_the_scores_shift_even_with_no_events(offset, gap):
    _, scores = run(settings_of(max_false_alarms=30), drive(0), drive(1, gap, offset))
    assert 12 < scores.false_alarms_per_hour < 45
    assert scores.specificity > 0.93


def test_a_budget_is_not_met_by_leaving_the_alarm_on():
    slow = drive(0, smooth=0.9995), drive(1, offset=1.0, smooth=0.9995)
    assert 0.85 < run(settings_of(max_false_alarms=30), *slow)[1].specificity < 0.99


def test_a_budget_of_time_in_warning_is_kept():
    _, scores = run(settings_of(max_warning=0.1), drive(0), drive(1, offset=0.7))
    assert scores.time_in_warning == pytest.approx(0.1, abs=0.015)


@pytest.mark.parametrize("gap", [45, 90, 200])
def test_the_probability_follows_the_real_rate(gap):
    test = drive(1, gap)
    stated, came = run(settings_of(), drive(0), test)[0].probabilities, test[3]
    top = stated > np.quantile(stated, 0.95)
    assert stated.mean() == pytest.approx(came.mean(), rel=0.15)
    assert stated[top].mean() == pytest.approx(came[top].mean(), rel=0.2)
    assert np.mean((stated - came) ** 2) < 0.9 * came.var()


def test_a_score_that_knows_nothing_claims_nothing():
    test = drive(1, effect=0)
    stated = run(settings_of(), drive(0, effect=0), test)[0].probabilities
    assert np.mean((stated - test[3]) ** 2) == pytest.approx(test[3].var(), rel=0.02)


@pytest.mark.slow
def test_the_clock_adds_to_the_score_and_does_no_harm_when_it_knows_nothing():
    def accuracy(with_clock, **kind):
        return run(settings_of(with_clock=with_clock), drive(0, **kind), drive(1, **kind))[
            1
        ].accuracy

    regular = {"regular": True, "effect": 1.0}
    clock = accuracy(True, regular=True, effect=0.0)
    assert accuracy(True, **regular) > max(clock, accuracy(False, **regular)) + 0.01
    assert accuracy(True) > accuracy(False) - 0.015


def test_a_long_span_is_sampled_evenly_and_alike_from_the_buffer():
    settings, times = settings_of(), np.arange(1, 30_000) * 13 / 128
    span, buffer = spans_of([(3000, 3000)], "start", 3001)[0], RowBuffer(1, 108, 0.1)
    for part in np.array_split(times[times < 3030], 500):
        buffer.extend(part, part[:, None])
    whole, kept = (
        label_span(span, settings, *each).earlier
        for each in ((times, times[:, None]), (buffer.times, buffer.rows))
    )
    np.testing.assert_array_equal(kept.rows, whole.rows)
    assert len(whole.rows) * whole.weight == pytest.approx((3000 - 68) / 0.1, rel=0.1)
    assert whole.times.mean() == pytest.approx(1470, rel=0.1)
    assert may_be_sampled(times, 1e6, 0.1).sum() == 0
    assert len(buffer.state()["times"]) < 1500


@pytest.mark.parametrize("preset", PRESETS)
def test_every_decision_has_a_probability_and_still_unpacks_into_five(preset):
    decisions = fitted(preset).run(later_part())
    assert all(0 < each.probability < 1 for each in decisions)
    time, target, score, threshold, alarm = first = decisions[0]
    plain = atp.Decision(time, target, score, threshold, alarm)
    assert (plain, plain.probability) == (first, None)
    assert first._replace(time=0.0).probability == first.probability
    assert pickle.loads(pickle.dumps(first))._asdict()["probability"] == first.probability


def test_a_row_buffer_moves_its_rows_with_their_times_and_leaves_a_copy_alone():
    buffer, copies = RowBuffer(1, 10.0, 0.1), []
    for number, times in enumerate(np.arange(1, 7001).reshape(-1, 7) / 10):
        buffer.extend(times, times[:, None])
        copies += [(copy(buffer), buffer.times.copy())] * (number % 100 == 0)
        assert (buffer.rows[:, 0] == buffer.times).all() and (np.diff(buffer.times) > 0).all()
    assert buffer.times[-100:] == pytest.approx(np.arange(6901, 7001) / 10)
    assert all((each.rows[:, 0] == times).all() for each, times in copies)
