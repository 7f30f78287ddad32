"""Runs an ablation: the paper's two, one of `--vary`, or a grid."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from atp.core.errors import InputError, notice
from atp.core.recording import Progress, Recording
from atp.core.spans import TARGETS
from atp.engine.options import Options
from atp.evaluation.ablation import questions, report
from atp.evaluation.ablation.paper import AblatedStudy, AblationResult, ablate_plan, row_of
from atp.evaluation.ablation.questions import Case
from atp.evaluation.ablation.summary import VariantSummary, answer, summaries_of
from atp.evaluation.ablation.training_sets import calibration_cases, selection_cases
from atp.evaluation.group import people_in_words
from atp.evaluation.notices import collected_notices
from atp.evaluation.reports.page import Section, Table, Verdict, write_page
from atp.evaluation.reports.summary import name_of
from atp.evaluation.result import Result
from atp.evaluation.studies.executor import Executor, Outcome
from atp.evaluation.studies.folds import check_protocol
from atp.evaluation.studies.plan import (
    Failure,
    Plan,
    StudyInputs,
    StudyRecording,
    about,
    as_inputs,
    find_inputs,
)
from atp.evaluation.studies.repeat import common_settings, write_repeat
from atp.evaluation.studies.report import REPORT, cautions, subtitle
from atp.evaluation.studies.runner import run_variants
from atp.evaluation.tuning.grid import grid_axes
from atp.evaluation.variants import Variant, several
from atp.io.output import write_json
from atp.io.result_folder import result_folder
from atp.settings.checks import one_of

QUESTIONS = {
    "lead": "How far ahead it holds",
    "channels": "Which channels it needs",
    "features": "Which features it needs",
    "calibration": "How much data a new person needs",
    "selection": "One set of features for everyone",
}


@dataclass(frozen=True)
class VariantResult(AblationResult):
    """With the `values` that were varied, and the whole `result` that `evaluate` would give."""

    values: dict[str, Any]
    result: Result = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """`features` is a count, so the result's own go under `feature_shares`."""
        own = {each.name: getattr(self, each.name) for each in fields(self)[:-1]}
        return own | self.result.to_dict() | own | {"feature_shares": self.result.features}


@dataclass(frozen=True)
class Skipped:
    """A variant that gave no result on a recording, and why. A `target` of None is any."""

    recording: str
    target: str | None
    variant: str
    error: str


@dataclass(frozen=True)
class VariedStudy:
    """`summary` and `verdicts` are by target."""

    ablation: str
    results: list[VariantResult]
    failures: list[Failure]
    skipped: list[Skipped]
    warnings: list[str]
    summary: dict[str, list[VariantSummary]]
    verdicts: dict[str, str]

    @property
    def subject(self) -> str:
        recordings = {each.recording: each.result.person for each in self.results}
        name = f"{len(recordings)} recordings of {people_in_words(len({*recordings.values()}))}"
        name = name if len(recordings) > 1 else self.results[0].recording
        return name_of(name, any(each.simulated for each in self.results))

    def to_dict(self) -> dict[str, Any]:
        return {
            "results": [each.to_dict() for each in self.results],
            "failures": list(map(asdict, self.failures)),
            "skipped": list(map(asdict, self.skipped)),
            "summary": [asdict(row) for rows in self.summary.values() for row in rows],
            "verdicts": self.verdicts,
            "warnings": self.warnings,
        }


