"""A predictor made ready for a test, with the record of what taught it."""

import os
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from atp.core.blocks import Interval, Scores, scored_blocks
from atp.core.errors import InputError
from atp.core.quoting import listed
from atp.core.recording import Progress
from atp.core.spans import TARGETS, Span
from atp.engine.fitting import SpanDecisions, TrainingDecisions, TrainingInput
from atp.engine.learner import Learner
from atp.engine.options import Options, overridden
from atp.evaluation.statistics.baseline import Past
from atp.predictor import Predictor, engine_of

# A fitted predictor, or the path of a saved one.
Model = Predictor | str | os.PathLike[str]


class Fitted(NamedTuple):
    """For each target: what the baselines learn from, and the fit's figures in hindsight."""

    predictor: Predictor
    past: dict[str, Past]
    training: dict[str, Scores]

    @classmethod
    def on(
        cls,
        training: Iterable[TrainingInput],
        settings: Mapping[str, Any],
        progress: Progress | None = None,
    ) -> "Fitted":
        predictor = Predictor(**settings)
        return cls._of(predictor, engine_of(predictor).fit(training, progress))

    @classmethod
    def given(cls, model: Model, settings: Mapping[str, Any]) -> "Fitted":
        """A copy of the user's model. Of its settings, only `label` and `frozen` can change."""
        if not isinstance(model, Predictor | str | os.PathLike):
            raise InputError(f"model is a Predictor or a path, not {type(model).__name__}.")
        predictor = deepcopy(model) if isinstance(model, Predictor) else Predictor.load(Path(model))
        parts = engine_of(predictor)
        if not parts.is_ready:
            raise InputError("The model has learned too little to predict. Fit it first.")
        wanted = _as_changed(parts.options, settings)
        parts.model.options = replace(parts.options, label=wanted.label)
        parts.freeze(wanted.shared.frozen)
        return cls._of(predictor, {})

    def adapted(self, own: Iterable[TrainingInput], progress: Progress | None = None) -> "Fitted":
        """A copy that has gone on to learn from these."""
        predictor = deepcopy(self.predictor)
        return self._of(predictor, engine_of(predictor).adapt(own, progress))

    @classmethod
    def _of(cls, predictor: Predictor, training_decisions: TrainingDecisions) -> "Fitted":
        learners = engine_of(predictor).model.learners.items()
        return cls(
            predictor,
            {target: Past.of(learner) for target, learner in learners},
            {
                t: _training_scores(learner, training_decisions.get(t, []))
                for t, learner in learners
            },
        )


def _as_changed(options: Options, settings: Mapping[str, Any]) -> Options:
    own = options.keywords()
    given = {name: value for name, value in settings.items() if value is not None}
    try:
        changed = overridden(own, {name: v for name, v in given.items() if name not in TARGETS})
        for target in options.targets:
            changed[target] = {**changed[target], **given.get(target, {})}
        wanted = Options.from_keywords(changed)
        differing = _flat(wanted.keywords()).items() ^ _flat(own).items()
        names = {name.rpartition(".")[2] for name, _ in differing} - {"label", "frozen"}
    except (InputError, TypeError):
        if not (names := given.keys() - {"label", "frozen"}):
            raise
    if names:
        unwanted = listed(sorted(names & given.keys() or names))
        raise InputError(
            f"A saved model keeps its own settings, so leave out {unwanted}. "
            "Only --label and --frozen go with --model."
        )
    return wanted


def _flat(keywords: Mapping[str, Any]) -> dict[str, str]:
    tables = {f"{t}.{name}": v for t in TARGETS for name, v in keywords.get(t, {}).items()}
    return {name: repr(v) for name, v in {**keywords, **tables}.items() if name not in TARGETS}


def _training_scores(learner: Learner, taught: SpanDecisions) -> Scores:
    """Scored on the time that was taught, which leaves out bad signal and long spans' starts."""
    settings, stride, shift = learner.settings, learner.stride, 0.0
    spans: list[Span] = []
    untaught: list[Interval] = []
    alarms = [np.empty(0)]
    for span, run in taught:
        # Each recording's spans are moved to follow those of the one before.
        shift = max(shift, spans[-1].stop - span.start if spans else 0.0)
        span, times = Span(span.start + shift, span.stop + shift), run.times + shift
        covered = np.concatenate(([span.start], times + stride))
        holes = times - covered[:-1] > stride / 2
        holes[0] &= span.quiet(settings.horizon, settings.min_span)[0] < times[0] - stride
        untaught += zip(covered[:-1][holes], times[holes], strict=True)
        spans.append(span)
        alarms.append(times[run.alarms])
    blocks = scored_blocks(
        spans, settings.horizon, settings.min_span, blind=untaught, min_lead=settings.min_lead
    )
    return Scores.of(blocks, np.concatenate(alarms))
