"""From one target's decisions on a test part to its result: scores, tests, baselines, verdict."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from atp.core.blocks import Blocks, Interval, Scores
from atp.core.decision import Trace
from atp.core.recording import Recording
from atp.core.spans import EPSILON, Span
from atp.evaluation.measures import Assessment, Detail
from atp.evaluation.people import bids_person
from atp.evaluation.result import Result
from atp.evaluation.scoring import assess
from atp.evaluation.statistics import chance, verdict
from atp.evaluation.statistics.baseline import Baselines, baselines
from atp.evaluation.statistics.calibration import brier_skill, outcomes
from atp.evaluation.statistics.matched import Matched, matched_test
from atp.evaluation.teaching import Fitted
from atp.predictor import engine_of


class Run(NamedTuple):
    """What a predictor did about one target, from time `first` of a recording on."""

    target: str
    first: float
    spans: Sequence[Span]
    trace: Trace
    blind: Sequence[Interval]
    outages: Mapping[str, Sequence[Interval]]


def judge(fitted: Fitted, recording: Recording, run: Run, seed: int, warnings: list[str]) -> Result:
    """`fitted` holds the predictor as the run left it."""
    predictor, (target, first, spans, trace, blind, outages) = fitted.predictor, run
    learner = engine_of(predictor).model.learners[target]
    settings = learner.settings
    horizon, min_span, min_lead = settings.horizon, settings.min_span, settings.min_lead
    alarms = trace.times[trace.alarms]
    assessment, blocks, surrogates = assess(
        alarms, spans, horizon, min_span, first, blind, seed, min_lead
    )

    def ranked(times: np.ndarray, scores: np.ndarray) -> Matched:
        return matched_test(times, scores, spans, horizon, min_span, first, min_lead)

    rivals = baselines(learner, fitted.past[target], spans, trace.times)
    clock = rivals.clock if rivals else Trace.of([])
    matched = ranked(trace.times, trace.scores)
    drift = ranked(trace.times, rivals.rate) if rivals else ranked(clock.times, clock.scores)
    figures = _against_rivals(blocks, alarms, rivals, seed)
    lost_time = float(_seconds(blind, recording))
    lost_events = _lost_events(blocks, trace.times, blind)
    lost_channels = {name: _seconds(out, recording) for name, out in outages.items() if out}
    sentences = _findings(assessment, matched, drift, figures)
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
        brier_skill=brier_skill(*outcomes(blocks, trace.times, trace.probabilities)),
        lost_time=lost_time,
        lost_events=lost_events,
        lost_channels=lost_channels,
        training=fitted.training[target],
        features=predictor.reliance()[target],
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
            frozen=settings.frozen,
            duration=recording.duration,
            sfreq=recording.sfreq,
            channels=engine_of(predictor).model.montage.channels,
            prefiltered=bool(recording.prefiltered),
        ),
    )


def _against_rivals(
    blocks: Blocks, alarms: np.ndarray, rivals: Baselines | None, seed: int
) -> dict[str, Any]:
    if rivals is None or Scores.of(blocks, alarms).accuracy is None:
        names = ("clock_accuracy", "clock_interval", "advantage_interval", "recent_rate_accuracy")
        return dict.fromkeys(names)
    clock, recent_rate = (each.times[each.alarms] for each in (rivals.clock, rivals.with_rate))
    return {
        "clock_accuracy": Scores.of(blocks, clock).accuracy,
        "clock_interval": chance.accuracy_interval(blocks, clock, seed),
        "advantage_interval": chance.advantage_interval(blocks, alarms, clock, seed),
        "recent_rate_accuracy": Scores.of(blocks, recent_rate).accuracy,
    }


def _findings(
    scores: Assessment, matched: Matched, drift: Matched, rivals: Mapping[str, Any]
) -> list[str]:
    if scores.p_value is None or scores.accuracy is None:
        return [scores.verdict]
    enough = scores.events >= verdict.FEWEST_EVENTS
    said = verdict.beyond_the_clock(matched.auc, matched.p_value, scores.p_value)
    sentences = [said if enough else scores.verdict]
    if (clock := rivals["clock_accuracy"]) is not None:
        is_clear = enough and rivals["advantage_interval"][0] > 0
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
