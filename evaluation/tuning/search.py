"""The grid search, by forward-chained folds. It sees the training data and nothing else."""

import hashlib
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from atp import __version__
from atp.core.blocks import Scores, scored_blocks
from atp.core.errors import InputError, notice
from atp.core.recording import Recording
from atp.core.spans import Span, spans_of
from atp.engine.labelling import MIN_EVENTS, label_span
from atp.engine.model import fit_learner
from atp.engine.options import Options
from atp.engine.presets.base import Preset
from atp.engine.training_features import settle_options, usable_spans
from atp.evaluation.replay.stored_rows import (
    FeatureStore,
    FeatureTable,
    ScreenedRecording,
    alarm_times,
    replay_rows,
    scored_parts,
)
from atp.evaluation.tuning.grid import (
    FIGURES,
    Candidate,
    GridAxes,
    GridTrial,
    candidates,
    nothing_works,
    workable,
)

FOLDS = 3
# The share of events used only to fit. One more than fitting needs, since the first span may be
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
    rows: FeatureTable,
    sfreq: float,
    spans: Sequence[Span],
    edges: Sequence[int],
) -> Scores:
    """For each fold of `spans` between `edges`, fit on all before it and predict it online.

    Returns the scores of all folds together.
    """
    decisions = []
    cut = {span: label_span(span, settings, rows.times, rows.values) for span in spans[: edges[-2]]}
    for first, stop in pairwise(edges):
        trained = usable_spans(spans[:first], settings, target)
        examples = [example for span in trained if (example := cut[span])]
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


def hash_of(recording: Recording) -> str:
    """Changes with any sample, the rate or a channel's name."""
    hashed = hashlib.sha256(repr((recording.sfreq, recording.channels)).encode())
    for chunk in recording.chunks():
        hashed.update(np.ascontiguousarray(chunk, dtype=np.float64).data)
    return hashed.hexdigest()


class TrialCache:
    """Finished trials on disk, a line each, so that an interrupted search can resume.

    The file is named after `context`: all that a trial depends on, other than its settings.
    Without a folder it remembers nothing.
    """

    def __init__(self, folder: Path | None, context: Any) -> None:
        self._known: dict[str, dict[str, Any]] = {}
        self._path = None
        if folder is None:
            return
        name = hashlib.sha256(repr([__version__, context]).encode()).hexdigest()[:32]
        self._path = folder / f"{name}.jsonl"
        folder.mkdir(parents=True, exist_ok=True)
        for line in self._path.read_bytes().splitlines() if self._path.exists() else ():
            try:
                key, figures = json.loads(line)
                if all(isinstance(figures[name], int | float | None) for name in FIGURES):
                    self._known[key] = {name: figures[name] for name in FIGURES}
            except (ValueError, TypeError, KeyError):
                continue  # A kill can cut a line short. That trial runs again.

    def get(self, settings: Preset) -> dict[str, Any] | None:
        return self._known.get(_key(settings)) if self._known else None

    def add(self, settings: Preset, figures: dict[str, Any]) -> None:
        if self._path:
            with self._path.open("a", encoding="utf-8") as file:
                # The line break comes first, to close a line that was cut short.
                file.write("\n" + json.dumps([_key(settings), figures]))


def _key(settings: Preset) -> str:
    return hashlib.sha256(repr((type(settings).__name__, asdict(settings))).encode()).hexdigest()


def search(
    training: Recording,
    keywords: Mapping[str, Any],
    axes: Mapping[str, GridAxes],
    cache_folder: Path | None = None,
    progress: Callable[[float], None] | None = None,
) -> dict[str, list[GridTrial]]:
    """Validate every point of each target's `axes`, with the other settings from `keywords`.

    Returns each target's trials in the grid's order. Finished ones are kept in `cache_folder`.
    `progress` is told each further share done.
    """
    options, episodes = settle_options(Options.from_keywords(workable(keywords, axes)), training)
    plans = {}
    for target in options.targets:
        points = candidates(keywords, options.preset, target, axes[target])
        valid = [point.settings for point in points if point.settings]
        if not valid:
            raise nothing_works(target, points[0].invalid)
        spans = spans_of(episodes, target, training.duration)
        edges = fold_edges(spans, valid[0], target)
        plans[target] = points, spans, edges, scored_parts(spans, valid)
    if options.plugins:
        cache_folder = None  # Their code may have changed since a trial was stored.
    screened = ScreenedRecording.for_training(training, options)
    signal_hash = cache_folder and hash_of(training)
    total, trials = sum(len(plan[0]) for plan in plans.values()), {}
    for target, (points, spans, edges, needed) in plans.items():
        context = [signal_hash, screened.montage.groups, options.glitch, target, spans, edges]
        store = FeatureStore(screened, needed, [each.settings for each in points if each.settings])
        trial_cache, done = TrialCache(cache_folder, [*context, options.reference]), {}
        for at, trial in _run(target, points, store, training.sfreq, spans, edges, trial_cache):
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


def _run(
    target: str,
    points: Sequence[Candidate],
    store: FeatureStore,
    sfreq: float,
    spans: Sequence[Span],
    edges: Sequence[int],
    trial_cache: TrialCache,
) -> Iterator[tuple[int, GridTrial]]:
    valid = {at: point.settings for at, point in enumerate(points) if point.settings}
    known = {at: trial_cache.get(settings) for at, settings in valid.items()}
    if resumed := sum(map(bool, known.values())):
        notice(f"Resuming {target}: {resumed} of {len(valid)} trials were already done.")
    for at, point in enumerate(points):
        if at not in valid:
            horizon = point.values.get("horizon")
            yield at, GridTrial(target, point.values, horizon, skipped=point.invalid)
    for at in sorted(valid, key=lambda at: store.order(valid[at])):
        settings, figures = valid[at], known[at]
        if figures is None:
            try:
                scores = validate(target, settings, store.of(settings), sfreq, spans, edges)
                if scores.accuracy is None:
                    raise InputError("The folds hold no events, or no non-event time, to score.")
                figures = {name: getattr(scores, name) for name in FIGURES}
                trial_cache.add(settings, figures)
            except InputError as error:
                figures = {"skipped": str(error)}
        yield at, GridTrial(target, points[at].values, settings.horizon, **figures)
