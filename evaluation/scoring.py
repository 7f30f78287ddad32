"""From alarms to a result: block scores, significance tests, baselines and the verdict."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from atp.core.blocks import Blocks, Interval, Scores, scored_blocks
from atp.core.decision import Trace
from atp.core.errors import InputError
from atp.core.recording import Event, Recording, as_recording
from atp.core.spans import EPSILON, TARGETS, Span, choose_label, episodes_of, spans_of
from atp.core.withholding import TimeWeights
from atp.evaluation import unwarned
from atp.evaluation.measures import Assessment, Detail
from atp.evaluation.people import bids_person
from atp.evaluation.replay.streamed import ReplayOutput
from atp.evaluation.result import Result
from atp.evaluation.statistics import chance, verdict
from atp.evaluation.statistics.baseline import Baselines, baselines
from atp.evaluation.statistics.calibration import brier_skill, outcomes
from atp.evaluation.statistics.matched import Matched, matched_test
from atp.evaluation.statistics.verdict import against_chance
from atp.evaluation.training import FittedPredictor
from atp.io.event_lists import read_events
from atp.io.read import read_recording
from atp.predictor import engine_of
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
    """Score any system's alarm times against events, as `evaluate` scores a predictor's.

    Parameters
    ----------
    alarms : array-like of shape (n_alarms,)
        Seconds from the first sample.
    events : iterable of Event
    duration : float
        The recording's length, in seconds.
    target : {"start", "end"}
    label, horizon, min_span, min_lead : optional
        As in `Predictor`, with times in seconds. An alarm under `min_lead` ahead is too late.
    test_start : float
        Score only from this time on, in seconds.
    seed : int
        Fixes the surrogates and the interval.

    Returns
    -------
    Assessment
        The scores of a `Result` that need only alarms.

    Examples
    --------
    >>> from atp.evaluation import score_alarms
    >>> from atp import Event
    >>> events = [Event(10, 1, "glance"), Event(20, 1, "glance")]
    >>> score_alarms([9.8], events, 30).sensitivity
    0.5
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
    weights: TimeWeights | None = None,
) -> tuple[Assessment, Blocks, np.ndarray]:
    """The assessment, the blocks that it was made on, and the surrogates' accuracies."""
    blocks = scored_blocks(spans, horizon, min_span, first, blind, min_lead=min_lead)
    whole = scored_blocks(
        spans, horizon, min_span, first, blind, whole_spans=True, min_lead=min_lead
    )
    blocks, whole = blocks._replace(weights=weights), whole._replace(weights=weights)
    tests = unwarned if weights else chance
    scores, surrogates, p_value, interval = Scores.of(blocks, alarms), np.empty(0), None, None
    if scores.accuracy is not None:
        surrogates = tests.chance_accuracies(blocks, alarms, seed)
        p_value = chance.p_value(scores.accuracy, surrogates)
        interval = tests.accuracy_interval(blocks, alarms, seed)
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


