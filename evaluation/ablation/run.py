"""The paper's ablations: what the adaptive threshold and the feature selection each add."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from atp.core.blocks import Scores
from atp.core.errors import InputError, notice
from atp.core.recording import Recording
from atp.core.spans import labelled, merged, spans_of
from atp.engine.options import Options, overridden
from atp.evaluation.ablation.variants import FIGURES, Variant, write_ablation_report
from atp.evaluation.measures import detail_of
from atp.evaluation.protocol import evaluate, label_of, split
from atp.evaluation.replay.shared_rows import SharedRows, Signal
from atp.evaluation.replay.stored_rows import alarm_times, replay_rows
from atp.evaluation.result import Result
from atp.evaluation.studies.notices import collected_notices, each_notice_once
from atp.evaluation.studies.plan import Plan, cast_of, inputs
from atp.evaluation.studies.sources import Failure, Source
from atp.evaluation.studies.stages import Shares, Stages, failures_of, values_of
from atp.evaluation.teaching import Fitted
from atp.io.output_folder import write_json
from atp.predictor import engine_of

_FROZEN_AFTER = (0, 10, 30, 50, 70, 90, 100)
_FEATURES = {
    "all": {"pool": "full", "select": False},
    "selected from full pool": {"pool": "full", "select": True},
    "selected from reduced pool": {"pool": "reduced", "select": True},
}


@dataclass(frozen=True)
class AblatedStudy:
    results: list[Variant]
    failures: list[Failure]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def ablate(
    recording: Recording,
    *,
    train_fraction: float = 0.5,
    train: Recording | Iterable[Recording] | None = None,
    out: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> list[Variant]:
    """Evaluate with the threshold frozen part of the way, and with three sets of features.

    Arguments are those of `evaluate`, but the preset is `paper` unless another is given. The
    folder `out` gets `report.html` and `results.json`.
    """
    one, training = inputs([recording], "ablate"), inputs(train, "train")
    plan = Plan(one, train=training, train_fraction=train_fraction, out=out)
    study = ablate_plan(plan, settings)
    if study.failures:
        raise InputError(study.failures[0].error)
    return study.results


def ablate_plan(
    plan: Plan, settings: Mapping[str, Any], progress: Shares | None = None
) -> AblatedStudy:
    keywords = {**settings, "preset": settings.get("preset") or "paper"}
    if Options.from_keywords(keywords).preset != "paper":
        notice("Only preset paper selects features, so only the threshold is ablated.")
    cast = cast_of(plan, label_of(keywords))
    job = partial(_ablate, keywords, cast.train, plan.train_fraction)
    with Stages(plan, progress) as stages:
        outcomes = stages.each(cast.tests, job)
    done, failures = values_of(outcomes).values(), cast.failures + failures_of(outcomes)
    study = AblatedStudy([variant for _, variants in done for variant in variants], failures)
    if plan.folder and done:
        write_json(plan.folder, study.to_dict())
        write_ablation_report(plan.folder, plan, study.results, failures, [s for s, _ in done])
    return study


def _ablate(
    settings: Mapping[str, Any],
    sessions: Sequence[Source],
    train_fraction: float,
    source: Source,
    progress: Shares | None,
) -> tuple[dict[str, Any], list[Variant]]:
    """The settings in force, and each variant of them."""
    advance = progress or (lambda share: None)
    recording, train = source.read(), [each.read() for each in sessions]
    protocol: dict[str, Any] = {"train": train or None, "train_fraction": train_fraction}
    with each_notice_once():
        whole = evaluate(recording, **protocol, **settings)
        keywords, test = whole[0].settings, recording
        if not train:
            *train, test = split(recording, train_fraction)
        with collected_notices():  # They have all been given, by `evaluate`.
            variants = list(_frozen(whole, train, test))
        advance(0.4)
        for name, changes in _FEATURES.items() if keywords["preset"] == "paper" else ():
            changed = overridden(keywords, changes)
            same = Options.from_keywords(changed) == Options.from_keywords(keywords)
            results = whole if same else evaluate(recording, **protocol, **changed)
            variants += [_variant(result, "features", name, result) for result in results]
            advance(0.2)
    return keywords, variants


def _frozen(
    results: Sequence[Result], training: Sequence[Recording], test: Recording
) -> Iterator[Variant]:
    """The scorer goes on learning after the threshold has stopped."""
    model = engine_of(Fitted.on(training, results[0].settings).predictor).model
    episodes = merged(labelled(test.events, results[0].settings["label"]))
    if not model.episodes_last:
        episodes = [(onset, onset) for onset, _ in episodes]
    signal = Signal(test, model.options, model.montage, [])
    for result in results:
        learner = model.learners[result.target]
        settings, spans = learner.settings, spans_of(episodes, result.target, test.duration)
        times, rows = SharedRows(signal, spans).of_named(settings, model.features[result.target])
        events = sum(span.has_event and span.counts(settings.min_span) for span in spans)
        for percent in _FROZEN_AFTER:
            adapt_for = round(events * percent / 100)
            alarms = alarm_times(replay_rows(deepcopy(learner), spans, times, rows, adapt_for))
            scores = Scores.of(detail_of(result).blocks, alarms + result.test_start)
            yield _variant(result, "threshold", f"{percent}%", scores)


def _variant(result: Result, ablation: str, name: str, scores: Scores) -> Variant:
    return Variant(
        result.recording,
        result.target,
        ablation,
        name,
        features=len(result.features),
        events=scores.events,
        simulated=result.simulated,
        **{figure: getattr(scores, figure) for figure in FIGURES},
    )
