import numpy as np
import pytest

from atp.core.decision import Decisions
from atp.core.spans import spans_of
from atp.engine.options import Options
from atp.engine.running_scores import RunningScores


def tally(episodes, alarms, duration, **settings):
    """`alarms` are in tenths of a second."""
    scores = RunningScores(Options.from_keywords({"target": "start", **settings}).shared)
    tenths = np.arange(1, 10 * duration)
    zeros = np.zeros(len(tenths))
    scores.add(Decisions("start", tenths / 10, zeros, zeros, np.isin(tenths, alarms), zeros))
    *closed, last = spans_of(episodes, "start", duration)
    for span in closed:
        scores.close(span, None)
    return scores.so_far(last, None), scores


def test_they_follow_the_worked_example():
    found, _ = tally([(10, 12), (14, 15), (24, 27)], [20, 60, 62, 98, 135, 200], 30, horizon=0.4)
    assert (found.events, found.caught, found.false_alarms, found.unscored_alarms) == (2, 1, 2, 2)
    assert found.waiting / found.quiet == pytest.approx(1 / 9)


@pytest.mark.parametrize(("min_lead", "caught", "waiting"), [(0, 2, 2 / 16), (0.5, 1, 1 / 16)])
def test_they_honour_min_lead(min_lead, caught, waiting):
    """Alarms 0.8 s and 0.2 s ahead, and two false ones in the 16 s of non-event time."""
    settings = {"horizon": 1, "min_span": 2, "min_lead": min_lead}
    found, _ = tally([(10, 10), (20, 20)], [50, 92, 150, 198], 22, **settings)
    assert (found.events, found.caught) == (2, caught)
    assert found.waiting / found.quiet == pytest.approx(waiting)


def test_a_false_alarm_counts_before_its_span_ends():
    assert tally([], [100], 20)[0].false_alarms == 1


@pytest.mark.parametrize(("caught", "at_chance"), [(range(10), True), (range(5, 30), False)])
def test_twenty_events_in_a_row_say_whether_it_still_predicts(caught, at_chance):
    episodes = [(10.0 * n, 10.0 * n) for n in range(1, 31)]
    alarms = [100 * n + 98 for n in caught] + [2550]
    assert tally(episodes, alarms, 305)[1].is_at_chance == at_chance
