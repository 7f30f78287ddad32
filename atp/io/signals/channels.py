"""Which signals are EEG. Muscle, eye, trigger and vehicle channels would give the answer away."""

import re
from collections.abc import Sequence

from atp.core.errors import InputError
from atp.core.quoting import listed, quoted
from atp.features.groups import canonical_name
from atp.io.signals.validity import valid_value
from atp.io.source import Signal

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
    """The kind of a `Signal`, from a channel's type in a stream's description."""
    kind = text.strip().lower()
    return "trigger" if kind in _TRIGGER_KINDS else "" if kind == "exg" else kind


def is_trigger(signal: Signal) -> bool:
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
    signals: Sequence[Signal],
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


def _bare(name: str) -> str:
    name = _UNIT_SUFFIX.sub("", name[:80].strip().upper()).strip(". ")
    return _REFERENCE_SUFFIX.sub("", _DEVICE_PREFIX.sub("", name))


def _reasons_to_drop(signals: Sequence[Signal]) -> dict[int, str]:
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