def score_test(
    fitted: FittedPredictor,
    recording: Recording,
    output: ReplayOutput,
    target: str,
    spans: Sequence[Span],
    first: float,
    seed: int,
    warnings: list[str],
    scoring: Mapping[str, float],
) -> Result:
    """One target's result, from the `output` of a replay that began at time `first`.

    `fitted` is as the replay left it. `scoring` replaces its horizon, min_span or min_lead.
    """
    predictor, trace, blind = fitted.predictor, output.traces[target], output.blind[target]
    learner = engine_of(predictor).model.learners[target]
    settings = replace(learner.settings, **scoring)  # type: ignore[arg-type]
    horizon, min_span, min_lead = settings.horizon, settings.min_span, settings.min_lead
    alarms = trace.times[trace.alarms]
    weights = unwarned.weights_of(recording, predictor, target, horizon)
    assessment, blocks, surrogates = assess(
        alarms, spans, horizon, min_span, first, blind, seed, min_lead, weights
    )

    def ranked(times: np.ndarray, scores: np.ndarray) -> Matched:
        if weights:
            return unwarned.matched_test(blocks, times, scores, spans, first)
        return matched_test(times, scores, spans, horizon, min_span, first, min_lead)

    baseline = baselines(learner, fitted.history[target], spans, trace.times)
    clock = baseline.clock if baseline else Trace.of([])
    matched = ranked(trace.times, trace.scores)
    drift = ranked(trace.times, baseline.rate) if baseline else ranked(clock.times, clock.scores)
    figures = _against_baselines(blocks, alarms, baseline, seed)
    lost_time = float(_seconds(blind, recording))
    lost_events = _lost_events(blocks, trace.times, blind)
    lost_channels = {name: _seconds(out, recording) for name, out in output.outages.items() if out}
    sentences = _findings(assessment, matched, drift, figures)
    sentences = unwarned.in_words(weights, sentences) if weights else sentences
    sentences += _losses(lost_time, lost_events, lost_channels)
    return Result(
        **{**vars(assessment), "verdict": " ".join(filter(None, sentences))},
        **figures,
        recording=recording.name,
        person=bids_person(recording.name) or recording.name,
        target=target,
        matched_auc=matched.auc,
        matched_p=matched.p_value,
        recent_rate_auc=drift.auc,
        brier_skill=unwarned.brier_skill(blocks, trace.times, trace.probabilities)
        if weights
        else brier_skill(*outcomes(blocks, trace.times, trace.probabilities)),
        lost_time=lost_time,
        lost_events=lost_events,
        lost_channels=lost_channels,
        training=fitted.training[target],
        features=(shares := predictor.reliance()[target]),
        settings=predictor.settings,
        warnings=warnings,
        simulated=recording.simulated,
        _detail=Detail(
            trace=trace,
            spans=spans,
            blocks=blocks,
            chance=surrogates,
            clock_alarms=clock.times[clock.alarms],
            matched=matched,
            patterns=engine_of(predictor).patterns(target),
            feature_names=list(shares or learner.names),
            frozen=settings.frozen,
            duration=recording.duration,
            sfreq=recording.sfreq,
            channels=engine_of(predictor).model.montage.channels,
            prefiltered=bool(recording.prefiltered),
        ),
    )


def _against_baselines(
    blocks: Blocks, alarms: np.ndarray, baseline: Baselines | None, seed: int
) -> dict[str, Any]:
    if baseline is None or Scores.of(blocks, alarms).accuracy is None:
        names = ("clock_accuracy", "clock_interval", "advantage_interval", "recent_rate_accuracy")
        return dict.fromkeys(names)
    clock, recent_rate = (each.times[each.alarms] for each in (baseline.clock, baseline.with_rate))
    tests = unwarned if blocks.weights else chance
    return {
        "clock_accuracy": Scores.of(blocks, clock).accuracy,
        "clock_interval": tests.accuracy_interval(blocks, clock, seed),
        "advantage_interval": tests.advantage_interval(blocks, alarms, clock, seed),
        "recent_rate_accuracy": Scores.of(blocks, recent_rate).accuracy,
    }


def _findings(
    scores: Assessment, matched: Matched, drift: Matched, baseline: Mapping[str, Any]
) -> list[str]:
    if scores.p_value is None or scores.accuracy is None:
        return [scores.verdict]
    enough = scores.events >= verdict.FEWEST_EVENTS
    said = verdict.beyond_the_clock(matched.auc, matched.p_value, scores.p_value)
    sentences = [said if enough else scores.verdict]
    if (clock := baseline["clock_accuracy"]) is not None:
        is_clear = enough and baseline["advantage_interval"][0] > 0
        sentences.append(verdict.against_clock(scores.accuracy, clock, is_clear))
    if enough:
        sentences.append(verdict.about_drift(matched.p_value, drift.p_value, drift.auc))
    return sentences


def _losses(time: float, events: int, channels: Mapping[str, float]) -> list[str]:
    sentences = []
    if time:
        hidden = f", and {events} event{'s' * (events > 1)}, counted as missed" * (events > 0)
        sentences.append(
            f"Bad signal cost {time:.1f} s without decisions, with the wait for clean windows "
            f"after it{hidden}."
        )
    if channels:
        sentences.append(f"Channels out for a time: {verdict.outages_in_words(channels)}.")
    return sentences


def _seconds(stretches: Sequence[Interval], recording: Recording) -> float:
    return sum(min(stop, recording.duration) - start for start, stop in stretches)


def _lost_events(blocks: Blocks, times: np.ndarray, blind: Sequence[Interval]) -> int:
    """Events with no decision in their pre-event period, because of bad signal."""
    opens, events = blocks.quiet_stop[blocks.has_event], blocks.stop[blocks.has_event]
    undecided = times.searchsorted(opens - EPSILON) == times.searchsorted(events - EPSILON)
    starts, stops = np.array(blind, dtype=float).reshape(-1, 2).T
    touched = starts.searchsorted(events) > stops.searchsorted(opens)
    return int(np.count_nonzero(undecided & touched))
