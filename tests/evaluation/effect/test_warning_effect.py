"""`warning_effect` against worked examples, SciPy and simulated drivers."""

import runpy
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

from atp import Decision, Event, InputError, Recording
from atp.core.events.bad_spans import UNTRACKED
from atp.evaluation import warning_effect
from atp.evaluation.effect.risks import effect_of, group_effect

BENCH = runpy.run_path(Path(__file__).parents[3] / "bench/accuracy/warning_effects.py")


def alarm(time, warn, target="start"):
    return Decision(time, target, 1.0, 0.0, True, None, warn)


def counted(came_warned, warned, came_withheld, withheld):
    warns = [True] * warned + [False] * withheld
    came = [*range(came_warned), *range(warned, warned + came_withheld)]
    alarms = [alarm(10.0 * at, warn) for at, warn in enumerate(warns)]
    return warning_effect(alarms, [Event(10.0 * at + 0.5, 2) for at in came], 0.8)


def test_a_worked_example():
    alarms = [alarm(t, True) for t in (10, 10.1, 12.5, 20, 30)] + [
        alarm(t, False) for t in (40, 50)
    ]
    quiet = Decision(60.0, "start", 0.0, 1.0, False)
    events = [Event(13, 1), Event(20.5, 1), Event(29.9, 4), Event(40.2, 2), Event(51.3, 4)]
    effect = warning_effect([*alarms, quiet, alarm(21, False, "end")], events, 0.8)
    assert (effect.warned, effect.events_warned, effect.withheld, effect.events_withheld) == (
        (3, 1, 2, 2)
    )
    assert (effect.risk_warned, effect.risk_withheld) == pytest.approx((1 / 3, 1))
    assert (effect.length_warned, effect.length_withheld) == pytest.approx((1, 3))
    assert effect.too_few and effect.verdict.startswith("Too few")
    assert warning_effect(alarms, events, 0.8, follow_up=0.8).risk_withheld == 0.5
    cut_short = warning_effect(alarms, events, 0.8, duration=51)
    assert (cut_short.withheld, cut_short.length_withheld) == (1, pytest.approx(2))
    untracked = Recording(np.zeros((1, 600)), 10, ["Cz"], [*events, Event(41, 1, UNTRACKED)])
    assert warning_effect(alarms, untracked, 0.8).withheld == 1


def test_the_end_target():
    alarms = [alarm(11, True, "end"), alarm(21, False, "end")]
    effect = warning_effect(alarms, [Event(10, 1.4), Event(20, 4)], 0.5)
    assert (effect.target, effect.risk_warned, effect.risk_withheld) == ("end", 1, 0)
    assert (effect.length_warned, effect.length_withheld) == pytest.approx((1.4, 4))


def test_the_interval_and_the_test_are_the_known_ones():
    effect = counted(56, 70, 48, 80)
    ours, theirs = (
        stats.binomtest(*c).proportion_ci(method="wilson") for c in ((56, 70), (48, 80))
    )
    low = 0.2 - np.hypot(0.8 - ours.low, theirs.high - 0.6)
    high = 0.2 + np.hypot(ours.high - 0.8, 0.6 - theirs.low)
    assert effect.interval == pytest.approx((low, high)) and "raised" in effect.verdict
    fisher = stats.fisher_exact([[9, 21], [17, 13]]).pvalue
    assert counted(9, 30, 17, 30).p_value == pytest.approx(fisher)


@pytest.mark.parametrize("counts", [(0, 0, 0, 0), (3, 20, 0, 0), (0, 0, 3, 20)])
def test_one_kind_of_warning_tells_nothing(counts):
    effect = counted(*counts)
    assert effect.too_few and effect.p_value is effect.interval is effect.difference is None
    assert {effect.risk_warned, effect.risk_withheld} <= {None, 0.15}
    assert ("--withhold" in effect.verdict) == (counts[1] > 0)


def test_tables_give_what_lists_give():
    alarms, events = [alarm(10, True), alarm(20, False), alarm(30, True)], [Event(20.5, 1)]
    rows = [each._asdict() for each in alarms][::-1]
    table = pa.Table.from_pylist(rows)
    texts = {name: list(map(str, values)) for name, values in table.to_pydict().items()}
    for given in (rows, table, texts, iter(alarms)):
        assert warning_effect(given, {"onset": [20.5], "duration": [1]}) == warning_effect(
            alarms, events
        )


