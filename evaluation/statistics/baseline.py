"""The clock baseline: the same protocol, with time since the last event in place of EEG."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from atp.core.decision import Decisions
from atp.core.spans import Span
from atp.engine.learning.learner import Learner
from atp.engine.lessons import cut_lesson
from atp.engine.presets.base import Preset
from atp.engine.scorers.clock import LastColumn
from atp.evaluation.replay.stored_rows import alarm_times, replay_rows


def clock_alarms(
    settings: Preset,
    stride: float,
    taught: Sequence[tuple[Span, Decisions]],
    spans: Sequence[Span],
    times: np.ndarray,
) -> np.ndarray:
    """Fit on the spans that the predictor was taught, and decide online at the same `times`."""
    settings = replace(settings, with_clock=True)
    lessons = [cut_lesson(span, settings, run.times, _no_rows(run.times)) for span, run in taught]
    learner = Learner("clock", settings, [], stride, LastColumn())
    learner.fit([lesson for lesson in lessons if lesson])
    return alarm_times(replay_rows(learner, spans, times, _no_rows(times)))


def _no_rows(times: np.ndarray) -> np.ndarray:
    return np.empty((len(times), 0))
