import numpy as np
import pytest

import atp
from atp.core.blocks import scored_blocks
from atp.core.spans import Span
from atp.evaluation import evaluate
from atp.evaluation.group import group_of
from atp.evaluation.statistics.calibration import brier_skill, outcomes
from helpers.study_files import paced


def test_an_after_effect_beats_chance_but_not_the_matched_test_and_a_precursor_beats_both():
    (timing,), (real,) = (evaluate(paced(1, size, events=60), target="start") for size in (0, 2))
    assert timing.p_value < 0.05 < timing.matched_p
    assert timing.finding == "none" and timing.verdict.startswith("None: no evidence")
    assert "better than" not in timing.verdict and "a clock may explain" in timing.verdict
    assert real.matched_p < 0.001 and real.matched_auc > 0.7
    assert real.finding == "precursor" and real.verdict.startswith("Precursor:")


def test_events_at_a_fixed_pace_cannot_be_told_from_the_clock():
    (result,) = evaluate(paced(0, 2.0, spread=0), target="start")
    assert (result.matched_auc, result.matched_p) == (None, None)
    assert result.finding == "too_few" and result.verdict.startswith("Too few spans")


@pytest.mark.slow
def test_after_effects_alone_pass_about_one_time_in_twenty():
    results = [evaluate(paced(seed), target="start")[0] for seed in range(60)]
    assert np.mean([each.p_value < 0.05 for each in results]) > 0.8
    # At a true rate of 5%, more than 7 has a chance of 1 in 100.
    assert sum(each.matched_p < 0.05 for each in results) <= 7
    assert group_of(results).matched_auc == pytest.approx(0.5, abs=0.03)


def in_runs(seed):
    rng = np.random.default_rng(seed)
    means = np.tile(np.repeat([2.0, 25.0], 12), 8)
    onsets = np.cumsum(5 + rng.exponential(means))
    times = np.arange(round(64 * onsets[-1])) / 64
    drowsy = means[onsets.searchsorted(times)] < 10
    data = 10 * rng.normal(size=(2, len(times))) + 15 * drowsy * np.sin(2 * np.pi * 10 * times)
    drifting = atp.Recording(data, 64, ["O1", "O2"], map(atp.Event, onsets))
    return evaluate(drifting, target="start", horizon=1)[0]


@pytest.mark.slow
def test_the_recent_rate_finds_events_that_come_in_runs_and_the_finding_is_a_state():
    results = [in_runs(seed) for seed in range(5)]
    assert all(each.recent_rate_auc > 0.57 and each.matched_p < 0.05 for each in results)
    assert results[0].recent_rate_accuracy > results[0].clock_accuracy
    # The rise test passes a state by chance now and then.
    assert [each.finding for each in results].count("state") >= 4


def test_the_brier_skill_of_a_worked_example():
    """Decisions at 4 and 9.9 s are not scored: one is too early, and one too late."""
    blocks = scored_blocks([Span(0, 10)], 1, 6, min_lead=0.2)
    times, stated = np.array([4, 6, 7, 8, 9.5, 9.9]), np.array([0.9, 0.1, 0.1, 0.3, 0.8, 0])
    said, came = outcomes(blocks, times, stated)
    assert came.tolist() == [False, False, False, True]
    assert brier_skill(said, came) == pytest.approx(1 - (0.01 + 0.01 + 0.09 + 0.04) / 4 / 0.1875)
    assert brier_skill(*outcomes(blocks, times, stated * np.nan)) is None
