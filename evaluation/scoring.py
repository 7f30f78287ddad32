"""Judge alarm times against events, whatever system raised them."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from atp.core.blocks import Blocks, Interval, Scores, scored_blocks
from atp.core.errors import InputError
from atp.core.recording import Event, as_recording
from atp.core.spans import EPSILON, TARGETS, Span, choose_label, episodes_of, spans_of
from atp.evaluation.measures import Assessment
from atp.evaluation.statistics import chance
from atp.evaluation.statistics.verdict import against_chance
from atp.io.events.lists import read_events
from atp.io.read import read_recording
from atp.settings.checks import number, one_of
from atp.settings.target import Settings, check_horizon

check_seed = number(0, 2**32, whole=True)


def score_alarms(
    alarms: ArrayLike,
    events: Iterable[Event],
    duration: float,
    *,
    target: str = "start",
    label: str | None = None,
    horizon: float | None = None,
    min_span: float | None = None,
    test_start: float = 0.0,
    seed: int = 0,
    min_lead: float = 0.0,
) -> Assessment:
    """Score alarm times, in seconds, against the events of a recording `duration` seconds long.

    An alarm less than `min_lead` seconds ahead of its event is too late to predict it.
    """
    target, events = one_of(*TARGETS)("target", target), list(events)
    horizon = Settings.value_of("horizon", target, horizon)
    min_span = Settings.value_of("min_span", target, min_span)
    check_horizon(horizon, min_span, target)
    min_lead = number(0, 3600, " s")("min_lead", min_lead)
    if min_lead >= horizon - EPSILON:
        raise InputError(
            f"The least lead ({min_lead:g} s) leaves nothing of the horizon ({horizon:g} s). "
            "Shorten --min-lead or lengthen --horizon."
        )
    duration = number(0.001, 1e9, " s")("duration", duration)
    test_start = number(0, duration, " s")("test_start", test_start)
    times = np.asarray(alarms, dtype=np.float64).ravel()
    if len(outside := times[~((times >= 0) & (times <= duration + horizon))]):
        raise InputError(
            f"{len(outside)} alarm(s), such as {outside[0]:g}, lie outside 0 to {duration:g} s. "
            "Give times in seconds from the first sample, and check --duration."
        )
    episodes = episodes_of(events, choose_label(events, label, "The table"), "The table")
    spans = spans_of(episodes, target, duration)
    seed = check_seed("seed", seed)
    return assess(times, spans, horizon, min_span, test_start, (), seed, min_lead)[0]


def assess(
    alarms: np.ndarray,
    spans: Sequence[Span],
    horizon: float,
    min_span: float,
    first: float,
    blind: Sequence[Interval],
    seed: int,
    min_lead: float = 0.0,
) -> tuple[Assessment, Blocks, np.ndarray]:
    """The assessment, the blocks that it was made on, and the surrogates' accuracies."""
    blocks = scored_blocks(spans, horizon, min_span, first, blind, min_lead=min_lead)
    whole = scored_blocks(
        spans, horizon, min_span, first, blind, whole_spans=True, min_lead=min_lead
    )
    scores, surrogates, p_value, interval = Scores.of(blocks, alarms), np.empty(0), None, None
    if scores.accuracy is not None:
        surrogates = chance.chance_accuracies(blocks, alarms, seed)
        p_value = chance.p_value(scores.accuracy, surrogates)
        interval = chance.accuracy_interval(blocks, alarms, seed)
    assessment = Assessment(
        **vars(scores),
        horizon=horizon,
        min_span=min_span,
        min_lead=min_lead,
        test_start=first,
        whole_span_specificity=Scores.of(whole, alarms).specificity,
        accuracy_interval=interval,
        p_value=p_value,
        verdict=against_chance(scores.events, p_value),
    )
    return assessment, blocks, surrogates


def read_truth(
    recording: Path | None,
    duration: float | None,
    reading: Mapping[str, Any],
    label: str | None = None,
) -> tuple[list[Event], float]:
    """Events and a duration: from a recording, or from an event table and the duration given."""
    if recording:
        read = as_recording(read_recording(recording, **reading), "score", label)
        return read.events, duration or read.duration
    options = dict(reading)
    if "events" not in options or duration is None:
        raise InputError("Give --events FILE and --duration SECONDS, or else --recording FILE.")
    return read_events(options.pop("events"), label, **options), duration
