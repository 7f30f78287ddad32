"""What the values show and the names do not: rows of other sensors, and channels that count."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from atp.core.errors import InputError, listed
from atp.io.read_options import ReadOptions
from atp.io.source import RawChannel
from atp.io.timing import is_steady

# With fewer channels, true samples repeat by chance.
_FEWEST_TO_REPEAT = 3
_MIN_SHARE, _FEWEST_RUNS = 0.02, 20
_LONGEST_HOLD = 64


def other_sensors_rows(
    eeg: list[np.ndarray], tags: np.ndarray, words: Sequence[str], has_clock: bool
) -> np.ndarray:
    """The rows whose tag is not the EEG's. `tags` are 0 for none, or number the `words` from 1.

    The EEG is blank or held on such rows, or they put their own values in its columns.
    """
    codes = np.nan_to_num(tags).astype(np.int64)
    is_new = ~(is_blank(eeg) | _is_held(eeg))
    rows = np.bincount(codes, minlength=len(words) + 1)
    has_news = np.bincount(codes, is_new, len(rows)) > rows / 2
    is_named = has_news & [bool(re.search("e[ex]g", word, re.IGNORECASE)) for word in ["", *words]]
    if is_named.any():
        return np.asarray(~is_named[codes])
    return np.asarray(~has_news[codes] & has_news.any() & has_clock)


def spare_rows(eeg: list[np.ndarray], times: np.ndarray | None) -> tuple[np.ndarray, int]:
    """The blank, zero or held rows, if the others are evenly spaced only without them; and how
    many held rows remain, if there are too many for chance."""
    held = _is_held(eeg) | np.all([values == 0 for values in eeg], axis=0)
    edges = np.flatnonzero(np.diff(held, prepend=False, append=False)).reshape(-1, 2)
    # A long hold is a flat signal.
    for start, stop in edges[np.diff(edges).ravel() > _LONGEST_HOLD]:
        held[start:stop] = False
    spare, none = held | is_blank(eeg), np.zeros(len(held), dtype=bool)
    is_common = spare.mean() >= _MIN_SHARE and np.count_nonzero(np.diff(spare)) >= 2 * _FEWEST_RUNS
    if times is not None and 0 < spare.sum() < len(spare) - 2:
        steps = np.diff(times[~spare])
        if is_steady(steps):
            if is_common and len(eeg) >= _FEWEST_TO_REPEAT and not is_steady(np.diff(times)):
                return spare, 0
            # True samples may repeat by chance. They lie on the grid, and other rows between.
            before = np.flatnonzero(~spare)[np.maximum(np.cumsum(~spare) - 1, 0)]
            places = (times - times[before]) / np.median(steps)
            in_hole = np.r_[True, steps > 1.5 * np.median(steps), True][np.cumsum(~spare)]
            is_sample = in_hole & (np.abs(places - places.round()) < 0.25) & (places > 0.5)
            is_sample[1:] &= ~(is_sample[:-1] & (places[1:].round() == places[:-1].round()))
            # A row that is stored twice is reported as that.
            if np.any((extra := spare & ~is_sample) & (places > 0) & ~in_hole):
                return extra, 0
    is_suspect = is_common and len(eeg) >= _FEWEST_TO_REPEAT and held.mean() >= _MIN_SHARE
    return none, int(held.sum()) * bool(is_suspect)


def is_blank(eeg: list[np.ndarray]) -> np.ndarray:
    blank = np.isnan(eeg[0])
    for values in eeg[1:]:
        blank &= np.isnan(values)
    return blank


def _is_held(eeg: list[np.ndarray]) -> np.ndarray:
    held = np.arange(len(eeg[0])) > 0
    for values in eeg:
        held[1:] &= values[1:] == values[:-1]
    return held


_NUMBERED = re.compile(r"(eeg|exg)?[\s_.]?(ch|chan|channel)?[\s_]?\d+", re.IGNORECASE)
_JUDGED_SAMPLES, _FEWEST_SAMPLES = 2000, 50
# A Unicorn sends these after its eight channels of EEG, with no names.
_UNICORN = ("motion",) * 6 + ("device status", "counter or clock", "validity flag")
_UNICORN_EEG = 8
# EEG channels differ less in spread, unless a lead is loose.
_UNLIKE = 10


def without_extras(
    signals: list[RawChannel], columns: Sequence[np.ndarray], file: str, options: ReadOptions
) -> tuple[list[RawChannel], str | None]:
    """Numbered channels pass for EEG. A counter among them shows that not all are.

    Returns the signals with their kinds, and a sentence about any that changed.
    """
    rows = [
        at
        for at, each in enumerate(signals)
        if each.kind in ("", "eeg") and _NUMBERED.fullmatch(each.name)
    ]
    values = {at: np.asarray(columns[at][:_JUDGED_SAMPLES], dtype=np.float64) for at in rows}
    counters = [at for at in rows if _counts(values[at])]
    if options.channels or not 0 < len(counters) < len(rows):
        return signals, None
    signals = list(signals)
    extras = rows[_UNICORN_EEG:]
    is_unicorn = len(extras) == len(_UNICORN) and counters == extras[-2:-1]
    if is_unicorn and np.isin(values[rows[-1]], (0, 1)).all():
        for at, kind in zip(extras, _UNICORN, strict=True):
            signals[at] = replace(signals[at], kind=kind)
        if not options.exclude:
            signals[rows[-1]] = RawChannel("Validation Indicator")
        return signals, "Its 17 unnamed channels were read as a Unicorn's: the first 8 are EEG."
    names = listed([signals[at].name for at in counters])
    spreads = np.array([np.diff(values[at]).std() for at in rows if at not in counters])
    spreads = spreads[np.isfinite(spreads)]
    if not options.exclude and len(spreads) and spreads.min() * _UNLIKE < spreads.max():
        raise InputError(
            f"The channels of {file} have no names, and not all are EEG: {names} is a counter or "
            "a clock, and the others differ widely. Name the ones that are EEG with --channels."
        )
    for at in counters:
        signals[at] = replace(signals[at], kind="counter or clock")
    return signals, f"{names} is a counter or a clock, so it was left out."


def _counts(values: np.ndarray) -> bool:
    """Whether it only rises, by equal steps, but for where it wraps."""
    with np.errstate(all="ignore"):
        steps = np.diff(values)
    steps = steps[steps != 0]
    if len(steps) < _FEWEST_SAMPLES or not np.isfinite(steps).all():
        return False
    usual = np.median(steps)
    is_wrap = (steps == steps.min()) & (steps < -2 * usual)
    return bool(usual > 0 and np.mean(is_wrap | (np.abs(steps - usual) <= usual / 3)) > 0.9)
