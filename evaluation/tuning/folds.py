"""Forward-chained folds: fit on the spans so far, then predict the next ones online."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from atp.core.blocks import Scores, scored_blocks
from atp.core.errors import InputError
from atp.core.spans import Span
from atp.engine.labelling import MIN_EVENTS, label_span
from atp.engine.model import fit_learner
from atp.engine.presets.base import Preset
from atp.engine.training_features import usable_spans
from atp.evaluation.replay.shared_rows import Rows
from atp.evaluation.replay.stored_rows import alarm_times, replay_rows

FOLDS = 3
# The share of events that only teach. One more than fitting needs, since the first span may be
# shorter than a window.
_FIRST_SHARE, _FEWEST_FIRST = 0.4, MIN_EVENTS + 1


def _counts(span: Span, settings: Preset) -> bool:
    return span.has_event and span.counts(settings.min_span)


def fold_edges(spans: Sequence[Span], settings: Preset, target: str) -> list[int]:
    """The number of the span at which each fold begins, and last the number of spans."""
    usable_spans(spans, settings, target)
    counted = [i for i, span in enumerate(spans) if _counts(span, settings)]
    if len(counted) < _FEWEST_FIRST + FOLDS:
        raise InputError(
            f"Too few events to tune {target}: {len(counted)} count in the training data, and "
            f"{_FEWEST_FIRST + FOLDS} are needed. Use a longer recording, a larger "
            "--train-fraction or a shorter --min-span, or run `atp evaluate`."
        )
    first = max(_FEWEST_FIRST, math.ceil(_FIRST_SHARE * len(counted)))
    return [int(fold[0]) for fold in np.array_split(counted[first:], FOLDS)] + [len(spans)]


def validate(
    target: str,
    settings: Preset,
    rows: Rows,
    sfreq: float,
    spans: Sequence[Span],
    edges: Sequence[int],
) -> Scores:
    """The scores of all folds together. Each has its own selection and fit."""
    decisions = []
    cut = {span: label_span(span, settings, rows.times, rows.values) for span in spans[: edges[-2]]}
    for first, stop in pairwise(edges):
        taught = usable_spans(spans[:first], settings, target)
        examples = [example for span in taught if (example := cut[span])]
        columns, learner, _ = fit_learner(
            target, settings, rows.extractor, sfreq, examples, alarms_only=True
        )
        part = slice(*rows.times.searchsorted((spans[first].start - 1, spans[stop - 1].stop + 1)))
        values = rows.values[part]
        if columns != list(range(values.shape[1])):
            values = values.take(columns, axis=1)
        # No decision follows the fold's last event, so it need not be learned.
        fold = [*spans[first : stop - 1], spans[stop - 1]._replace(has_event=False)]
        decisions += replay_rows(learner, fold, rows.times[part], values)
    blocks = scored_blocks(
        spans[edges[0] :],
        settings.horizon,
        settings.min_span,
        blind=rows.blind,
        min_lead=settings.min_lead,
    )
    return Scores.of(blocks, alarm_times(decisions))
