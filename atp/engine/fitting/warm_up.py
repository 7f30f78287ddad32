"""Runs every kernel that a stream will need, so that none compiles on a live chunk."""

from copy import deepcopy

import numpy as np

from atp.features.tiles import empty_tiles, tile_count
from atp.lessons import Lesson
from atp.spans import Span
from atp.training import Model

# Enough for a first row at common rates, and little enough to be quick at any.
_SLAB = 4096


def warm_up(model: Model) -> None:
    tiles = empty_tiles(tile_count(len(model.montage.channels)), _SLAB)
    # A plug-in may well divide by a window's spread, so it must not be flat.
    tiles[:] = np.random.default_rng(0).normal(0, 10, tiles.shape)
    for target, learner in model.learners.items():
        extractor = learner.settings.extractor(model.montage, model.sfreq, model.features[target])
        for start in range(0, extractor.lookback, _SLAB):
            rows = extractor.push(tiles, 0, min(_SLAB, extractor.lookback - start))
        lesson = Lesson(Span(0.0, 1.0), np.array([0.999]), rows, np.array([True]))
        if learner.settings.scorer is None:
            deepcopy(learner).learn(lesson)
        else:
            deepcopy(learner.threshold).adapt()
