"""Baselines with no EEG: the clock, and the clock that also knows how many events came lately.

They go through the predictor's own threshold rule and budget, and decide at the same times.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from atp.core.decision import Decisions, Trace
from atp.core.spans import EPSILON, Span
from atp.engine.learning.learner import Learner
from atp.engine.lessons import Lesson, cut_lesson
from atp.engine.presets.base import Preset
from atp.engine.scorers.clock import Clock, LastColumn
from atp.evaluation.replay.stored_rows import replay_rows

# "Lately" fades over this many of the usual gaps between events.
_RECENT_GAPS = 5


def baselines(
    settings: Preset,
    stride: float,
    taught: Sequence[tuple[Span, np.ndarray]],
    spans: Sequence[Span],
    times: np.ndarray,
    frozen: bool = False,
) -> tuple[Trace, Trace] | None:
    """The decisions of the clock, and of the recent rate, at `times` within `spans`.

    `taught` holds the spans that the predictor learned from, in order, with their rows' times.
    """
    settings = replace(settings, with_clock=False)
    cut = (cut_lesson(span, settings, at, np.empty((len(at), 0))) for span, at in taught)
    lessons = [lesson for lesson in cut if lesson]
    if len(lessons) < 2:
        return None
    clock = Clock(settings.horizon, settings.memory)
    others = zip(clock.without_each(lessons), lessons, strict=True)
    hazards = [each.values(lesson.times - lesson.span.start) for each, lesson in others]
    hazard = np.zeros(len(times))
    clock.learn(lessons)
    past = [lesson.span for lesson in lessons]
    usual = float(np.mean(np.diff([span.stop for span in past])))
    recent = np.zeros(len(times))
    for span, lately in zip(spans, _lately(spans, settings.min_span, usual), strict=True):
        part = slice(*times.searchsorted((span.start + EPSILON, span.stop + EPSILON), "right"))
        hazard[part], recent[part] = clock.values(times[part] - span.start), lately
        if not frozen and (lesson := cut_lesson(span, settings, times, hazard[:, None])):
            clock.learn([lesson])

    def decide(fitted: Sequence[np.ndarray], scores: np.ndarray) -> Trace:
        learner = Learner("baseline", settings, ["score"], stride, LastColumn())
        learner.fit([_with_scores(*pair) for pair in zip(lessons, fitted, strict=True)])
        runs: list[Decisions] = replay_rows(learner, watched, times, scores[:, None])
        return Trace.of(runs)

    watched = [span._replace(has_event=span.has_event and not frozen) for span in spans]
    with_rate = list(map(np.add, hazards, _lately(past, settings.min_span, usual)))
    return decide(hazards, hazard), decide(with_rate, hazard + recent)


def _with_scores(lesson: Lesson, scores: np.ndarray) -> Lesson:
    return lesson._replace(rows=scores[:, None], earlier=None)


def _lately(spans: Sequence[Span], min_span: float, usual: float) -> np.ndarray:
    """At each span's start, the log of the recent count of events over the usual count."""
    fading, ratios = _RECENT_GAPS * usual, np.zeros(len(spans))
    count, counted_at = 0.0, 0.0
    for number, span in enumerate(spans):
        expected = _RECENT_GAPS * -np.expm1((spans[0].start - span.start) / fading)
        seen = count * np.exp(min(0.0, counted_at - span.start) / fading)
        # One more on each side keeps the first few events from saying too much.
        ratios[number] = np.log((seen + 1) / (expected + 1))
        if span.has_event and span.counts(min_span):
            count, counted_at = seen * np.exp((span.start - span.stop) / fading) + 1, span.stop
    return ratios
