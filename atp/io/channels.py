"""Which channels are EEG, their unit, and the samples that a headset flags as invalid."""

import re
from collections.abc import Sequence

import numpy as np

from atp.core.errors import InputError, listed, quoted
from atp.core.recording import type_in_name
from atp.core.signals import row_named
from atp.features.groups import canonical_name
from atp.io.read_options import MICROVOLTS_IN, unit_named
from atp.io.source import RawChannel, RawData

# EDF cuts a name to 16 characters.
_VALID = re.compile(r"(eeg|is|data|sample)?valid(ity|ation)?(indic(ato)?r?|flag)?|headbandon")
_INVALID = re.compile(r"(eeg|is|data|sample)?(interpolated?|invalid)(flag)?")


def valid_value(name: str) -> float | None:
    """What a flag of this name reads on a true sample, or None if it is no such flag."""
    plain = re.sub(r"[^a-z]", "", name[:80].lower())
    return 1.0 if _VALID.fullmatch(plain) else 0.0 if _INVALID.fullmatch(plain) else None


def invalid_samples(source: RawData) -> np.ndarray:
    """The stored samples that a flag marks invalid, in order."""
    found = np.empty(0, dtype=np.int64)
    for row, signal in enumerate(source.signals):
        if (valid := valid_value(signal.name)) is None or signal.words:
            continue
        parts = []
        # A flag may have been scaled as a voltage, or rounded to a digital step.
        peak = max(np.fmax.reduce(np.abs(source.read([row], *at)[0])) for at in source.pieces())
        for start, stop in source.pieces():
            flags = source.read([row], start, stop)[0]
            is_set = np.abs(flags) > np.nan_to_num(peak) * 1e-2
            parts.append(start + np.flatnonzero(np.isfinite(flags) & (is_set != bool(valid))))
        disowned, name = np.concatenate(parts), listed([signal.name])
        if len(disowned) == source.n_samples:
            source.warn(f"{name} calls every sample invalid, so it was taken to be unused.")
        elif len(disowned):
            source.warn(
                f"{name} marks {len(disowned):,} samples as not real. They were set to NaN."
            )
            found = np.union1d(found, disowned)
    return found


NOT_AN_ELECTRODE = "not an electrode's name"

_DEVICE_PREFIX = re.compile(r"^(EEG|RAW)[\s._:-]*(?=\S)")
_UNIT_SUFFIX = re.compile(r"\s*[(\[].*[)\]]$|_[UMN]V$")
_SITE = r"(N|FP|AFP|AFF?|FFT|FFC|F|FTT?|FCC?|T|C|TTP|CCP|TPP?|CPP?|PPO|P|POO?|OI?|I|CB)(Z|\d\d?H?)"
_TEN_TEN = re.compile(rf"{_SITE}([\s._:-].*)?")
_NUMBERED = re.compile(r"([A-Z]{0,2}|(EEG|EXG|CH|CHAN|CHANNEL|ELECTRODE|[\s._-])+)[\s._-]*\d+")
_REGION = re.compile(r"EEG|FP|AF|F|FC|FT|C|T|CP|TP|P|PO|O")
_REFERENCE_SUFFIX = re.compile(r"-(REF|LE|AVG?|CAR|[AM][12])$")
_EYE_LEAD = re.compile(r"E[12]([\s._:/-].*|[AM][12])?")
_MASTOID_SUFFIX = re.compile(r"E[12][\s._:/-]*([AM][12]|FPZ)")

_TRIGGER = re.compile(
    r"(STATUS|STIM?|STIMULUS|TRIG(GER)?S?|TRG|(HARDWARE)?MARKERS?|EVENTS?)"
    r"[\s._-]*(\d*|CHANNEL|CODE|ID|VALUE(INT)?|HARDWARE)"
)
_TRIGGER_KINDS = ("trg", "stim", "marker", "markers", "trigger", "triggers", "status", "event")
_NOT_EEG = {
    "eye": r"EOG|^[LR]OC\b|^(EYE|GAZE|PUPIL|BLINK)|^[HV]EO|^(LO|IO|SO)[12]$",
    "muscle": r"EMG|^CHIN|^LEG",
    "heart": r"E[CK]G|^(PULSE|HEART|HR$|PPG|BVP|PLET|S[AP]O2)",
    "body sensor": r"^(GSR|EDA|RESP|TEMP(?!OR)|ERG|AIRFLOW|SNORE|THOR|ABD)",
    "motion": r"^(ACC|GYR|MAG|MOT\b|IMU|QUAT)|^[AGM]?[XYZ]$",
    "auxiliary": r"AUX|^(EXG?[\s_-]?\d+$|POL\b|DC\d|NA\d|MISC|BIP\d|ANALOG|DIGITAL|PHOT|OTHER)"
    r"|^(NOT USED|UNNAMED|UNUSED|EMPTY)",
    "reference": r"^(V?REF|VERTEX REFERENCE|GND|GROUND|CMS|DRL)$|(\b|_)EAR(\b|_)|MASTOID",
    "counter or clock": r"COUNT|INDEX|TIME|^(SAMPLE|PACKET|PACKAGE|EPOCH|FRAME|SEQ|ID$)",
    "device status": r"BATT|INTERPOL|QUALITY|IMPEDANCE|RAWCQ|HEADBAND|^(CQ|EQ|HSI|ADC)[._ ]"
    r"|MARKER",
    "derived measure": r"DELTA|THETA|ALPHA|BETA|GAMMA|^(POW|PM|MC|FE)\.",
}


