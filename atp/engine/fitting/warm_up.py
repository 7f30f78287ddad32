"""Runs every kernel that a stream will need, so that none compiles on a live chunk."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from atp.core.spans import Span
from atp.engine.learning.first_fit import fit_learner
from atp.engine.learning.model import Model
from atp.engine.lessons import MIN_EVENTS, Lesson
from atp.engine.presets.paper import PaperSettings
from atp.engine.signal.feed import first_row
from atp.selection import floating_search


def warm_up(model: Model) -> None:
    for target, learner in model.learners.items():
        extractor, settings = model.extractor(target), learner.settings
        rows = first_row(extractor, len(model.montage.channels))
        if target in model.first_lessons:
            noise = np.random.default_rng(0).normal(size=(MIN_EVENTS, 8, rows.shape[1]))
            times, pre = np.arange(8.0), np.arange(8) > 3
            lessons = [Lesson(Span(0.0, 8.0), times, each, pre) for each in noise]
            lessons = [each.delayed(1e3 * number) for number, each in enumerate(lessons)]
            own = replace(settings, scorer=None)
            columns, spare, _ = fit_learner(target, own, extractor, model.sfreq, lessons)
            spare.learn(lessons[0].with_columns(columns))
            if isinstance(settings, PaperSettings) and settings.select:
                # Noise ends a search too early for it to try dropping a column.
                floating_search(np.eye(4), [0, 0, 1, 1], min_features=3)
        elif settings.scorer is None:
            lesson = Lesson(Span(0.0, 1.0), np.array([0.999]), rows, np.array([True]))
            deepcopy(learner).learn(lesson.with_columns(model.columns.get(target)))
        else:
            deepcopy(learner.judge).adapt()
