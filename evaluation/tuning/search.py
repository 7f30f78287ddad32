"""The search over a grid. It is given the training part and sees nothing else."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from atp.core.errors import InputError, notice
from atp.core.recording import Recording
from atp.core.spans import Span, spans_of
from atp.engine.options import Options
from atp.engine.presets.base import Preset
from atp.engine.training_features import settle_options
from atp.evaluation.replay.shared_rows import SharedRows, Signal
from atp.evaluation.tuning.folds import fold_edges, validate
from atp.evaluation.tuning.grid import Axes, Candidate, candidates, nothing_works, workable
from atp.evaluation.tuning.journal import Journal, digest_of
from atp.evaluation.tuning.trials import FIGURES, Trial


def search(
    training: Recording,
    keywords: Mapping[str, Any],
    axes: Mapping[str, Axes],
    journals: Path | None = None,
    progress: Callable[[float], None] | None = None,
) -> dict[str, list[Trial]]:
    """Each target's trials, in the grid's order. `progress` is told each further share done."""
    options, episodes = settle_options(Options.from_keywords(workable(keywords, axes)), training)
    plans = {}
    for target in options.targets:
        points = candidates(keywords, options.preset, target, axes[target])
        valid = [point.settings for point in points if point.settings]
        if not valid:
            raise nothing_works(target, points[0].invalid)
        spans = spans_of(episodes, target, training.duration)
        plans[target] = points, spans, fold_edges(spans, valid[0], target), _needed(spans, valid)
    if options.plugins:
        journals = None  # Their code may have changed since a trial was stored.
    signal, digest = Signal.screened(training, options), journals and digest_of(training)
    total, trials = sum(len(plan[0]) for plan in plans.values()), {}
    for target, (points, spans, edges, needed) in plans.items():
        context = [digest, signal.montage.groups, options.glitch, target, spans, edges]
        reach = max(getattr(point.settings, "trend_window", 0.0) for point in points)
        shared = SharedRows(signal, needed, reach)
        journal, done = Journal(journals, [*context, options.reference]), {}
        for at, trial in _run(target, points, shared, training.sfreq, spans, edges, journal):
            done[at] = trial
            if progress:
                progress(1 / total)
        trials[target] = [done[at] for at in range(len(points))]
        skipped = [trial.skipped for trial in trials[target] if trial.skipped]
        if len(skipped) == len(points):
            raise nothing_works(target, skipped[0])
        if skipped:
            notice(
                f"Skipped {len(skipped)} of {len(points)} settings for {target}. "
                f"The first reason: {skipped[0]}"
            )
    return trials


def _needed(spans: Sequence[Span], trials: Sequence[Preset]) -> list[Span]:
    """The time that some trial scores. An earlier alarm matters only if it silences later ones."""
    min_span = trials[0].min_span
    reach = max(min_span if each.refractory else each.horizon for each in trials)
    counted = (span for span in spans if span.counts(min_span))
    return [span._replace(start=span.quiet(reach, min_span)[0]) for span in counted]


def _run(
    target: str,
    points: Sequence[Candidate],
    shared: SharedRows,
    sfreq: float,
    spans: Sequence[Span],
    edges: Sequence[int],
    journal: Journal,
) -> Iterator[tuple[int, Trial]]:
    valid = {at: point.settings for at, point in enumerate(points) if point.settings}
    known = {at: journal.get(settings) for at, settings in valid.items()}
    if resumed := sum(map(bool, known.values())):
        notice(f"Resuming {target}: {resumed} of {len(valid)} trials were already done.")
    for at, point in enumerate(points):
        if at not in valid:
            yield (
                at,
                Trial(target, point.values, point.values.get("horizon"), skipped=point.invalid),
            )
    for at in sorted(valid, key=lambda at: shared.order(valid[at])):
        settings, figures = valid[at], known[at]
        if figures is None:
            try:
                scores = validate(target, settings, shared.of(settings), sfreq, spans, edges)
                if scores.accuracy is None:
                    raise InputError("The folds hold no events, or no non-event time, to score.")
                figures = {name: getattr(scores, name) for name in FIGURES}
                journal.add(settings, figures)
            except InputError as error:
                figures = {"skipped": str(error)}
        yield at, Trial(target, points[at].values, settings.horizon, **figures)
