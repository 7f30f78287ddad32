"""Online learning over rows that are already computed: what `push` and `mark` would give."""

from collections.abc import Iterable, Sequence

import numpy as np

from atp.core.decision import Decisions
from atp.core.spans import EPSILON, Span
from atp.engine.labelling import label_span
from atp.engine.learner import Learner


def replay_rows(
    learner: Learner,
    spans: Iterable[Span],
    times: np.ndarray,
    rows: np.ndarray,
    adapt_for: int | None = None,
) -> list[Decisions]:
    """Decide on each span, then learn from it. The threshold freezes after `adapt_for` events."""
    decisions, taught = [], 0
    learner.begin_stream()
    for span in spans:
        first, stop = times.searchsorted((span.start + EPSILON, span.stop + EPSILON), "right")
        learner.begin_span()
        # Each correction waits until it would have been known.
        learner.review([span], np.inf, times, rows)
        if stop > first:
            decisions.append(learner.decide(times[first:stop], rows[first:stop], span.start))
        frozen = learner.settings.frozen
        if not frozen and (example := label_span(span, learner.settings, times, rows)):
            learner.update(example, adapt=adapt_for is None or taught < adapt_for)
            taught += 1
    return decisions


def alarm_times(decisions: Sequence[Decisions]) -> np.ndarray:
    return np.concatenate([np.empty(0), *(run.times[run.alarms] for run in decisions)])