def kind_named(text: str) -> str:
    """The kind of a `RawChannel`, from a channel's type in a stream's description."""
    kind = text.strip().lower()
    return "trigger" if kind in _TRIGGER_KINDS else "" if kind == "exg" else kind


def is_trigger(signal: RawChannel) -> bool:
    # BrainVision's RDA connector gives each marker's running number the type of a marker.
    if _bare(signal.name) == "MKIDX":
        return False
    return signal.kind == "trigger" or (
        signal.kind in ("", "eeg", "misc") and bool(_TRIGGER.fullmatch(_bare(signal.name)))
    )


def is_electrode(name: str) -> bool:
    """Whether the name is a scalp site or a numbered channel."""
    bare = _bare(name)
    return any(pattern.fullmatch(bare) for pattern in (_TEN_TEN, _NUMBERED, _REGION))


def pick_eeg(
    signals: Sequence[RawChannel],
    file: str,
    wanted: str | Sequence[str] | None = None,
    excluded: str | Sequence[str] | None = None,
) -> tuple[list[int], dict[int, str]]:
    """The rows to keep, and why each other row is left out."""
    names = [signal.name for signal in signals]
    if wanted:
        kept = rows_named(wanted, names, file, "--channels")
        reasons = dict.fromkeys(set(range(len(names))) - set(kept), "not in --channels")
    else:
        reasons = _reasons_to_drop(signals)
        kept = list(range(len(names)))
    for row in rows_named(excluded, names, file, "--exclude"):
        reasons[row] = "in --exclude"
    return [row for row in kept if row not in reasons], dict(sorted(reasons.items()))


