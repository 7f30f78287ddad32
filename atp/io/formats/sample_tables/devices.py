"""What headsets' programs write above their samples, or leave unwritten."""

import re
from itertools import count

import numpy as np

from atp.io.signals import timing
from atp.io.tables.cells import number, time_value
from atp.io.tables.rows import Row

_RATE = re.compile(
    r"(?:(?<![a-z])(?:sampl(?:e|ing)[\s_-]*(?:rate|freq(?:uency)?)|sfreq|srate|fs"
    r"|sampled|abtastrate)"
    r"|samples[\s_]per[\s_]sec(?:ond)?|^\W*rate)[\s_\"]*(?:(?:in|of|is|at) )?(?:[(\[]?hz[)\]]?)?"
    r"[ :=,;\t\"]*(?:eeg_)?(\d{1,2},\d{3}(?= *hz)|\d{1,6}(?:\.\d+)?) *(khz)?",
    re.IGNORECASE | re.MULTILINE,
)
_INTERVAL = re.compile(r"sampl\w+[ _]?(?:interval|period)\W{0,4}(\d{1,6}(?:\.\d+)?) *ms", re.I)
# The words just before a rate that is not the EEG's.
_OF_OTHERS = re.compile(
    r"(?<![a-z])(acc|gyro|imu|motion|ppg|aux|video|gaze|eye)[a-z]*[\s_.-]*$", re.I
)
_RATE_IN_TIME_COLUMN = re.compile(r"\btime:(\d{1,6})hz", re.IGNORECASE)
_CHANNEL_COUNT = re.compile(r"number of channels\s*=\s*(\d{1,4})", re.IGNORECASE)
# BrainFlow writes no header. By a board's number of columns: its EEG channels, which follow the
# counter (Ganglion, Cyton, Cyton with Daisy).
_BRAINFLOW_CHANNELS = {15: 4, 24: 8, 32: 16}


def stated_rate(preamble: str) -> float | None:
    """The rate in the lines above the samples, as OpenBCI, Emotiv and OpenViBE give it."""
    for rate in _RATE.finditer(preamble):
        if not _OF_OTHERS.search(preamble[max(rate.start() - 30, 0) : rate.start()]):
            return float(rate[1].replace(",", "")) * (1000 if rate[2] else 1) or None
    if (found := _INTERVAL.search(preamble)) and float(found[1]):
        return 1000 / float(found[1])
    found = _RATE_IN_TIME_COLUMN.search(preamble)
    return float(found[1]) or None if found else None


def layout_name(preamble: str, names: list[str]) -> str:
    if "openbci" in preamble.lower():
        return "OpenBCI"
    if "EEG.Counter" in names:
        return "Emotiv"
    if "RAW_TP9" in names:
        return "Mind Monitor"
    return "muselsl" if names[:2] == ["timestamps", "TP9"] else "table"


def unnamed_columns(preamble: str, rows: list[Row], decimal: str) -> tuple[list[str], str]:
    """Names for a table without a header, and what its layout was taken to be."""
    width = len(rows[0].cells)
    while width > 1 and not any(row.cell(width - 1) for row in rows):
        width -= 1
    values = np.array(
        [
            [(time_value(row.cell(at), decimal) or (np.nan,))[0] for at in range(width)]
            for row in rows
        ]
    )
    with np.errstate(all="ignore"):
        steps = np.diff(values, axis=0)
        is_unix = [bool(np.all(_is_unix_time(column))) for column in values.T]
    counts = len(steps) > 1 and np.mean(np.isin(steps[:, 0], (0, 1, 2))) > 0.9 and steps[:, 0].any()
    names = [f"Other {at + 1}" for at in range(width)]
    stated = _CHANNEL_COUNT.search(preamble)
    if "openbci" in preamble.lower():
        # The oldest files state no count, and end with three accelerometer columns.
        plain = sum(number(cell, decimal) is not None for cell in rows[0].cells) - sum(is_unix)
        layout, eeg = "OpenBCI", int(stated[1]) if stated else plain - 4
    elif counts and width in _BRAINFLOW_CHANNELS and is_unix[-2]:
        layout, eeg, names[-1] = "BrainFlow", _BRAINFLOW_CHANNELS[width], "Marker"
    else:
        return _plain_names(rows[0], steps, is_unix, bool(counts)), "table"
    eeg = max(0, min(eeg, width - 1))
    names[: eeg + 1] = ["Sample Index", *(f"EXG Channel {at}" for at in range(eeg))]
    if any(is_unix):
        names[is_unix.index(True)] = "Timestamp"
    return names, layout


def _is_unix_time(values: np.ndarray) -> np.ndarray:
    return ((values > 1e9) & (values < 4e9)) | ((values > 1e12) & (values < 4e12))


def _plain_names(first: Row, steps: np.ndarray, is_unix: list[bool], counts: bool) -> list[str]:
    """Every column is a channel, but for clocks and for a first column that only ever rises."""
    clocks = [at for at, unix in enumerate(is_unix) if unix or ":" in first.cell(at)]
    roles = dict.fromkeys(clocks, "Timestamp")
    if len(is_unix) > 1 and 0 not in roles:
        if counts:
            roles[0] = "Sample Index"
        elif len(steps) > 8 and np.all(steps[:, 0] > 0) and timing.is_steady(steps[:, 0]):
            roles[0] = "Time"
    numbers = count(1)
    return [roles.get(at) or f"Ch{next(numbers)}" for at in range(len(is_unix))]
