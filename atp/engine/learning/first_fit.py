"""From one target's lessons to its learner: features are chosen, and then fitted."""

from collections.abc import Sequence
from typing import NamedTuple

from atp.core.decision import Decisions
from atp.core.errors import InputError
from atp.engine.learning.learner import Learner
from atp.engine.lessons import MIN_EVENTS, Lesson, teaches
from atp.engine.presets.base import Preset
from atp.engine.signal.feed import Extractor

# Lessons of different recordings are set this far apart, so that no windows seem to overlap.
_APART_SECONDS = 1e6


class Columns(NamedTuple):
    """What an extractor gives, without the extractor."""

    names: list[str]
    lookback: int
    stride: int

    @classmethod
    def of(cls, extractor: Extractor) -> "Columns":
        return cls(extractor.names, extractor.lookback, extractor.stride)


def check_lessons(target: str, lessons: Sequence[Lesson]) -> None:
    if len(lessons) < MIN_EVENTS:
        raise InputError(
            f"Only {len(lessons)} {target} event(s) have usable signal before them, and fitting "
            f"needs {MIN_EVENTS}. Look for bad channels with `atp inspect` and --exclude them."
        )
    if not teaches(lessons):
        raise InputError(
            f"The {target} spans hold no non-event time to learn from. "
            "Lower --min-span or --horizon."
        )


def fit_learner(
    target: str,
    settings: Preset,
    offered: Extractor | Columns,
    sfreq: float,
    lessons: Sequence[Lesson],
    alarms_only: bool = False,
) -> tuple[list[int], Learner, list[Decisions]]:
    """Choose among the columns, and fit a learner on those.

    `alarms_only` spares a search the probabilities and the look back at its lessons.
    """
    check_lessons(target, lessons)
    chosen = settings.choose(_in_one_time(lessons), offered.lookback / sfreq)
    columns = list(range(len(offered.names))) if chosen is None else chosen
    names, stride = [offered.names[column] for column in columns], offered.stride / sfreq
    learner = Learner(target, settings, names, stride, probabilities=not alarms_only)
    taken = [lesson.with_columns(chosen) for lesson in lessons]
    return columns, learner, learner.fit(taken, looks_back=not alarms_only)


def _in_one_time(lessons: Sequence[Lesson]) -> list[Lesson]:
    placed, delay, last = [], 0.0, 0.0
    for lesson in lessons:
        delay += _APART_SECONDS * (lesson.times[0] < last)
        placed.append(lesson.delayed(delay) if delay else lesson)
        last = lesson.times[-1]
    return placed
