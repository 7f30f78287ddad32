"""A predictor made ready for a test, with the record of what taught it."""

import os
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from atp.core.blocks import Interval, Scores, scored_blocks
from atp.core.decision import Decisions
from atp.core.errors import InputError
from atp.core.quoting import listed
from atp.core.recording import Progress
from atp.core.spans import TARGETS, Span
from atp.engine.lessons import taught_period
from atp.engine.options import Options, overridden
from atp.engine.presets.base import Preset
from atp.evaluation.replay.stored_rows import alarm_times
from atp.predictor import Predictor, parts_of

# A fitted predictor, or the path of a saved one.
Model = Predictor | str | os.PathLike[str]
Hindsight = Sequence[tuple[Span, Decisions]]
# Spans in order, each with the times of the rows that it taught.
Taught = list[tuple[Span, np.ndarray]]

# A thinned record keeps runs of this many spans, so that it still shows how events bunch.
_RUN = 10


@dataclass(frozen=True)
class Fitted:
    """For each target: the spans that the baselines learn from, and the figures in hindsight."""

    predictor: Predictor
    taught: dict[str, Taught]
    training: dict[str, Scores]

    @classmethod
    def on(
        cls, training: Sequence[Any], settings: Mapping[str, Any], progress: Progress | None = None
    ) -> "Fitted":
        """Fit afresh on recordings, or on their digests."""
        predictor = Predictor(**settings)
        return cls._of(predictor, parts_of(predictor).fit(training, progress), {})

    @classmethod
    def given(cls, model: Model, settings: Mapping[str, Any]) -> "Fitted":
        """A copy of the user's model. Of its settings, only `label` and `frozen` can change."""
        if not isinstance(model, Predictor | str | os.PathLike):
            raise InputError(f"model is a Predictor or a path, not {type(model).__name__}.")
        predictor = deepcopy(model) if isinstance(model, Predictor) else Predictor.load(model)
        parts, taught = parts_of(predictor), {}
        wanted = _as_changed(parts.model.options, settings)
        parts.model.options = replace(parts.model.options, label=wanted.label)
        if any(getattr(each, "frozen", False) for each in wanted.targets.values()):
            parts.freeze()
        for target, learner in parts.model.learners.items():
            lengths = learner.clock.lengths if learner.clock else np.empty(0)
            taught[target] = _from_lengths(lengths, learner.settings, stride_of(predictor, target))
        return cls._of(predictor, dict.fromkeys(taught, ()), taught)

    def adapted(self, own: Sequence[Any], progress: Progress | None = None) -> "Fitted":
        """A copy that has gone on to learn from these recordings, or their digests."""
        predictor = deepcopy(self.predictor)
        return self._of(predictor, parts_of(predictor).adapt(list(own), progress), self.taught)

    @classmethod
    def _of(
        cls, predictor: Predictor, hindsight: Mapping[str, Hindsight], before: Mapping[str, Taught]
    ) -> "Fitted":
        taught, training = {}, {}
        for target, settings in parts_of(predictor).model.options.targets.items():
            runs = hindsight.get(target, ())
            timed = [(span, run.times) for span, run in runs]
            newest = _in_one_line(timed, settings.memory)
            taught[target] = _in_one_line([*before.get(target, ()), *newest][-settings.memory :])
            lined_up = zip(_in_one_line(timed), runs, strict=True)
            moved = [(span, run._replace(times=times)) for (span, times), (_, run) in lined_up]
            training[target] = _training_scores(settings, moved, stride_of(predictor, target))
        return cls(predictor, taught, training)


def stride_of(predictor: Predictor, target: str) -> float:
    """The seconds between decisions."""
    return parts_of(predictor).model.learners[target].stride


def _as_changed(options: Options, settings: Mapping[str, Any]) -> Options:
    own = options.keywords()
    given = {name: value for name, value in settings.items() if value is not None}
    changed = overridden(own, {name: v for name, v in given.items() if name not in TARGETS})
    for target in options.targets:
        changed[target] = {**changed[target], **given.get(target, {})}
    try:
        wanted = Options.from_keywords(changed)
        differing = _flat(wanted.keywords()).items() ^ _flat(own).items()
        names = {name.rpartition(".")[2] for name, _ in differing}
    except InputError:
        wanted, names = options, set(given)
    if names := names - {"label", "frozen"}:
        unwanted = listed(sorted(names & given.keys() or names))
        raise InputError(
            f"A saved model keeps its own settings, so leave out {unwanted}. "
            "Only --label and --frozen go with --model."
        )
    return wanted


def _flat(keywords: Mapping[str, Any]) -> dict[str, str]:
    tables = {f"{t}.{name}": v for t in TARGETS for name, v in keywords.get(t, {}).items()}
    return {name: repr(v) for name, v in {**keywords, **tables}.items() if name not in TARGETS}


def _from_lengths(lengths: np.ndarray, settings: Preset, stride: float) -> Taught:
    """All that the baselines need of what a saved model was taught."""
    stops = np.cumsum(lengths)
    spans = map(Span, [0.0, *stops.tolist()], stops.tolist())
    periods = ((span, *taught_period(span, settings)) for span in spans)
    return [(span, np.arange(np.ceil(a / stride), b / stride) * stride) for span, a, b in periods]


def _in_one_line(taught: Taught, most: int | None = None) -> Taught:
    """Spans of several recordings, moved so that each recording follows the one before.

    Beyond `most` spans, runs of them are kept evenly.
    """
    kept = np.ones(len(taught), dtype=bool)
    if most and len(taught) > most:
        runs = np.arange(len(taught)) // _RUN
        kept = np.isin(runs, np.linspace(0, runs[-1], most // _RUN).round())
    moved: Taught = []
    shift, last_stop = 0.0, -np.inf
    for (span, times), is_kept in zip(taught, kept, strict=True):
        shift += max(0.0, last_stop - span.start)
        if is_kept:
            moved.append((Span(span.start + shift, span.stop + shift), times + shift))
        else:
            shift -= span.stop - max(0.0, min(last_stop, span.start))
        last_stop = span.stop
    return moved


def _training_scores(settings: Preset, taught: Hindsight, stride: float) -> Scores:
    """Scored on the time that was taught, which leaves out bad signal and long spans' starts."""
    untaught: list[Interval] = []
    for span, run in taught:
        covered = np.concatenate(([span.start], run.times + stride))
        holes = run.times - covered[:-1] > stride / 2
        holes[0] &= span.quiet(settings.horizon, settings.min_span)[0] < run.times[0] - stride
        untaught += zip(covered[:-1][holes], run.times[holes], strict=True)
    spans, min_lead = [span for span, _ in taught], getattr(settings, "min_lead", 0.0)
    blocks = scored_blocks(
        spans, settings.horizon, settings.min_span, blind=untaught, min_lead=min_lead
    )
    return Scores.of(blocks, alarm_times([run for _, run in taught]))
