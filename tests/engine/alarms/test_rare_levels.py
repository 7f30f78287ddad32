import numpy as np
import pytest

from atp.core.spans import Span
from atp.engine.labelling import LabelledSpan, Subsample
from atp.engine.options import Options


@pytest.mark.parametrize(("recipe", "is_spent"), [(3, True), (2, False)])
def test_one_high_sample_of_a_smooth_score_does_not_waste_the_budget(recipe, is_spent):
    """In two hours the score rises twice to 1, for 5 s each time: far under 30 alarms an hour."""
    given = {"target": "start", "horizon": 3, "max_false_alarms": 30, "recipe": recipe}
    settings = Options.from_keywords(given).shared
    threshold = settings.parts.policy("start", settings, 0.1, False, False).threshold
    times, spans = 540 + np.arange(600) / 10, []
    for number in range(12):
        scores, sampled = np.zeros((600, 2)), np.zeros((54, 2))
        scores[:, 0] = -0.5 - number / 1000
        if number == 0:
            scores[100:149, 0], sampled[0, 0] = 1 - np.abs(np.linspace(-1, 1, 49)), 1.5
            scores[-1, 0] = 2.0
        early = Subsample(np.arange(54) * 10.0, sampled - (sampled == 0), 100.0)
        spans.append(LabelledSpan(Span(0.0, 600.0), times, scores, times >= 597, early))
    threshold.remember(spans, np.concatenate([each.rows[:, 0] for each in spans]))
    threshold.adapt()
    assert (threshold.level < 0.5) == is_spent
