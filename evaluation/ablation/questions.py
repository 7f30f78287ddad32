"""What `--vary` and `--grid` ask, as named variants of one evaluation."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from atp.core.errors import InputError, listed, notice
from atp.core.montage import Montage, find_channels
from atp.core.recording import Recording, pick_channels
from atp.core.signals import eeg_of, signals_of, with_signals
from atp.core.spans import EPSILON
from atp.engine.options import Options
from atp.engine.presets.default import FAMILIES
from atp.engine.presets.paper import PaperSettings
from atp.evaluation.studies.folds import Fold
from atp.evaluation.studies.plan import StudyRecording
from atp.evaluation.tuning.grid import grid_axes, with_values
from atp.evaluation.variants import Variant
from atp.features.groups import canonical_name
from atp.features.paper.trends import TRENDS, pool_kinds
from atp.features.precursors.spatial import BANDS
from atp.settings.checks import channel_names, number

ALL = "all"
# In lengths of the time in which an alarm counts.
_LEADS = (0.25, 0.5, 1.0, 2.0, 4.0)
# Each electrode is followed by the neighbours that may replace it.
_HEADBANDS = {
    "forehead": "Fp1 Fp2",
    "like Muse": "TP9|TP7|T7 AF7|Fp1 AF8|Fp2 TP10|TP8|T8",
    "like Emotiv Insight": "AF3|Fp1 AF4|Fp2 T7 T8 Pz",
    "like Emotiv EPOC": "AF3|Fp1 F7 F3 FC5|FC3 T7 P7 O1 O2 P8 T8 FC6|FC4 F4 F8 AF4|Fp2",
    "like OpenBCI Cyton": "Fp1 Fp2 C3 C4 P7 P8 O1 O2",
}


@dataclass(frozen=True, eq=False)
class Case:
    """A variant as a row of a table. `values` say, as plain data, what was varied.

    The others of its target are compared with the case that `is_reference`. `folds` replace the
    protocol's training data.
    """

    name: str
    variant: Variant
    values: dict[str, Any] = field(default_factory=dict)
    target: str | None = None
    is_reference: bool = False
    folds: Mapping[StudyRecording, Fold] | None = None


def target_case(plain: Variant, target: str, name: str, changes: Mapping[str, Any]) -> Case:
    settings = with_values({**plain.settings, "target": target}, {target: changes})
    values = {n: list(v) if isinstance(v, tuple) else v for n, v in changes.items()}
    return Case(name, replace(plain, settings=settings), values, target)


def given_number(text: Any, what: str, unit: str) -> float:
    try:
        value = float(text)
    except (TypeError, ValueError):
        raise InputError(f"--variant takes {what} here, not {text!r}.") from None
    return number(0, 1e6, unit)("--variant", value)


def lead_cases(plain: Variant, given: Sequence[Any]) -> list[Case]:
    """The time in which an alarm counts keeps its length, and moves away from the event."""
    cases = []
    for target, own in Options.from_keywords(plain.settings).targets.items():
        furthest = own.min_span - own.wait
        leads = [given_number(each, "a lead in seconds, such as 0.5,", " s") for each in given]
        if too_far := [f"{each:g} s" for each in leads if each > furthest + EPSILON]:
            notice(
                f"For {target}, a lead can be at most {furthest:g} s, so these are left out: "
                f"{listed(too_far)}. For longer leads, lengthen --min-span."
            )
        leads = [each for each in leads if each <= furthest + EPSILON]
        leads = leads if given else [min(own.min_lead + n * own.wait, furthest) for n in _LEADS]
        for lead in sorted({round(each, 6) for each in (own.min_lead, *leads)}):
            changes = {"min_lead": lead, "horizon": round(lead + own.wait, 6)}
            case = target_case(plain, target, f"{lead:g} s", changes)
            cases.append(replace(case, is_reference=lead == round(own.min_lead, 6)))
    return cases


def grid_cases(plain: Variant, grid: Mapping[str, Any]) -> list[Case]:
    """Every cell, with the band outermost and the horizon innermost, as in the paper's tables."""
    cases, tables = [], grid_axes(plain.settings, grid)
    if not any(tables.values()):
        raise InputError(
            "The grid varies nothing that is not set elsewhere. Leave out those flags."
        )
    for target, axes in ((target, axes) for target, axes in tables.items() if axes):
        names = sorted(axes, key=lambda name: (name != "band", name == "horizon"))
        for point in itertools.product(*(axes[name] for name in names)):
            changes = dict(zip(names, point, strict=True))
            name = ", ".join(f"{each} {as_text(value)}" for each, value in changes.items())
            cases.append(target_case(plain, target, name, changes))
    return cases