@pytest.mark.parametrize(
    ("decisions", "words"),
    [
        ({"time": [1], "alarm": [1]}, "no warn"),
        ({"time": [1], "alarm": [1], "warn": [None]}, "not true or false"),
        ({"time": [np.nan], "alarm": [1], "warn": [1]}, "in seconds"),
        ({"time": [1, 2], "alarm": [1], "warn": [1]}, "differ in length"),
        ({"time": [1, 2], "alarm": [1, 1], "warn": [1, 0], "recording": "ab"}, "one session"),
        ([alarm(1, True), alarm(1, False)], "same time"),
        ([alarm(1, True, "Start")], "No decision has the target"),
        ("decisions.parquet", "cannot be a str"),
    ],
)
def test_bad_decisions_are_refused(decisions, words):
    with pytest.raises(InputError, match=words):
        warning_effect(decisions, [])


@pytest.mark.parametrize(("within", "between"), [(0.1, 1.5), (5.0, 20.0)])
def test_another_programs_runs_are_its_draws(within, between):
    warns = np.random.default_rng(0).random(60) < 0.6
    firsts = (2 * within + between) * np.arange(60)
    alarms = [
        alarm(t + within * k, w) for t, w in zip(firsts, warns, strict=True) for k in range(3)
    ]
    effect = warning_effect(alarms, [], 0.8)
    assert (effect.warned, effect.withheld) == (warns.sum(), 60 - warns.sum())


def test_sessions_with_other_shares_make_no_effect():
    # Pooled, the risks would be 0.26 and 0.74.
    effect = effect_of([*counted(8, 80, 2, 20).draws, *counted(18, 20, 72, 80).draws])
    assert effect.difference == pytest.approx(0) and effect.p_value == 1


def test_each_person_weighs_the_same():
    people = {
        "a": counted(20, 200, 90, 100),
        "b": counted(5, 10, 5, 10),
        "c": counted(3, 10, 7, 10),
    }
    group = group_effect({**people, "d": counted(1, 10, 0, 0)})
    expected = stats.ttest_1samp([-0.8, 0, -0.4], 0)
    assert (group.people, group.left_out) == (3, ["d"])
    assert (group.difference, group.p_across_people) == pytest.approx((-0.4, expected.pvalue))
    assert group.interval == pytest.approx((-1, expected.confidence_interval().high))
    assert group.p_value < 0.01 and "No effect" not in group.verdict
    low, high = group_effect(dict.fromkeys("ab", people["c"])).interval
    assert low < -0.6 and high > -0.2


def test_simulated_drivers_who_ignore_warnings_or_heed_half():
    ignore, heed = (
        BENCH["shares"]([BENCH["made_up"](seed, heeded) for seed in range(count)])
        for heeded, count in ((0, 150), (0.5, 50))
    )
    assert 0.01 <= ignore["found"] <= 0.08 and ignore["covers_mean"] >= 0.9
    assert heed["found"] == 1 and heed["covers_mean"] >= 0.88
    assert heed["estimate"] == pytest.approx(heed["truth"], abs=0.03)


@pytest.mark.slow
def test_a_predictors_warnings_are_found_to_work():
    effect, truth = BENCH["predicted"](0, 0.5)
    assert effect.p_value < 0.05 and effect.interval[0] < truth < effect.interval[1]


def test_weighted_scores_are_those_of_no_warnings():
    rows = [BENCH["scored"](seed, 2.0) for seed in range(10)]
    mean = {name: np.mean([row[name] for row in rows]) for name in rows[0]}
    assert mean["sensitivity"] == pytest.approx(mean["true_sensitivity"], abs=0.05)
    assert mean["unweighted_sensitivity"] < mean["true_sensitivity"] - 0.15
    assert mean["matched_auc"] == pytest.approx(mean["true_matched_auc"], abs=0.02)
    assert mean["passes_chance"] == mean["passes_matched"] == 1 and mean["covers"] >= 0.8
    nothing = [BENCH["scored"](seed, 0.0) for seed in range(10)]
    assert sum(row["passes_chance"] + row["passes_matched"] for row in nothing) <= 3