def ablate(
    recording: Recording,
    *,
    train_fraction: float = 0.5,
    train: Recording | Iterable[Recording] | None = None,
    out: str | os.PathLike[str] | None = None,
    vary: str | None = None,
    variants: Sequence[Any] = (),
    grid: Mapping[str, Any] | None = None,
    **settings: Any,
) -> list[AblationResult]:
    """Evaluate with one thing varied: by default, the threshold's freezing and the selection.

    Parameters
    ----------
    recording, train_fraction, train, **settings
        As in `evaluate`. For the paper's own analyses, the preset is "paper" unless one is given.
    out : path, optional
        A folder for `report.html` and `results.json`.
    vary : {"lead", "channels", "features", "calibration", "selection"}, optional
    variants : list, optional
        What `vary` tries in place of its own choice: seconds of lead, lists of channels, kinds of
        feature to leave out, or minutes of calibration.
    grid : dict, optional
        Lists of values by setting, as in `tune`. Every cell is tested.

    Returns
    -------
    list of AblationResult
        The test `sensitivity`, `specificity` and `accuracy` (0 to 1) of each target and variant.
        With `vary` or `grid`, each also has the `values` that were varied, and its whole `result`.

    Examples
    --------
    >>> from atp.evaluation import ablate, simulate_drive
    >>> [row.variant for row in ablate(simulate_drive(400, sfreq=100), target="start")][5:8]
    ['90%', '100%', 'all']
    """
    one, training = as_inputs([recording], "ablate"), as_inputs(train, "train")
    plan = Plan(one, train=training, train_fraction=train_fraction, out=out)
    study = run_ablation(plan, settings, vary, several(variants), grid)
    if study.failures:
        raise InputError(study.failures[0].error)
    return list(study.results)


