"""What the columns of a table of samples are for, be the table text or Parquet."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from atp.core import limits
from atp.io.channels import (
    NOT_AN_ELECTRODE,
    channel_types,
    is_electrode,
    is_trigger,
    pick_eeg,
    rows_named,
    signal_rows,
    valid_value,
)
from atp.io.read_options import ReadOptions, signal_names, unit_named
from atp.io.source import RawChannel, RawData
from atp.io.tables.cells import SECONDS_IN, number, time_unit_named
from atp.io.timing import sample_step, stamped_source

_TIME = re.compile(
    r"((unix|lsl|elapsed)[\s_]?)?(time[\s_]?stamps?|times?|t|seconds|secs?|ms|date[\s_]?time)"
    r"([\s_(\[:]+(?P<unit>\w+)[)\]]?)?"
)
_COUNTER = re.compile(
    r"(eeg\.)?counter|(sample|packet|package)s?[\s_]?(index|num\w*|id|counter)?"
    r"|(adc_)?seq(uence)?([\s_]?(num\w*|id))?"
)
_STATE = re.compile(r"class|label|condition|target|aoi|(eye[\s_]?)?(state|detection)")
_UNIT_IN_NAME = re.compile(r".*[(\[_ ](\w+)[)\]]?")
RESTING_WORDS = {"", "0", "0.0", "false", "no", "none", "n/a", "na", "nan"}


class SampleColumns:
    """Each column's role, by its name. Only the `needed` columns are worth converting."""

    def __init__(self, names: list[str], file: str, options: ReadOptions) -> None:
        self.file, self.options = file, options
        lower = [name.lower()[:80] for name in names]
        self.time = next((at for at, name in enumerate(lower) if _TIME.fullmatch(name)), None)
        self.counter = next((at for at, name in enumerate(lower) if _COUNTER.fullmatch(name)), None)
        self.signals = [_signal(name) for name in names]
        for column in {self.time, self.counter} - {None}:
            self.signals[column or 0] = RawChannel(names[column or 0], "counter or clock")
        self.eeg, reasons = pick_eeg(self.signals, file, options.channels, options.exclude)
        self.coded = {
            *rows_named(options.state_column, names, file, "--state-column"),
            *rows_named(options.trigger, names, file, "--trigger"),
            *(
                at
                for at, each in enumerate(self.signals)
                if each.kind == "state" or is_trigger(each)
            ),
        }
        self.eeg = [column for column in self.eeg if column not in self.coded]
        self.unknown = [column for column, why in reasons.items() if why == NOT_AN_ELECTRODE]
        others = set(signal_rows(signal_names(options), names)) - self.coded
        self.eeg, self.unknown = (
            [at for at in some if at not in others] for some in (self.eeg, self.unknown)
        )
        clocks = [column for column in (self.time, self.counter) if column is not None]
        self.flags = [at for at, name in enumerate(names) if valid_value(name) is not None]
        body = [at for at, kind in enumerate(channel_types(self.signals)) if kind in ("eog", "emg")]
        self.needed = sorted(
            {*self.eeg, *self.coded, *self.unknown, *clocks, *self.flags, *body, *others}
        )

    def source(
        self,
        format: str,
        values: dict[int, np.ndarray],
        words: dict[int, Sequence[str]],
        sfreq: float | None,
    ) -> RawData:
        """`values` has the needed columns, and `words` the texts behind any coded from text."""
        count = max(map(len, values.values()), default=0)
        unread = np.broadcast_to(np.nan, count)
        columns = [values.get(at, unread) for at in range(len(self.signals))]
        signals = [replace(s, words=tuple(words.get(at, ()))) for at, s in enumerate(self.signals)]
        # A column of nothing but numbers holds codes, which may include status bits.
        for at, texts in words.items():
            codes = [number(text) for text in texts]
            if texts and None not in codes:
                columns[at] = np.array([0.0, *codes])[columns[at].astype(np.int64)]
                signals[at] = replace(signals[at], words=())
        for column in self.eeg:
            if not np.isfinite(columns[column]).any():
                signals[column] = replace(signals[column], kind="no numbers")
        switches = [at for at in self.unknown if _is_switch(columns[at])]
        if len(switches) == 1 and not self.coded:
            signals[switches[0]] = replace(signals[switches[0]], kind="state")
        eeg = [columns[at] for at in self.eeg if signals[at].kind != "no numbers"]
        if self.time is not None and self.coded and eeg:
            kept = _fold_marker_rows(eeg, [columns[at] for at in self.coded])
            if not kept.all():
                columns = [column[kept] for column in columns]
        sfreq = self.options.sfreq or sfreq
        times, unit = None, None
        if self.time is not None:
            unit = _time_unit(signals[self.time].name, columns[self.time], sfreq)
            times = columns[self.time] * SECONDS_IN[unit] if unit else None
        counter = None if self.counter is None else columns[self.counter]
        source = stamped_source(self.file, format, signals, columns, sfreq, times, counter)
        source.inexact = [each.name for at, each in enumerate(signals) if at not in values]
        invalid = np.zeros(len(columns[0]), dtype=bool)
        for column in self.eeg:
            invalid |= ~np.isfinite(columns[column]) & (signals[column].kind != "no numbers")
        if invalid.any():
            source.warn(f"{invalid.sum():,} rows lack a value in an EEG column, which stays NaN.")
        if unit and source.from_clock:
            source.notes.append(f"Timestamps are in {unit}.")
            source.clock_name, source.clock_unit = signals[self.time or 0].name, unit
        return source