def signal_rows(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    """Where those of the other signals are that this file or stream holds."""
    return [row for name in wanted if (row := row_named(name, names)) >= 0]


def rows_named(
    wanted: str | Sequence[str] | None, names: list[str], file: str, flag: str
) -> list[int]:
    """Find channels by name, whatever their letter case, prefix or reference suffix."""
    if not wanted:
        return []
    if isinstance(wanted, str):
        wanted = [wanted] if wanted in names else wanted.split(",")
    rows = []
    for name in filter(None, (each.strip() for each in wanted)):
        for spell in (str, str.casefold, canonical_name):
            found = [row for row, other in enumerate(names) if spell(other) == spell(name)]
            if found:
                rows.append(found[0])
                break
        else:
            raise InputError(
                f"{file} has no channel {quoted(name)}. Give {flag} from: {listed(names, 80)}."
            )
    return list(dict.fromkeys(rows))


_TYPE_OF_KIND = {"eye": "eog", "muscle": "emg", "heart": "ecg", "trigger": "stim", "state": "stim"}
VOLTAGES = ("eeg", "eog", "emg", "ecg")
_MNE_TYPES = ("eyegaze", "pupil", "resp", "gsr", "temperature", "bio")


def channel_types(signals: Sequence[RawChannel]) -> list[str]:
    """Each channel's type as MNE would call it, whichever channels were asked for."""
    reasons, types = _reasons_to_drop(signals), []
    for row, signal in enumerate(signals):
        reason, bare = reasons.get(row, "eeg"), _bare(signal.name)
        if reason in ("eeg", "marked bad", "reference"):
            types.append("eeg")
        elif reason == "trigger" or signal.kind in _TYPE_OF_KIND:
            types.append(_TYPE_OF_KIND[reason if reason == "trigger" else signal.kind])
        elif reason == "eye" and _EYE_LEAD.fullmatch(bare):
            types.append("eog")
        else:
            named = type_in_name(signal.kind) or type_in_name(bare)
            types.append(signal.kind if signal.kind in _MNE_TYPES else named or "misc")
    return types


def _bare(name: str) -> str:
    name = _UNIT_SUFFIX.sub("", name[:80].strip().upper()).strip(". ")
    return _REFERENCE_SUFFIX.sub("", _DEVICE_PREFIX.sub("", name))


def _reasons_to_drop(signals: Sequence[RawChannel]) -> dict[int, str]:
    # M1 and M2 are the mastoids, unless they begin a bank of electrodes M1, M2, M3...
    has_bank_m = any(_bare(signal.name) == "M3" for signal in signals)
    # E1 and E2 are sleep medicine's eye leads, unless they begin a bank or are all that there is.
    has_bank_e = any(re.match(r"E3(?!\d)", _bare(signal.name)) for signal in signals)
    has_sites = any(_TEN_TEN.fullmatch(_bare(signal.name)) for signal in signals)
    reasons = {}
    for row, signal in enumerate(signals):
        bare = _bare(signal.name)
        by_name = next((why for why, form in _NOT_EEG.items() if re.search(form, bare)), None)
        is_bipolar = _MASTOID_SUFFIX.search(signal.name.upper())
        if is_trigger(signal):
            reasons[row] = "trigger"
        elif valid_value(signal.name) is not None:
            reasons[row] = "validity flag"
        elif signal.kind not in ("", "eeg"):
            reasons[row] = signal.kind
        elif by_name:
            reasons[row] = by_name
        elif bare in ("M1", "M2") and not has_bank_m:
            reasons[row] = "reference"
        elif _EYE_LEAD.fullmatch(bare) and not has_bank_e and (has_sites or is_bipolar):
            reasons[row] = "eye"
    rest = [row for row in range(len(signals)) if row not in reasons]
    if not rest:
        # Numbered ExG inputs are extras beside a cap, but alone they are the EEG.
        return {
            row: why
            for row, why in reasons.items()
            if why != "auxiliary" or not _bare(signals[row].name).startswith("EXG")
        }
    unknown = [
        row
        for row in rest
        if not (is_electrode(signals[row].name) or signals[row].name.upper().startswith("EEG"))
    ]
    declared = all(signals[row].kind == "eeg" for row in unknown)
    if len(unknown) < len(rest) and not (declared and len(unknown) > len(rest) / 2):
        reasons |= dict.fromkeys(unknown, NOT_AN_ELECTRODE)
    return reasons


_JUDGED_SECONDS = 30
_JUDGED_VALUES = 4_000_000
# Scalp EEG spreads over 1 to 100 µV in a second; mains and loose leads add up to some thousands.
_PLAUSIBLE_MICROVOLTS = (0.1, 300_000.0)
_USUAL_LIMIT_MICROVOLTS = 5_000.0
_TYPICAL_MICROVOLTS = 30.0


def choose_units(source: RawData, rows: list[int], chosen: str | None) -> list[str]:
    """The unit of each row's stored numbers. What was assumed goes into the source's notes."""
    if chosen:
        unit = unit_named(chosen) or chosen
        source.notes.append(f"Samples are in {unit}, as --unit says.")
        return [unit] * len(rows)
    stop = min(source.n_samples, _JUDGED_SECONDS * source.sfreq, _JUDGED_VALUES / len(rows))
    beginning = source.read(rows, 0, int(stop))
    stated = [source.signals[row].unit for row in rows]
    judged = {
        unit: _judge(source, unit, spread(beginning[[each == unit for each in stated]], source))
        for unit in dict.fromkeys(stated)
    }
    return [judged[unit] for unit in stated]


def spread(samples: np.ndarray, source: RawData) -> float | None:
    """The median standard deviation of one-second stretches that vary at all."""
    size = min(max(2, round(source.sfreq)), samples.shape[1])
    stretches = samples[:, : samples.shape[1] // size * size].reshape(-1, size)
    with np.errstate(all="ignore"):
        deviations = (stretches - stretches[:, :1]).std(axis=1)
    deviations = deviations[np.isfinite(deviations) & (deviations > 0)]
    return float(np.median(deviations)) if len(deviations) else None


def _judge(source: RawData, stated: str | None, size: float | None) -> str:
    unit = stated or "uV"
    low, high = _PLAUSIBLE_MICROVOLTS
    basis = "as the file states" if stated else "by their spread (the file states no unit)"
    if size is None:
        basis = basis if stated else "by default (no unit is stated and the beginning is flat)"
    elif not low <= size * MICROVOLTS_IN[unit] <= high:
        best = min(
            MICROVOLTS_IN,
            key=lambda each: abs(np.log(size) + np.log(MICROVOLTS_IN[each] / _TYPICAL_MICROVOLTS)),
        )
        source.warn(
            f"A spread of {size:.3g} is not EEG in {unit}, so samples were read as {best}. "
            "Give --unit if that is wrong."
        )
        return best
    elif size * MICROVOLTS_IN[unit] > _USUAL_LIMIT_MICROVOLTS:
        source.warn(
            f"Samples were read as {unit}, though a spread of {size * MICROVOLTS_IN[unit]:.0f} uV "
            "is very large for EEG. Give --unit if that is wrong."
        )
        return unit
    source.notes.append(f"Samples are in {unit}, {basis}.")
    return unit
