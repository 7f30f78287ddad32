"""Variants of an evaluation on one recording: fit, predict online and score, sharing the work."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from atp.core.decision import Trace
from atp.core.errors import InputError, notice
from atp.core.recording import Progress, Recording
from atp.core.signals import with_signals
from atp.core.spans import (
    TARGETS,
    Episode,
    Span,
    choose_label,
    episodes_of,
    has_durations,
    labelled,
    merged,
    spans_of,
)
from atp.engine.options import Options
from atp.engine.training_features import settle_options
from atp.evaluation.checks.run import COPY_DOUBT, Scored, run_checks
from atp.evaluation.checks.signals import signal_features, with_signal_check
from atp.evaluation.measures import detail_of, with_checks
from atp.evaluation.notices import quietly
from atp.evaluation.replay.stored_rows import (
    FeatureStore,
    LastValues,
    ScreenedRecording,
    replay_rows,
)
from atp.evaluation.replay.streamed import ReplayOutput, replay
from atp.evaluation.result import Result
from atp.evaluation.scoring import score_test
from atp.evaluation.statistics.finding import Checks
from atp.evaluation.statistics.gain import Gain
from atp.evaluation.training import (
    PARTS,
    FittedPredictor,
    features_from_store,
    joins_signals,
    split,
)
from atp.evaluation.variants import Variant, changed, front_end_key
from atp.predictor import engine_of

# So many spans in a row with the same uneven lengths are no coincidence.
_TELLING_RUN = 5
# Where a whole recording is the test, a check that needs a new fit makes it on this much of it.
_REFIT_SHARE = 0.3


class VariantRunner:
    """Fits and tests variants on one recording, and does the work that they share only once.

    A lone variant is streamed, as it would be live. Several take their rows from feature stores,
    which gives the same results. Only the last fit and rows are kept, so run like variants in turn.
    """

    def __init__(
        self,
        recording: Recording,
        variants: Collection[Variant],
        seed: int,
        progress: Progress | None = None,
    ) -> None:
        self._recording, self._variants = recording, variants
        self._seed, self._progress, self._cache = seed, progress, LastValues()
        self._expected: list[Mapping[str, Sequence[str]]] = []
        # For each target, the baselines and what the checks find in the signal.
        self._seen = {target: LastValues() for target in TARGETS}

    def split_and_test(self, variant: Variant, train_fraction: float) -> list[Result]:
        """Fit on the first part, and test on the rest."""
        part, _ = split(self._recording, train_fraction)
        return self.test(variant, self.fit(variant, part), first=part.duration)

    def fit(self, variant: Variant, part: Recording) -> FittedPredictor:
        """Fit on a first part of the recording."""
        key = variant.fit_key, part.duration
        fitted: FittedPredictor = self._cache.get("fit", key, self._fit, variant, part)
        return fitted

    def expect(self, fits: Iterable[FittedPredictor]) -> None:
        """These are tested next, on the same rows. One pass then makes the features of them all."""
        self._expected = [engine_of(each.predictor).model.features for each in fits]

    def test(
        self,
        variant: Variant,
        fitted: FittedPredictor,
        warnings: Sequence[str] = (),
        first: float = 0.0,
    ) -> list[Result]:
        """Predict online from time `first` on. For a lone variant, that changes `fitted`."""
        change = variant.change_test
        recording = self._cache.get("test", change, changed, self._recording, change)
        recording = with_signals(recording, fitted.predictor.settings.get("signals"))
        label = fitted.predictor.settings.get("label") or "*"
        episodes = episodes_of(recording.events, label, recording.name)
        key = fitted.predictor, change, variant.adapt_share, first
        after, output = self._cache.get(
            "replay", key, self._replay, variant, fitted, recording, first
        )
        spans = {target: spans_of(episodes, target, recording.duration) for target in output.traces}
        warnings = [*warnings_of(recording), *warnings]
        is_known = not first and any(
            _was_trained_on(spans[t], fitted.history[t].lengths) for t in spans
        )
        if is_known:
            warnings.append(
                f"The model learned from spans of the same lengths as in {recording.name}. If it "
                "has seen this recording, these figures are not a test."
            )
            notice(warnings[-1])
        common = first, self._seed, list(dict.fromkeys(warnings)), variant.scoring
        check = partial(self._check, variant, after, recording)
        if variant.checked and joins_signals(engine_of(after.predictor).options):
            parts = self._cache.get(
                "parts", key, quietly, self._replay_parts, fitted, recording, first
            )
            check = partial(self._check_parts, variant, after, parts, recording)
        seen = self._seen if variant.checked else {}
        results = [
            score_test(
                after, recording, output, t, spans[t], *common, partial(check, t), seen.get(t)
            )
            for t in spans
        ]
        # Other recordings may follow one schedule. Their signals are compared, which a model lacks.
        return list(map(trained_on_copy, results)) if is_known and variant.model else results

    def _check(
        self,
        variant: Variant,
        fitted: FittedPredictor,
        recording: Recording,
        target: str,
        scored: Scored,
    ) -> tuple[Checks, Gain]:
        if engine_of(fitted.predictor).options.shared.features_from == "signals":
            # The finding is about the EEG, which has no part in these scores.
            return run_checks(replace(scored, scores=np.zeros_like(scored.scores))), Gain()
        if not variant.checked:
            return run_checks(scored), Gain()
        refit = partial(self._refit, variant, fitted, target, scored)
        return run_checks(scored, recording, refit, self._seen[target]), Gain()

    def _check_parts(
        self,
        variant: Variant,
        fitted: FittedPredictor,
        parts: Mapping[str, tuple[FittedPredictor, ReplayOutput]],
        recording: Recording,
        target: str,
        scored: Scored,
    ) -> tuple[Checks, Gain]:
        """With other signals, the finding rests on a predictor that has only the EEG."""
        eeg, signals = (parts[part][1].traces[target] for part in PARTS)
        alone = replace(scored, times=eeg.times, scores=eeg.scores)
        checks, _ = self._check(variant, parts["eeg"][0], recording, target, alone)
        model = engine_of(fitted.predictor).model
        features = signal_features(model, target, recording, scored.first)
        return with_signal_check(checks, scored, eeg, signals, features)

    def _replay_parts(
        self, fitted: FittedPredictor, recording: Recording, first: float
    ) -> dict[str, tuple[FittedPredictor, ReplayOutput]]:
        parts = deepcopy(fitted.parts)
        if not parts:
            # A saved model cannot be fitted again, so its parts learn from the test's start.
            training = split(recording, _REFIT_SHARE)[0]
            first, settings = training.duration, _settings_of(fitted) | {"frozen": False}
            parts = {
                part: FittedPredictor.on([training], settings | {"features_from": part})
                for part in PARTS
            }
        test = recording.crop(first) if first else recording
        return {part: (each, replay(each.predictor, test, first)) for part, each in parts.items()}

    def _refit(
        self,
        variant: Variant,
        fitted: FittedPredictor,
        target: str,
        scored: Scored,
        recording: Recording,
    ) -> Scored | None:
        """One target's scores after a new fit, with the same settings, within a changed recording.

        The fit is on the same first part. If there was none, it is on a short one and learns on.
        """
        settings = _settings_of(fitted) | {"target": target}
        settings["frozen"] = bool(scored.first) and settings["frozen"]
        share = scored.first / recording.duration or _REFIT_SHARE
        control = Variant(settings, scoring=variant.scoring, checked=False)
        runner = VariantRunner(recording, [control], self._seed)
        try:
            seen = quietly(runner.split_and_test, control, min(max(share, 0.01), 0.99))
        except InputError:
            return None
        detail = detail_of(seen[0])
        again = {"spans": detail.spans, "first": seen[0].test_start}
        return replace(scored, times=detail.trace.times, scores=detail.trace.scores, **again)  # type: ignore[arg-type]

    def _fit(self, variant: Variant, part: Recording) -> FittedPredictor:
        # The label is settled on all events, so that a wrong one is reported with the full list.
        label = choose_label(self._recording.events, variant.label, self._recording.name)
        episodes_of(self._recording.events, label, self._recording.name)
        settings, change = {**variant.settings, "label": label}, variant.change_training
        training = with_signals(
            changed(part, change), Options.from_keywords(settings).shared.signals
        )
        alike = (each for each in self._variants if each.change_training is change)
        if training.warning_log or all(each.fit_key == variant.fit_key for each in alike):
            return FittedPredictor.on([training], settings, self._progress)
        options, episodes = settle_options(Options.from_keywords(settings), training)
        whitens = options.shared.whitens
        key = change, part.duration, label, options.groups, whitens, front_end_key(options)
        screen = partial(ScreenedRecording.for_training, training, options)
        screened, stores = self._cache.get("training rows", key, self._stores, screen, episodes)
        features = features_from_store(screened, stores, options)
        return FittedPredictor.on([features], settings, self._progress)

    def _replay(
        self, variant: Variant, fitted: FittedPredictor, recording: Recording, first: float
    ) -> tuple[FittedPredictor, ReplayOutput]:
        """The predictor as the test leaves it, and its decisions."""
        fitted = deepcopy(fitted) if len(self._variants) > 1 else fitted
        part = recording.crop(first) if first else recording
        model = engine_of(fitted.predictor).model
        episodes = merged(labelled(part.events, model.options.label or "*"))
        # A saved model may still have features to select, and unpaired marks need a session.
        is_plain = variant.model is None and model.episodes_last == has_durations(episodes)
        is_shared = sum(each.change_test is variant.change_test for each in self._variants) > 1
        if variant.adapt_share == 1 and (part.warning_log or not (is_plain and is_shared)):
            return fitted, replay(fitted.predictor, part, first, self._progress)
        fitted.predictor.new_session(part.channels, part.sfreq)  # It checks the channels and rate.
        covariance = model.montage.covariance
        montage = model.montage, None if covariance is None else covariance.tobytes(), model.sfreq
        key = variant.change_test, first, montage, front_end_key(model.options)
        screen = partial(ScreenedRecording.for_test, part, model)
        screened, stores = self._cache.get("test rows", key, self._stores, screen)
        if not model.episodes_last:
            episodes = [(onset, onset) for onset, _ in episodes]
        output = ReplayOutput({}, {}, screened.log.outages(part.duration, first))
        for target, learner in model.learners.items():
            soon = {name for each in self._expected for name in each.get(target, ())}
            rows = stores[target].taken(learner.settings, model.features[target], soon)
            spans, min_span = spans_of(episodes, target, part.duration), learner.settings.min_span
            events = sum(span.has_event and span.counts(min_span) for span in spans)
            adapt_for = round(events * variant.adapt_share)
            decisions = replay_rows(learner, spans, rows.times, rows.values, adapt_for)
            output.traces[target] = Trace.of(decisions, first)
            output.blind[target] = [(start + first, stop + first) for start, stop in rows.blind]
        if self._progress:
            self._progress(part.duration)
        return fitted, output

    def _stores(
        self, screen: Callable[[], ScreenedRecording], episodes: Sequence[Episode] | None = None
    ) -> tuple[ScreenedRecording, dict[str, FeatureStore]]:
        screened, fits = screen(), (each.fit_key[0] for each in self._variants)
        return screened, screened.stores([f for f in fits if isinstance(f, Options)], episodes)


def _settings_of(fitted: FittedPredictor) -> dict[str, Any]:
    options = engine_of(fitted.predictor).options
    settings = options.keywords()
    for target, own in options.targets.items():
        # Plug-ins go as they are, since a name may not find them again.
        table = settings[target] | {"features": own.features, "scorer": own.scorer}
        settings[target] = {name: value for name, value in table.items() if value is not None}
    return settings


def trained_on_copy(result: Result) -> Result:
    """The result of a model that has seen its test, which makes any success suspect."""
    checks = detail_of(result).checks
    others = (each for each in checks.doubts if each.cause != COPY_DOUBT.cause)
    return with_checks(result, replace(checks, doubts=(COPY_DOUBT, *others)))


def warnings_of(*recordings: Recording) -> list[str]:
    """What a reader of the result should know about how these were recorded and read."""
    filtered = [
        f"{recording.name} may have been filtered offline. {recording.prefiltered.rstrip('.')}. "
        "A zero-phase filter leaks each event into the time before it, which inflates a score."
        for recording in recordings
        if recording.prefiltered
    ]
    for warning in filtered:
        notice(warning)
    # The reader has already given these as notices.
    read = [(each.name, warning) for each in recordings for warning in each.warnings]
    return filtered + [text if name in text else f"{name}: {text}" for name, text in read]


def _was_trained_on(spans: Sequence[Span], trained: np.ndarray) -> bool:
    def runs(lengths: Sequence[float]) -> set[tuple[float, ...]]:
        found = (tuple(lengths[at : at + _TELLING_RUN]) for at in range(len(lengths)))
        return {run for run in found if len(set(run)) == _TELLING_RUN}

    known = [round(length, 4) for length in trained.tolist()]
    lengths = (round(span.stop - span.start, 4) for span in spans)
    shortest = min(known, default=0)
    return bool(runs(known) & runs([length for length in lengths if length >= shortest]))
