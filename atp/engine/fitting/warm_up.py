"""Runs every kernel that a stream will need, so that none compiles on a live chunk."""

from copy import deepcopy

import numpy as np

from atp.core.spans import Span
from atp.engine.learning.model import Model
from atp.engine.lessons import Lesson
from atp.engine.signal.feed import first_row


def warm_up(model: Model) -> None:
    for target, learner in model.learners.items():
        extractor = learner.settings.extractor(model.montage, model.sfreq, model.features[target])
        rows = first_row(extractor, len(model.montage.channels))
        lesson = Lesson(Span(0.0, 1.0), np.array([0.999]), rows, np.array([True]))
        if learner.settings.scorer is None:
            deepcopy(learner).learn(lesson)
        else:
            deepcopy(learner.threshold).adapt()
