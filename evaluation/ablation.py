"""The paper's ablations: what the adaptive threshold and the feature selection each add."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from atp.core.errors import InputError, notice
from atp.core.recording import Progress, Recording
from atp.core.spans import TARGETS
from atp.evaluation.measures import detail_of
from atp.evaluation.reports.page import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    Chart,
    ChartData,
    Section,
    Table,
    Verdict,
    figure,
    write_page,
)
from atp.evaluation.reports.summary import cautions, name_of
from atp.evaluation.result import Result
from atp.evaluation.statistics.paired import mean_of
from atp.evaluation.studies.executor import Executor
from atp.evaluation.studies.plan import Failure, Plan, as_inputs, find_inputs
from atp.evaluation.studies.repeat import common_settings, write_repeat
from atp.evaluation.studies.report import REPORT, failed, subtitle
from atp.evaluation.studies.runner import run_variants
from atp.evaluation.variants import Variant
from atp.io.output import write_json
from atp.io.result_folder import result_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURES = {"sensitivity": GREEN, "specificity": ORANGE, "accuracy": BLUE}
_TITLES = {"threshold": "Threshold frozen after", "features": "Features"}
_CAPTIONS = {
    "threshold": "The threshold stops adapting after this share of the test events. The scorer "
    "goes on learning.",
    "features": "All features, against those selected from the full and from the reduced pool.",
}


@dataclass(frozen=True)
class AblationResult:
    """The test figures of one `variant` in the `ablation` "threshold" or "features"."""

    recording: str
    target: str
    ablation: str
    variant: str
    features: int
    events: int
    sensitivity: float | None
    specificity: float | None
    accuracy: float | None
    simulated: bool


# Each variant's results over the recordings.
ByVariant = dict[str, list[AblationResult]]


def grouped(variants: Sequence[AblationResult]) -> dict[tuple[str, str], ByVariant]:
    groups: dict[tuple[str, str], ByVariant] = {}
    for each in sorted(variants, key=lambda each: TARGETS.index(each.target)):
        group = groups.setdefault((each.target, each.ablation), {})
        group.setdefault(each.variant, []).append(each)
    return groups


def _mean(variants: Sequence[AblationResult], name: str) -> float | None:
    return mean_of(getattr(each, name) for each in variants)


def _subject(variants: Sequence[AblationResult]) -> str:
    count = len({each.recording for each in variants})
    name = variants[0].recording if count == 1 else f"mean of {count} recordings"
    return name_of(name, any(each.simulated for each in variants))


def group_table(group: ByVariant) -> Table:
    first = next(iter(group.values()))
    rows = [
        [name, figure(_mean(each, "features"), 0), *(figure(_mean(each, f)) for f in FIGURES)]
        for name, each in group.items()
    ]
    header = [_TITLES[first[0].ablation], "Features\nused", "Test\nsens.", "Test\nspec."]
    return Table(f"{first[0].target}: {_subject(first)}", [*header, "Test\nacc."], rows)


def finding(target: str, ablation: str, group: ByVariant) -> Verdict:
    accuracy = {name: figure(_mean(each, "accuracy")) for name, each in group.items()}
    events = sum(each.events for each in next(iter(group.values())))
    if ablation == "threshold":
        said = f"{accuracy['100%']} with the threshold adapting, {accuracy['0%']} with it frozen"
    else:
        said = "{} with all, {} selecting from the full pool, {} from the reduced one"
        said = said.format(*accuracy.values())
    return Verdict(f"{target}, {ablation}", f"Accuracy is {said} ({events} test events).")


def _draw(group: ByVariant, ablation: str, canvas: "Figure") -> ChartData:
    joined = ablation == "threshold"
    places = [int(name[:-1]) for name in group] if joined else list(range(len(group)))
    for axes, (name, colour) in zip(canvas.subplots(1, 3), FIGURES.items(), strict=True):
        values = np.array([[getattr(v, name) for v in each] for each in group.values()], float)
        means = np.array([_mean(each, name) for each in group.values()], float)
        if not joined and values.shape[1] >= 5:
            known = [each[~np.isnan(each)] for each in values]
            axes.boxplot(known, positions=places, showfliers=False, medianprops={"color": colour})
        axes.plot(places, values, "-" if joined else ".", color=GREY, alpha=0.45, linewidth=0.8)
        axes.plot(places, means, "o-" if joined else "o", color=colour, markersize=7)
        axes.set_xticks(places, [n.rstrip("%").replace(" from ", " from\n") for n in group])
        axes.set_xlabel("Frozen after this % of events" * joined)
        axes.set(title=name.capitalize(), ylim=(-0.03, 1.03), xmargin=0.05 if joined else 0.2)
    axes.axhline(0.5, color=GREY, linestyle=":")
    return [vars(variant) for each in group.values() for variant in each]


def write_ablation_report(
    folder: Path,
    plan: Plan,
    variants: Sequence[AblationResult],
    failures: Sequence[Failure],
    settings: Sequence[Mapping[str, Any]],
) -> None:
    groups, sections = grouped(variants), []
    for (target, ablation), group in groups.items():
        caption = _CAPTIONS[ablation] + " Grey is each recording." * (len(settings) > 1)
        chart = Chart(partial(_draw, group, ablation), caption, 2.6, f"{target}-{ablation}")
        sections.append(Section(f"The {ablation}, for {target}", [chart, group_table(group)]))
    verdicts = [finding(*key, group) for key, group in groups.items()]
    repeat = write_repeat(folder, plan, "ablate", common_settings(settings))
    write_page(
        folder / REPORT,
        f"Ablations: {_subject(variants)}",
        verdicts + failed(failures) + cautions((), any(each.simulated for each in variants)),
        sections,
        repeat.settings,
        repeat.command,
        subtitle(plan, settings),
    )


_FROZEN_AFTER = (0, 10, 30, 50, 70, 90, 100)
_FEATURES = {
    "all": {"pool": "full", "select": False},
    "selected from full pool": {"pool": "full", "select": True},
    "selected from reduced pool": {"pool": "reduced", "select": True},
}


@dataclass(frozen=True)
class AblatedStudy:
    results: list[AblationResult]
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
) -> list[AblationResult]:
    """Evaluate with the threshold frozen part of the way, and with three sets of features.

    Parameters
    ----------
    recording, train_fraction, train, **settings
        As in `evaluate`, but the preset is "paper" unless another is given.
    out : path, optional
        A folder for `report.html` and `results.json`.

    Returns
    -------
    list of AblationResult
        The test `sensitivity`, `specificity` and `accuracy` (0 to 1) of each target and variant.

    Examples
    --------
    >>> from atp.evaluation import ablate, simulate_drive
    >>> [row.variant for row in ablate(simulate_drive(400, sfreq=100), target="start")][5:8]
    ['90%', '100%', 'all']
    """
    one, training = as_inputs([recording], "ablate"), as_inputs(train, "train")
    plan = Plan(one, train=training, train_fraction=train_fraction, out=out)
    study = ablate_plan(plan, settings)
    if study.failures:
        raise InputError(study.failures[0].error)
    return study.results


def ablate_plan(
    plan: Plan, settings: Mapping[str, Any], progress: Progress | None = None
) -> AblatedStudy:
    """Run the ablations' variants. A recording that fails in any of them gives no result."""
    plain = Variant.of({**settings, "preset": settings.get("preset") or "paper"})
    plain = replace(plain, checked=False)  # Only block scores are reported.
    variants = {("threshold", f"{n}%"): replace(plain, adapt_share=n / 100) for n in _FROZEN_AFTER}
    if plain.settings["preset"] == "paper":
        variants |= {("features", n): plain.with_settings(**each) for n, each in _FEATURES.items()}
    else:
        notice("Only preset paper selects features, so only the threshold is ablated.")
    inputs = find_inputs(plan, plain.label)
    with Executor(plan, progress) as executor:
        outcomes = run_variants(plan, inputs, variants, executor)
    study, used = AblatedStudy([], inputs.failures), []
    for test in inputs.tests:
        own = {name: each[test] for name, each in outcomes.items()}
        if errors := [each.error for each in own.values() if each.error]:
            study.failures.append(Failure(test.name, errors[0]))
            continue
        rows = [_row(result, *name) for name, each in own.items() for result in each.value]
        # Sorting is stable: the threshold's rows go by target, and the features' by variant.
        rows.sort(key=lambda r: TARGETS.index(r.target) if r.ablation == "threshold" else 2)
        study.results.extend(rows)
        used.append(own["threshold", "100%"].value[0].settings)
    if plan.folder and used:
        with result_folder(plan.folder, "ablate") as draft:
            write_json(draft, study.to_dict())
            write_ablation_report(draft, plan, study.results, study.failures, used)
    return study


def _row(result: Result, ablation: str, name: str) -> AblationResult:
    figures = {each: getattr(result, each) for each in (*FIGURES, "events", "simulated")}
    count = len(detail_of(result).feature_names)
    return AblationResult(result.recording, result.target, ablation, name, count, **figures)