def as_text(value: Any) -> str:
    """A setting's value, as a table shows it."""
    if isinstance(value, list | tuple):
        return ("," if any(isinstance(v, str) for v in value) else "-").join(map(as_text, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def feature_cases(plain: Variant, given: Sequence[Any]) -> list[Case]:
    """Each band and kind alone and left out; or without each of the `given`."""
    cases = []
    for target, own in Options.from_keywords(plain.settings).targets.items():
        off = list(getattr(own, "without_features", None) or ())
        changes: dict[str, dict[str, Any]] = {ALL: {}}
        # For each band or kind, the words that leave it alone.
        others: dict[str, list[str]] = {}
        if given and not hasattr(own, "without_features"):
            raise InputError("This preset has no features to leave out. Put its bands in a --grid.")
        if given:
            for each in given:
                words = own.value_of("without_features", target, each) or ()
                changes[f"without {as_text(words)}"] = {"without_features": [*off, *words]}
        elif hasattr(own, "band"):
            if isinstance(own, PaperSettings):
                others = _others(pool_kinds(own.pool, own.band)) | _others(TRENDS)
            # It has one band-pass, so a band can stand alone, but cannot be cut out of another.
            changes |= {f"only {name}": {"band": band} for name, band in BANDS.items()}
        else:
            unbanded = [f for f, kinds in FAMILIES.items() if not kinds[0].startswith(tuple(BANDS))]
            others = {b: rest + unbanded for b, rest in _others(BANDS).items()} | _others(FAMILIES)
        for word in (each for each in others if each not in off):
            changes[f"only {word}"] = {"without_features": sorted({*off, *others[word]})}
            changes[f"without {word}"] = {"without_features": [*off, word]}
        for name in sorted(changes, key=lambda name: name.split()[0]):
            case = target_case(plain, target, name, changes[name])
            cases.append(replace(case, is_reference=name == ALL))
    return cases


def _others(words: Collection[str]) -> dict[str, list[str]]:
    return {word: [each for each in words if each != word] for word in words}


def channel_cases(plain: Variant, given: Sequence[Any], first: Recording) -> list[Case]:
    """Sets of the channels of the `first` recording: the `given`, or regions and headbands."""
    options = Options.from_keywords(plain.settings)
    signals = options.shared.signals or ()
    montage = Montage.of(eeg_of(with_signals(first, signals)), options.groups)
    used = montage.channels
    sets: dict[str, list[str]] = {}
    for each in given:
        name, _, members = each.rpartition("=") if isinstance(each, str) else ("", "", each)
        wanted = channel_names("--variant", members)
        found = find_channels(wanted, used, "Give --variant channels that the model uses.")
        if (name := name.strip() or ",".join(wanted)) in (ALL, *sets):
            raise InputError(f"Two variants are named {name!r}. Give each its own name.")
        sets[name] = [used[at] for at in found]
    if not given:
        sets = {f"only {region}": members for region, members in montage.groups.items()}
        sets |= {f"without {r}": montage.without(m).channels for r, m in montage.groups.items()}
        sets |= _headbands(used)
        sets = {name: some for name, some in sets.items() if 0 < len(some) < len(used)}
        if len(montage.groups) == 1 < len(used):
            sets |= {f"only {name}": [name] for name in used}
    cases = [Case(ALL, plain, {"channels": used}, is_reference=True)]
    for name, members in sets.items():
        dropped = [each for each in used if each not in members]
        if name.startswith("without ") and not given:
            change = partial(_without_channels, dropped)
        else:
            change = partial(_with_channels, members, signals)
        variant = replace(plain, change_training=change, change_test=change)
        if options.groups:
            variant = variant.with_settings(groups=montage.without(dropped).groups)
        cases.append(Case(name, variant, {"channels": sorted(members, key=first.channels.index)}))
    return cases


def _headbands(channels: Sequence[str]) -> dict[str, list[str]]:
    named, found = {canonical_name(each): each for each in channels}, {}
    for name, places in _HEADBANDS.items():
        choices = [map(canonical_name, place.split("|")) for place in places.split()]
        picked = [next((named[n] for n in each if n in named), "") for each in choices]
        if all(picked):
            found[name] = picked
    if lacking := [name for name in _HEADBANDS if name not in found]:
        notice(f"There are no electrodes for these headbands: {listed(lacking)}.")
    return found


def _with_channels(names: Sequence[str], signals: Sequence[str], recording: Recording) -> Recording:
    """These EEG channels, and any other signals."""
    eeg = eeg_of(recording := with_signals(recording, signals))
    found = find_channels(names, eeg, "This set needs them all.")
    return _without_channels([name for at, name in enumerate(eeg) if at not in found], recording)


def _without_channels(names: Sequence[str], recording: Recording) -> Recording:
    dropped = set(map(canonical_name, names))
    kept = [each for each in recording.channels if canonical_name(each) not in dropped]
    return with_signals(pick_channels(recording, kept), signals_of(recording))
