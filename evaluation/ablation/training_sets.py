"""Variants of what is fitted on: less of a person's own data, or features chosen for everyone."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from atp.core.errors import InputError, notice
from atp.core.recording import Recording
from atp.core.spans import choose_label, episodes_of
from atp.engine.options import Options
from atp.engine.presets.paper import PaperSettings
from atp.evaluation.ablation.questions import ALL, Case, as_text, given_number, target_case
from atp.evaluation.studies.executor import Executor, Stored, Task
from atp.evaluation.studies.fit_cache import FitCache
from atp.evaluation.studies.folds import Excerpt, Fold, fold_of
from atp.evaluation.studies.plan import Plan, StudyInputs, StudyRecording
from atp.evaluation.training import split
from atp.evaluation.variants import Variant
from atp.predictor import engine_of

_MINUTES = (1, 2, 5, 10, 20, 40)
# The signal that is kept after the last event, in seconds, so that its end is seen.
_AFTER_EVENT = 0.5


def calibration_cases(
    plain: Variant, given: Sequence[Any], plan: Plan, inputs: StudyInputs, minutes: float
) -> list[Case]:
    """Fits on the start of each person's own training data, alone and after other people's.

    Every case has the same test. Unless amounts are `given`, they are those under `minutes`.
    """
    amounts = sorted(set(map(_amount, given))) or [("minutes", m) for m in _MINUTES if m < minutes]
    if len({unit for unit, _ in amounts}) > 1:
        raise InputError("Give every --variant in minutes, or every one in events.")
    unit = amounts[0][0] if amounts else "minutes"
    share = plan.train_fraction if plan.splits else None
    protocol = "split" if plan.protocol == "split" else "other-sessions"
    whole: dict[StudyRecording, tuple[StudyRecording, ...]] = {}
    for test in inputs.tests:
        fold = fold_of(test, protocol, inputs.train, inputs.tests)
        first_part = Excerpt.of(test, partial(_first_part, share))
        whole[test] = (first_part,) if share else fold.base + fold.own
    own: dict[float | None, dict[StudyRecording, tuple[StudyRecording, ...]]] = {}
    for amount in (amount for _, amount in amounts if amount):
        cut = partial(_start, share, plain.label, unit, amount)
        firsts = {test: test if share else some[0] for test, some in whole.items() if some}
        excerpts = {source: Excerpt.of(source, cut) for source in firsts.values()}
        own[amount] = {t: (excerpts[firsts[t]],) if t in firsts else () for t in whole}
    own[None] = whole

    def case(amount: float | None, with_others: bool, folds: dict[StudyRecording, Fold]) -> Case:
        name = ALL if amount is None else f"{amount:g} {'min' if unit == 'minutes' else unit}"
        values = {unit: amount, "with_others": with_others}
        is_reference = amount is None and not with_others
        return Case(name + ", with others" * with_others, plain, values, None, is_reference, folds)

    # As in `evaluate`, several recordings of --train are one fit.
    at_once = None if plan.train else 1
    cases = [
        case(amount, False, {t: Fold(s[:at_once], s[at_once or len(s) :]) for t, s in some.items()})
        for amount, some in own.items()
    ]
    others = {test: fold_of(test, "other-people", (), inputs.tests).base for test in whole}
    if not any(others.values()):
        notice("There is one person, so nothing is tried with a model of other people.")
        return cases
    cases.append(case(0, True, {test: Fold(others[test]) for test in whole}))
    for given_amount, some in own.items():
        folds = {t: Fold(others[t], some[t]) if some[t] else Fold(()) for t in whole}
        cases.append(case(given_amount, True, folds))
    return cases


def _amount(given: Any) -> tuple[str, float]:
    count, unit = re.fullmatch(r"(?s)(.*?)\s*(events?|min|minutes?|)", str(given)).groups()  # type: ignore[union-attr]
    amount = given_number(count or given, "minutes or events, such as 5 or 20events,", "")
    if unit.startswith("event"):
        if amount % 1:
            raise InputError(f"--variant takes a whole number of events, not {given!r}.")
        return "events", amount
    return "minutes", amount


def _first_part(share: float | None, recording: Recording) -> Recording:
    return split(recording, share)[0] if share else recording


def _start(
    share: float | None, label: str | None, unit: str, amount: float, recording: Recording
) -> Recording:
    """So many minutes or events from the start of a recording's training part."""
    part = _first_part(share, recording)
    if unit == "minutes":
        has, stop = part.duration / 60, 60 * amount
    else:
        label = choose_label(recording.events, label, recording.name)
        episodes = episodes_of(part.events, label, recording.name)
        has, stop = len(episodes), episodes[: int(amount)][-1][1] + _AFTER_EVENT
        stop = min([stop, *(onset for onset, _ in episodes[int(amount) :])])
    if has < amount:
        raise InputError(f"{recording.name} has only {has:.3g} {unit} to fit on.")
    if not (start := part.crop(0, stop)).events:
        raise InputError(f"{recording.name} has no events in its first {stop / 60:g} minutes.")
    return start


def selection_cases(
    plain: Variant, plan: Plan, inputs: StudyInputs, executor: Executor, share: float
) -> list[Case]:
    """Each fit's own features, and for each band one set, selected on all training parts."""
    options = Options.from_keywords(plain.settings)
    if options.preset != "paper":
        raise InputError("Only preset paper selects features. Use --preset paper.")
    if not plan.splits:
        raise InputError(
            "--vary selection selects on everyone's first part, which would be tested here. Leave "
            "out --train and --protocol."
        )
    parts = tuple(Excerpt.of(t, partial(_first_part, plan.train_fraction)) for t in inputs.tests)
    cases, caches = [], list[FitCache]()
    for target in options.targets:
        cases.append(replace(target_case(plain, target, "each their own", {}), is_reference=True))
        bands = PaperSettings.grids[target]["band"]
        for band in dict.fromkeys([*bands, getattr(options.targets[target], "band", None)]):
            name = f"one set, {as_text(band)} Hz"
            pooled = target_case(plain, target, name, {"band": band}).variant
            caches.append(cache := FitCache(pooled, executor, caches))
            cache.read_infos(parts)
            if not (usable := tuple(each for each in parts if each in cache.infos)):
                raise InputError(cache.first_fault())
            fit = cache.fit([usable], share / len(bands) / len(options.targets))[usable]
            if fit.error is not None:
                notice(f"For {target}, no set was selected in {as_text(band)} Hz. {fit.error}")
                continue
            task = Task(name, 0, partial(_selected, target), [fit.value])
            selected = executor.run({name: task}, 0.0)[name].value
            cases.append(target_case(plain, target, name, {"band": band, "selected": selected}))
    return cases


def _selected(target: str, fit: Stored, progress: object) -> list[str]:
    return list(engine_of(fit.get().predictor).model.features[target])
