"""The evaluation: fit on the first part, predict the rest online, and score it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from atp.core.blocks import Blocks, Interval, Scores, scored_blocks
from atp.core.decision import Decisions, Trace
from atp.core.errors import InputError, notice
from atp.core.recording import Progress, Recording, check_recording
from atp.core.spans import EPSILON, Span, choose_label, episodes_of, spans_of
from atp.engine.presets.base import Preset
from atp.evaluation.replay.stored_rows import alarm_times
from atp.evaluation.replay.streamed import replay
from atp.evaluation.result import Detail, Result
from atp.evaluation.scoring import assess, check_seed
from atp.evaluation.statistics import chance
from atp.evaluation.statistics.baseline import clock_alarms
from atp.evaluation.statistics.matched import matched_test
from atp.evaluation.statistics.verdict import against_clock
from atp.predictor import Predictor, parts_of
from atp.settings.checks import number

Taught = Sequence[tuple[Span, Decisions]]


def split(recording: Recording, train_fraction: float) -> tuple[Recording, Recording]:
    """The training part and the test part, which meet on a whole sample."""
    share = number(0.01, 0.99)("train_fraction", train_fraction)
    count = round(share * recording.n_samples)
    if not 0 < count < recording.n_samples:
        raise InputError(f"{recording.name} is shorter than one window. Use a longer recording.")
    return recording.crop(0, count / recording.sfreq), recording.crop(count / recording.sfreq)


def evaluate(
    recording: Recording,
    *,
    train_fraction: float = 0.5,
    train: Recording | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    **settings: Any,
) -> list[Result]:
    """A result for each target. `settings` are those of `Predictor`.

    With `train`, the predictor is fitted on that recording and tested on the whole of this one.
    `seed` fixes the surrogates and intervals; `progress` is told of each stretch done, in seconds.
    """
    check_recording(recording, "evaluate")
    check_recording(recording if train is None else train, "train")
    seed = check_seed("seed", seed)
    predictor = Predictor(**settings)
    first, test = split(recording, train_fraction) if train is None else (train, recording)
    # The label is settled on all events, so that a wrong one is reported with the full list.
    source = recording if train is None else train
    label = choose_label(source.events, predictor.settings.get("label"), source.name)
    episodes = episodes_of(recording.events, label, recording.name)
    predictor = Predictor(**{**settings, "label": label})
    hindsight = parts_of(predictor).fit(first, progress)
    test_start = first.duration if train is None else 0.0
    traces, blind = replay(predictor, test, test_start, progress)
    warnings = _warnings(recording, train)
    return [
        _result(
            predictor,
            target,
            recording,
            spans_of(episodes, target, recording.duration),
            test_start,
            hindsight[target],
            traces[target],
            blind[target],
            seed,
            warnings,
        )
        for target in traces
    ]


def _warnings(*recordings: Recording | None) -> list[str]:
    warnings = [
        f"{recording.name} may have been filtered offline. {recording.prefiltered.rstrip('.')}. "
        "A zero-phase filter leaks each event into the time before it, which flatters a score."
        for recording in recordings
        if recording and recording.prefiltered
    ]
    for warning in warnings:
        notice(warning)
    return warnings


def _result(
    predictor: Predictor,
    target: str,
    recording: Recording,
    spans: Sequence[Span],
    test_start: float,
    taught: Taught,
    trace: Trace,
    blind: Sequence[Interval],
    seed: int,
    warnings: list[str],
) -> Result:
    settings = parts_of(predictor).model.options.targets[target]
    horizon, min_span, alarms = settings.horizon, settings.min_span, trace.times[trace.alarms]
    min_lead = getattr(settings, "min_lead", 0.0)
    assessment, blocks, surrogates = assess(
        alarms, spans, horizon, min_span, test_start, blind, seed, min_lead
    )
    matched = matched_test(
        trace.times, trace.scores, spans, horizon, min_span, test_start, min_lead
    )
    stride = parts_of(predictor).session.watches[target].feed.extractor.stride / predictor.sfreq
    clock = clock_alarms(settings, stride, taught, spans, trace.times)
    clock_accuracy = Scores.of(blocks, clock).accuracy
    verdict, clock_interval, advantage = assessment.verdict, None, None
    if assessment.accuracy is not None and clock_accuracy is not None:
        clock_interval = chance.accuracy_interval(blocks, clock, seed)
        advantage = chance.advantage_interval(blocks, alarms, clock, seed)
        rival = against_clock(assessment.events, assessment.accuracy, clock_accuracy, advantage[0])
        verdict = f"{verdict} {rival}"
    lost_time = sum(min(stop, recording.duration) - start for start, stop in blind)
    lost_events = _lost_events(blocks, trace.times, blind)
    if lost_time:
        verdict += (
            f" Bad signal cost {lost_time:.1f} s and {lost_events} event(s), counted as missed."
        )
    return Result(
        **{**vars(assessment), "verdict": verdict},
        recording=recording.name,
        target=target,
        matched_auc=matched.auc,
        matched_p=matched.p_value,
        clock_accuracy=clock_accuracy,
        clock_interval=clock_interval,
        advantage_interval=advantage,
        lost_time=float(lost_time),
        lost_events=lost_events,
        training=_training_scores(settings, taught, stride),
        features=predictor.reliance()[target],
        settings=predictor.settings,
        warnings=warnings,
        simulated=recording.simulated,
        _detail=Detail(trace, blocks, surrogates, clock),
    )


def _lost_events(blocks: Blocks, times: np.ndarray, blind: Sequence[Interval]) -> int:
    """Events with no decision in their pre-event period, because of bad signal."""
    opens, events = blocks.quiet_stop[blocks.has_event], blocks.stop[blocks.has_event]
    undecided = times.searchsorted(opens - EPSILON) == times.searchsorted(events - EPSILON)
    starts, stops = np.array(blind, dtype=float).reshape(-1, 2).T
    touched = starts.searchsorted(events) > stops.searchsorted(opens)
    return int(np.count_nonzero(undecided & touched))


def _training_scores(settings: Preset, taught: Taught, stride: float) -> Scores:
    """Scored on the time that was taught, which leaves out bad signal and long spans' starts."""
    untaught: list[Interval] = []
    for span, run in taught:
        covered = np.concatenate(([span.start], run.times + stride))
        holes = run.times - covered[:-1] > stride / 2
        holes[0] &= span.quiet(settings.horizon, settings.min_span)[0] < run.times[0] - stride
        untaught += zip(covered[:-1][holes], run.times[holes], strict=True)
    spans = [span for span, _ in taught]
    min_lead = getattr(settings, "min_lead", 0.0)
    blocks = scored_blocks(
        spans, settings.horizon, settings.min_span, blind=untaught, min_lead=min_lead
    )
    return Scores.of(blocks, alarm_times([run for _, run in taught]))