def column_score(cells: list[str]) -> int:
    """How many cells name a time, counter or electrode column."""
    return sum(
        bool(_TIME.fullmatch(name) or _COUNTER.fullmatch(name) or is_electrode(name))
        for name in {cell[:80].lower() for cell in cells[:64]}
        if name[:1].isalpha() and not re.search(r"[,;\t|]", name)
    )


def _signal(name: str) -> RawChannel:
    if _STATE.fullmatch(name.lower()):
        return RawChannel(name, "state")
    # Mind Monitor's Elements are its own detections, such as blinks.
    if name == "Elements":
        return RawChannel(name, "trigger")
    stated = _UNIT_IN_NAME.fullmatch(name[-40:])
    return RawChannel(name, unit=unit_named(stated[1]) if stated else None)


def _fold_marker_rows(eeg: list[np.ndarray], coded: list[np.ndarray]) -> np.ndarray:
    """Which rows are samples. A marker on a row of its own moves to the next sample."""
    is_marker = np.any([np.nan_to_num(codes) != 0 for codes in coded], axis=0)
    is_marker &= np.all([np.isnan(values) for values in eeg], axis=0)
    samples, markers = np.flatnonzero(~is_marker), np.flatnonzero(is_marker)
    following = samples[np.minimum(np.searchsorted(samples, markers), len(samples) - 1)]
    for codes in coded:
        marked = np.nan_to_num(codes[markers]) != 0
        codes[following[marked]] = codes[markers[marked]]
    return ~is_marker


def _is_switch(values: np.ndarray) -> bool:
    return bool(np.isin(values, (0, 1)).all() and values.any())


def _time_unit(name: str, times: np.ndarray, sfreq: float | None) -> str | None:
    """The unit of a time column, or None if it only counts rows or never moves."""
    times = times[np.abs(times) < 1e30]
    step = sample_step(times, np.arange(len(times))) if len(times) > 1 else 0
    if not step > 0:
        return None
    stated = next(filter(None, map(time_unit_named, re.findall(r"[a-zA-Z]+", name))), None)
    if stated:
        return stated if stated in SECONDS_IN else None
    units = ("s", "ms", "us", "ns")
    if sfreq:
        return next((u for u in units if 0.4 < step * SECONDS_IN[u] * sfreq < 2.5), None)
    # Unix time shows its unit by its size: 1e9 to 4e9 seconds is 2001 to 2096.
    if unix := [u for u in units if 1e9 < np.median(times) * SECONDS_IN[u] < 4e9]:
        return unix[0]
    if np.all(np.diff(times) == 1):
        return None
    rates = {unit: 1 / (step * SECONDS_IN[unit]) for unit in units}
    return next((u for u in units if limits.MIN_SFREQ <= rates[u] <= 20_000), "s")