def run_ablation(
    plan: Plan,
    settings: Mapping[str, Any],
    vary: str | None = None,
    given: Sequence[Any] = (),
    grid: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> AblatedStudy | VariedStudy:
    """Run the ablation that the arguments of `ablate` name, and write the plan's folder."""
    vary = None if vary is None else one_of(*QUESTIONS)("vary", vary)
    if vary and grid is not None:
        raise InputError("--vary and --grid both say what to vary. Give one.")
    if given and vary in (None, "selection"):
        raise InputError("--variant goes with --vary lead, channels, features or calibration.")
    if vary is None and grid is None:
        return ablate_plan(plan, settings, progress)
    ablation, plain = vary or "grid", Variant.of(with_preset(settings, vary))
    if vary == "calibration" and plan.protocol == "other-people":
        raise InputError(
            "--protocol other-people has none of a person's own data to vary. Leave it out: "
            "--vary calibration tries other people's model too, from 0 minutes on."
        )
    inputs = find_inputs(plan, plain.label)
    check_protocol(plan, inputs)
    if not inputs.tests:
        return VariedStudy(ablation, [], inputs.failures, [], inputs.warnings, {}, {})
    with Executor(plan, progress) as executor:
        share = 0.4 if vary == "selection" else 0.0
        if grid is not None:
            cases = questions.grid_cases(plain, grid)
        elif vary == "selection":
            cases = selection_cases(plain, plan, inputs, executor, share)
        else:
            cases = _cases(ablation, plain, given, plan, inputs)
        # Those with the same rows of features run in turn, since only the last are kept.
        keys = [case.variant.rows_key for case in cases]
        order = sorted(zip(cases, keys, strict=True), key=lambda pair: keys.index(pair[1]))
        variants = {case: case.variant for case, _ in order}
        folds = {case: case.folds for case in cases if case.folds}
        # Without a folder, nothing is measured for the charts of a single evaluation.
        bare = replace(plan, out=None)
        outcomes = run_variants(bare, inputs, variants, executor, None, 1 - share, folds)
    study = _study(ablation, {case: outcomes[case] for case in cases}, inputs, plan.seed)
    if plan.folder and study.results:
        flags = ["--vary", vary] if vary else []
        flags += [word for each in given for word in ("--variant", questions.as_text(each))]
        with result_folder(plan.folder, "ablate") as draft:
            write_json(draft, study.to_dict())
            _write_report(draft, plan, study, plain.settings, grid, flags)
    return study


def with_preset(settings: Mapping[str, Any], vary: str | None) -> dict[str, Any]:
    """The paper's own analyses are of its preset, unless another is given."""
    usual = "paper" if vary in (None, "selection") else "default"
    return {**settings, "preset": settings.get("preset") or usual}


def _cases(
    vary: str, plain: Variant, given: Sequence[Any], plan: Plan, inputs: StudyInputs
) -> list[Case]:
    if vary == "lead":
        return questions.lead_cases(plain, given)
    if vary == "features":
        return questions.feature_cases(plain, given)
    first = _first_readable([*inputs.train, *inputs.tests])
    if vary == "channels":
        return questions.channel_cases(plain, given, first)
    minutes = first.duration / 60 * (plan.train_fraction if plan.splits else 1)
    return calibration_cases(plain, given, plan, inputs, minutes)


def _first_readable(sources: Sequence[StudyRecording]) -> Recording:
    errors = []
    for source in sources:
        try:
            with collected_notices():  # They are given when it is tested.
                return source.read()
        except (InputError, OSError) as error:
            errors.append(about(source.name, str(error)))
    raise InputError(errors[0])


def _study(
    ablation: str,
    outcomes: Mapping[Case, Mapping[StudyRecording, Outcome]],
    inputs: StudyInputs,
    seed: int,
) -> VariedStudy:
    """A variant that cannot work is skipped. A recording on which none does is a failure."""
    study = VariedStudy(ablation, [], inputs.failures, [], inputs.warnings, {}, {})
    found: dict[str, dict[Case, list[Result]]] = {t: {c: [] for c in outcomes} for t in TARGETS}
    for test in inputs.tests:
        own = {case: each[test] for case, each in outcomes.items()}
        errors = {case: each.error for case, each in own.items() if each.error is not None}
        if len(errors) == len(own):
            told = min(errors, key=lambda case: not case.is_reference)
            study.failures.append(Failure(test.name, errors[told]))
            continue
        study.skipped.extend(Skipped(test.name, c.target, c.name, e) for c, e in errors.items())
        for case in (each for each in own if each not in errors):
            for result in own[case].value:
                found[result.target][case].append(result)
                row = vars(row_of(result, ablation, case.name))
                study.results.append(VariantResult(**row, values=case.values, result=result))
    for target, by_case in found.items():
        if by_case := {case: results for case, results in by_case.items() if results}:
            study.summary[target] = summaries_of(by_case, seed)
            has_signals = any(each[0].signals_auc is not None for each in by_case.values())
            study.verdicts[target] = answer(ablation, study.summary[target], has_signals)
    for names, error in _reasons(study.skipped):
        notice(f"Skipped {names}. {error}")
    return study


def _reasons(skipped: Sequence[Skipped]) -> list[tuple[str, str]]:
    """The variants that were skipped, gathered by their first reason."""
    by_variant: dict[tuple[str | None, str], list[Skipped]] = {}
    for each in skipped:
        by_variant.setdefault((each.target, each.variant), []).append(each)
    by_reason: dict[tuple[str, int], list[str]] = {}
    for (target, name), (first, *rest) in by_variant.items():
        reason = about(first.recording, first.error), len(rest)
        by_reason.setdefault(reason, []).append(f'"{name}"' + f" for {target}" * bool(target))
    return [
        (", ".join(names) + f" in {more + 1} recordings" * bool(more), error)
        for (error, more), names in by_reason.items()
    ]


def _write_report(
    folder: Path,
    plan: Plan,
    study: VariedStudy,
    settings: Mapping[str, Any],
    grid: Mapping[str, Any] | None,
    flags: Sequence[str],
) -> None:
    results, sections = [each.result for each in study.results], []
    for target, rows in study.summary.items():
        key = target, rows[0].reference
        reference = [each.result for each in study.results if (each.target, each.variant) == key]
        parts = report.parts(study.ablation, rows, study.subject, reference)
        sections.append(Section(f"Predicting the {target}", parts, anchor=target))
    if study.skipped:
        table = Table("", ["Variant", "The first reason"], _reasons(study.skipped))
        sections.append(Section("Skipped", [table]))
    label = common_settings([each.settings for each in results]).get("label")
    given = Options.from_keywords({**settings, "label": label}).keywords()
    for target in given.keys() & TARGETS:
        # A target's defaults are not recorded, since some follow from what is varied.
        own = {**settings, **(settings.get(target) or {})}
        given[target] = {name: v for name, v in given[target].items() if own.get(name) is not None}
    with collected_notices():  # They were given before the run.
        axes = grid and grid_axes(settings, grid)
    repeat = write_repeat(folder, plan, "ablate", given, grid=axes, flags=flags)
    write_page(
        folder / REPORT,
        f"{QUESTIONS.get(study.ablation, 'Every cell of a grid')}: {study.subject}",
        [Verdict(target, said) for target, said in study.verdicts.items()]
        + cautions(results, study.failures, study.warnings),
        sections,
        repeat.settings,
        repeat.command,
        subtitle(plan, [each.settings for each in results]),
    )
