"""From alarms to a result: block scores, significance tests, baselines and the verdict."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from atp.core.blocks import LEAD, Blocks, Interval, Scores, scored_blocks
from atp.core.decision import Trace
from atp.core.errors import InputError
from atp.core.recording import Event, Recording, as_recording
from atp.core.spans import (
    EPSILON,
    TARGETS,
    Span,
    choose_label,
    episodes_of,
    labelled,
    merged,
    spans_of,
)
from atp.core.withholding import TimeWeights
from atp.engine.marks import LEAST_LIMITS
from atp.evaluation import unwarned
from atp.evaluation.checks.run import Scored, run_checks
from atp.evaluation.measures import Assessment, Detail, with_checks
from atp.evaluation.people import bids_person
from atp.evaluation.replay.stored_rows import LastValues
from atp.evaluation.replay.streamed import ReplayOutput
from atp.evaluation.result import Result
from atp.evaluation.statistics import chance, verdict
from atp.evaluation.statistics.baseline import Baselines, shared_baselines
from atp.evaluation.statistics.calibration import brier_skill, outcomes
from atp.evaluation.statistics.finding import Checks, answer, conclude, tests_in_words
from atp.evaluation.statistics.gain import Gain
from atp.evaluation.statistics.matched import matched_test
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
            f"The minimum lead ({min_lead:g} s) leaves nothing of the horizon ({horizon:g} s). "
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


def score_decisions(
    assessment: Assessment,
    decisions: Sequence[tuple[float, float]],
    spans: Sequence[Span],
    recording: Recording | None,
) -> tuple[dict[str, Any], list[str]]:
    """For another system's (time, score) pairs: a result's further keys, and its answer."""
    times, scores = np.array(decisions, dtype=float).reshape(-1, 2).T
    task = assessment.horizon, assessment.min_span, assessment.test_start, assessment.min_lead
    breaks = (
        [t for e in recording.bad_spans for t in (e.onset, e.onset + e.duration)]
        if recording
        else []
    )
    checks = run_checks(Scored(times, scores, spans, *task, breaks), recording)
    conclusion, matched = conclude(checks, assessment.events), checks.evidence.matched
    said = answer(conclusion, assessment.events)
    if recording is None and conclusion.finding in ("precursor", "state"):
        said.append("Late marks and leaks were not looked for: that needs --recording.")
    sentences = [*said, tests_in_words(*((each.auc, each.p_value) for each in checks.evidence))]
    if assessment.p_value is not None and conclusion.finding != "too_few":
        sentences.append(verdict.about_alarms(assessment.p_value, matched.p_value))
    figures = {"matched_auc": matched.auc, "matched_p": matched.p_value}
    return conclusion._asdict() | figures | {"verdict": " ".join(filter(None, sentences))}, said


def read_truth(
    recording: Path | None,
    duration: float | None,
    reading: Mapping[str, Any],
    label: str | None = None,
) -> tuple[list[Event], float, Recording | None]:
    """Events, a duration and any recording: from its file, or from a table and the duration."""
    if recording:
        read = as_recording(read_recording(recording, **reading), "score", label)
        return read.events, duration or read.duration, read
    options = dict(reading)
    if "events" not in options or duration is None:
        raise InputError("Give --events FILE and --duration SECONDS, or else --recording FILE.")
    return read_events(options.pop("events"), label, **options), duration, None


def _with_timeouts(
    blind: Sequence[Interval], spans: Sequence[Span], times: np.ndarray
) -> list[Interval]:
    """Also the rest of each episode that timed out, whose silence would be free specificity."""
    lasts = np.append(0.0, times)[times.searchsorted([span.stop for span in spans], "right")]
    rests = [
        (last, span.stop)
        for span, last in zip(spans, lasts.tolist(), strict=True)
        if last > span.start + LEAST_LIMITS["end"] - 1 and span.stop > last + 1
    ]
    return (
        merged(Event(start, stop - start) for start, stop in [*blind, *rests])
        if rests
        else [*blind]
    )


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
    check: Callable[[Scored], tuple[Checks, Gain]],
    cache: LastValues | None,
) -> Result:
    """One target's result, from the `output` of a replay that began at time `first`.

    `fitted` is as the replay left it. `scoring` replaces its horizon, min_span or min_lead.
    `check` gives what the finding rests on, and what the EEG adds to any other signals.
    `cache` keeps the baselines for other variants. Without one, there are no baselines.
    """
    predictor, trace, blind = fitted.predictor, output.traces[target], output.blind[target]
    learner = engine_of(predictor).model.learners[target]
    settings = replace(learner.settings, **scoring)  # type: ignore[arg-type]
    horizon, min_span, min_lead = settings.horizon, settings.min_span, settings.min_lead
    alarms = trace.times[trace.alarms]
    weights = unwarned.weights_of(recording, predictor, target, horizon)
    unwatched = _with_timeouts(blind, spans, trace.times) if target == "end" else blind
    assessment, blocks, surrogates = assess(
        alarms, spans, horizon, min_span, first, unwatched, seed, min_lead, weights
    )
    lost = [*blind, *(each for out in output.outages.values() for each in out)]
    breaks = sorted({edge for each in lost for edge in each})
    task = spans, horizon, min_span, first, min_lead
    scored = Scored(trace.times, trace.scores, *task, breaks, weights=weights)
    checks, gain = check(scored)
    history = fitted.history[target]
    baseline = shared_baselines(cache, learner, history, spans, trace.times) if cache else None
    clock = baseline.clock if baseline else Trace.of([])
    # With other signals, the checks are of the EEG alone.
    matched = (scored.evidence() if settings.featured_signals else checks.evidence).matched
    times, rate = (trace.times, baseline.rate) if baseline else (clock.times, clock.scores)
    figures = _against_baselines(blocks, alarms, baseline, seed)
    lost_time = float(_seconds(blind, recording))
    lost_events = _lost_events(blocks, trace.times, blind)
    lost_channels = {name: _seconds(out, recording) for name, out in output.outages.items() if out}
    sentences = _about_alarms(assessment, matched.p_value, figures["clock_accuracy"])
    sentences = unwarned.in_words(weights, sentences) if weights else sentences
    sentences += verdict.losses_in_words(lost_time, lost_events, lost_channels)
    label = predictor.settings.get("label") or "*"
    result = Result(
        **vars(assessment),
        **conclude(checks, assessment.events)._asdict(),
        **figures,
        **gain._asdict(),
        by_label=_by_label(blocks, alarms, labelled(recording.events, label), target),
        recording=recording.name,
        person=bids_person(recording.name) or recording.name,
        target=target,
        matched_auc=matched.auc,
        matched_p=matched.p_value,
        recent_rate_auc=matched_test(times, rate, *task, weights=weights).auc,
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
            checks=checks,
            remarks=" ".join(sentences),
            patterns=engine_of(predictor).patterns(target),
            feature_names=list(shares or learner.names),
            frozen=settings.frozen,
            duration=recording.duration,
            sfreq=recording.sfreq,
            channels=engine_of(predictor).model.montage.channels,
            prefiltered=bool(recording.prefiltered),
        ),
    )
    return with_checks(result, checks)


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


def _about_alarms(scores: Assessment, matched_p: float | None, clock: float | None) -> list[str]:
    if scores.p_value is None or scores.accuracy is None:
        return [scores.verdict] * bool(scores.events)
    if scores.events < verdict.FEWEST_EVENTS:
        # So few events cannot show that the EEG is better, but may show that it is not needed.
        is_enough = clock is not None and clock >= scores.accuracy
        return [verdict.against_clock(scores.accuracy, clock or 0.0)] if is_enough else []
    sentences = [verdict.about_alarms(scores.p_value, matched_p)]
    return sentences + ([] if clock is None else [verdict.against_clock(scores.accuracy, clock)])


def _by_label(
    blocks: Blocks, alarms: np.ndarray, events: Sequence[Event], target: str
) -> dict[str, dict[str, int]]:
    """For each label, its `events` that count, and how many of them were `predicted`."""
    edges = np.array([each.onset + each.duration * (target == "end") for each in events])
    counts = {name: {"events": 0, "predicted": 0} for name in sorted({e.label for e in events})}
    blocks, _ = blocks.weighted(blocks.weights)
    leads = blocks.tally(alarms)[LEAD, blocks.has_event]
    for time, lead in zip(blocks.events, leads, strict=True):
        own = counts[events[int(np.abs(edges - time).argmin())].label]
        own["events"] += 1
        own["predicted"] += int(lead > 0)
    return {name: own for name, own in counts.items() if own["events"]}


def _seconds(stretches: Sequence[Interval], recording: Recording) -> float:
    return sum(min(stop, recording.duration) - start for start, stop in stretches)


def _lost_events(blocks: Blocks, times: np.ndarray, blind: Sequence[Interval]) -> int:
    """Events with no decision in their pre-event period, because of bad signal."""
    opens, events = blocks.quiet_stop[blocks.has_event], blocks.stop[blocks.has_event]
    undecided = times.searchsorted(opens - EPSILON) == times.searchsorted(events - EPSILON)
    starts, stops = np.array(blind, dtype=float).reshape(-1, 2).T
    touched = starts.searchsorted(events) > stops.searchsorted(opens)
    return int(np.count_nonzero(undecided & touched))
