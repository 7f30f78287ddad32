"""Baselines with no EEG: the clock, and the clock that also knows how many events came lately.

They are the predictor's own learner, with its threshold rule and budget, and decide at its times.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from atp.core.decision import Trace
from atp.core.spans import EPSILON, Span
from atp.engine.labelling import label_span
from atp.engine.learner import Learner
from atp.engine.scorers.clock import LastColumn
from atp.evaluation.replay.stored_rows import LastValues, replay_rows
from atp.settings.target import RECIPE

# "Lately" fades over this many spans of the usual length.
_RECENT_SPANS = 2


class SpanHistory(NamedTuple):
    """The lengths of the spans that a learner remembers, of which `borrowed` are other people's."""

    lengths: np.ndarray
    n_other_events: int

    @classmethod
    def of(cls, learner: Learner) -> "SpanHistory":
        return cls(learner.clock.lengths.copy(), learner.n_other_events)


class Baselines(NamedTuple):
    """The decisions of the clock, alone and with the recent rate; and that rate at each."""

    clock: Trace
    with_rate: Trace
    rate: np.ndarray


def shared_baselines(
    cache: LastValues, like: Learner, history: SpanHistory, spans: Sequence[Span], times: np.ndarray
) -> Baselines | None:
    """`baselines`, made once for all the learners that differ only in their features."""
    own = like.settings
    unused = {*own.feature_settings, "scorer"} - {"horizon", "step", "trend_step"}
    rules = {name: value for name, value in vars(own).items() if name not in unused}
    trained = history.lengths.tobytes(), history.n_other_events
    key = type(own), rules, like.target, like.stride, trained, spans, times.tobytes()
    return cache.get(f"baselines at {own.horizon}", key, baselines, like, history, spans, times)


def baselines(
    like: Learner, history: SpanHistory, spans: Sequence[Span], times: np.ndarray
) -> Baselines | None:
    """What they decide at `times` within `spans`, after training on the same `history`."""
    settings = replace(like.settings, with_clock=True, recipe=RECIPE)
    stops = np.cumsum(history.lengths).tolist()
    trained, examples = list(map(Span, [0.0, *stops], stops)), []
    usual = float(history.lengths.mean()) if trained else 1.0
    for span, rate_then in zip(
        trained, _recent_rate(trained, settings.min_span, usual), strict=True
    ):
        at = np.arange(np.ceil(span.start / like.stride), span.stop / like.stride) * like.stride
        examples.append(label_span(span, settings, at, np.full((len(at), 1), rate_then)))
    known = [example for example in examples if example]
    if len(known) < 2:
        return None
    starts = np.array([span.start + EPSILON for span in spans])
    rate = _recent_rate(spans, settings.min_span, usual)[
        np.maximum(starts.searchsorted(times) - 1, 0)
    ]

    def decide(names: list[str]) -> Trace:
        learner = Learner(like.target, settings, names, like.stride, LastColumn(), False)
        learner.fit([example.with_columns(range(len(names))) for example in known])
        learner.n_other_events = min(history.n_other_events, len(known))
        return Trace.of(replay_rows(learner, spans, times, rate[:, None][:, : len(names)]))

    return Baselines(decide([]), decide(["rate"]), rate)


def _recent_rate(spans: Sequence[Span], min_span: float, usual: float) -> np.ndarray:
    """At each span's start, the log of the recent count of events over the usual count."""
    ratios, count, expected = np.zeros(len(spans)), 0.0, 0.0
    for number, span in enumerate(spans):
        # One more on each side keeps the first few events from saying too much.
        ratios[number] = np.log((count + 1) / (expected + 1))
        decay = np.exp((span.start - span.stop) / (_RECENT_SPANS * usual))
        count = count * decay + span.counts(min_span)
        expected = expected * decay + _RECENT_SPANS * (1 - decay)
    return ratios
