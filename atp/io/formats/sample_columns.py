"""What the columns of a table of samples are for, be the table text or Parquet."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from atp.core import limits
from atp.core.errors import InputError, quoted
from atp.core.recording import Event
from atp.io.channel_events import signed_rows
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
from atp.io.formats.sample_checks import is_blank, other_sensors_rows, spare_rows, without_extras
from atp.io.formats.sample_layouts import layout_of
from atp.io.read_options import ReadOptions, signal_names, unit_named
from atp.io.source import RawChannel, RawData
from atp.io.tables.cells import SECONDS_IN, number, time_unit_named
from atp.io.timing import is_usual_rate, sample_step, stamped_source

_TIME = re.compile(
    r"((unix|lsl|elapsed)[\s_]?)?(time[\s_]?stamps?|times?|t|seconds|secs?|ms|date[\s_]?time)"
    r"([\s_(\[:]+(?P<unit>\w+)[)\]]?)?"
)
_COUNTER = re.compile(
    r"(eeg\.)?counter|(sample|packet|package)s?[\s_]?(index|num\w*|id|counter)?"
    r"|(adc_)?seq(uence)?([\s_]?(num\w*|id))?"
)
_STATE = re.compile(r"class|label|condition|target|aoi|(eye[\s_]?)?(state|detection)")
_SENSOR = re.compile(
    r"(event|data)?[\s_]?source|(sensor|stream|signal|device)[\s_]?(type|name)?|address|modality"
    r"|(data|packet|row|record)?[\s_]?type"
)
# An event's own time is trusted this far from its row's.
_FURTHEST_EVENT_SECONDS = 5.0
_UNIT_IN_NAME = re.compile(r".*[(\[_ ](\w+)[)\]]?")
RESTING_WORDS = {"", "0", "0.0", "false", "no", "none", "n/a", "na", "nan"}


class SampleColumns:
    """Each column's role, by its name. Only the `needed` columns are worth converting."""

    def __init__(
        self,
        names: list[str],
        file: str,
        options: ReadOptions,
        late: str = "",
        tag: int | None = None,
    ) -> None:
        """`late` names a last column that the rows may have, and the header does not. `tag` is
        a column whose cells name sensors, whatever it is called."""
        self.file, self.options, self._has_late = file, options, bool(late)
        layout, names = layout_of(names), names + [late] * bool(late)
        self._slowest = layout.slowest
        unused = {at for at, name in enumerate(names) if name and re.fullmatch(layout.unused, name)}
        lower = ["" if at in unused else name.lower()[:80] for at, name in enumerate(names)]
        self.time = next((at for at, name in enumerate(lower) if _TIME.fullmatch(name)), None)
        if layout.clock and layout.clock in names:
            self.time = names.index(layout.clock)
        self.sensor = next((at for at, name in enumerate(lower) if _SENSOR.fullmatch(name)), None)
        self.listed = [lower.index(name) for name in layout.events if name in lower]
        self.counter = next((at for at, name in enumerate(lower) if _COUNTER.fullmatch(name)), None)
        self.signals = [_signal(name) for name in names]
        for at in unused:
            self.signals[at] = RawChannel(names[at], "auxiliary")
        for at in self.listed:
            self.signals[at] = RawChannel(names[at], "list of events")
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
        self.others = set(signal_rows(signal_names(options), names)) - self.coded
        self.eeg, self.unknown = (
            [at for at in some if at not in self.others] for some in (self.eeg, self.unknown)
        )
        clocks = [column for column in (self.time, self.counter) if column is not None]
        self.flags = [at for at, name in enumerate(names) if valid_value(name) is not None]
        if tag is not None and tag not in self.coded:
            self.sensor = tag
        if self.sensor in self.eeg:
            self.sensor = None
        # The columns that are kept as codes for their texts.
        self.worded = {*self.coded, *self.listed, *[self.sensor or 0] * (self.sensor is not None)}
        body = [at for at, kind in enumerate(channel_types(self.signals)) if kind in ("eog", "emg")]
        # It may be a column of --signal-file. If it is in neither, that is reported later.
        with suppress(InputError):
            body += signed_rows(options.events_from, names, file)
        self.needed = sorted(
            {*self.eeg, *self.worded, *self.unknown, *clocks, *self.flags, *body, *self.others}
        )

    def source(
        self,
        format: str,
        values: dict[int, np.ndarray],
        words: dict[int, Sequence[str]],
        sfreq: float | None,
        others: np.ndarray | None = None,
    ) -> RawData:
        """`values` has the needed columns, and `words` the texts behind any coded from text.
        `others` are the rows that are known to be another sensor's."""
        count = max(map(len, values.values()), default=0)
        unread = np.broadcast_to(np.nan, count)
        columns = [values.get(at, unread) for at in range(len(self.signals))]
        signals = [replace(s, words=tuple(words.get(at, ()))) for at, s in enumerate(self.signals)]
        kept, remarks = self._sample_rows(columns, words, others)
        listed = self._listed_events(columns, words)
        # A column of nothing but numbers holds codes, which may include status bits.
        for at, texts in words.items():
            codes = [number(text) for text in texts]
            if texts and None not in codes:
                columns[at] = np.array([0.0, *codes])[columns[at].astype(np.int64)]
                signals[at] = replace(signals[at], words=())
        for column in self.eeg:
            if not np.isfinite(columns[column]).any():
                signals[column] = replace(signals[column], kind="no numbers")
        if self._has_late and not columns[-1].any():
            signals, columns = signals[:-1], columns[:-1]
        coded = [columns[at] for at in self.coded if at < len(columns)]
        if not kept.all():
            _move_to_samples(coded, kept)
            for at in self.others:
                columns[at] = _with_values_moved(columns[at], kept)
            columns = [column[kept] for column in columns]
        untagged = [at for at in self.unknown if not _SENSOR.fullmatch(signals[at].name.lower())]
        switches = [at for at in untagged if at != self.sensor and _is_switch(columns[at])]
        if len(switches) == 1 and not coded:
            signals[switches[0]] = replace(signals[switches[0]], kind="state")
        signals, extras = without_extras(signals, columns, self.file, self.options)
        sfreq = self.options.sfreq or sfreq
        times, unit = None, None
        if self.time is not None:
            unit = _time_unit(signals[self.time].name, columns[self.time], sfreq)
            times = columns[self.time] * SECONDS_IN[unit] if unit else None
        counter = None if self.counter is None else columns[self.counter]
        source = stamped_source(self.file, format, signals, columns, sfreq, times, counter)
        for remark in filter(None, [*remarks, extras]):
            source.warn(remark)
        if not kept.all():
            source.notes.append(
                f"{np.sum(~kept):,} rows belong to other sensors or to markers, and were skipped."
            )
        if not sfreq:
            self._check_rate(source, unit)
        for row, time, length, label in listed:
            onset = source.from_clock(np.array([time]))[0] if source.from_clock else None
            onset = kept[:row].sum() / source.sfreq if onset is None else onset
            source.events.append(Event(float(onset), length, label))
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

    def _sample_rows(
        self, columns: list[np.ndarray], words: dict[int, Sequence[str]], others: np.ndarray | None
    ) -> tuple[np.ndarray, list[str]]:
        """Which rows are samples of EEG, and a warning if that is in doubt."""
        kept = np.ones(len(columns[0]), dtype=bool) if others is None else ~others
        if not (eeg := [columns[at] for at in self.eeg if np.isfinite(columns[at]).any()]):
            return np.ones_like(kept), []
        times = None if self.time is None else columns[self.time]
        if self.sensor is not None and (tags := words.get(self.sensor)):
            kept &= ~other_sensors_rows(eeg, columns[self.sensor], tags, times is not None)
        if times is not None and self.coded:
            is_marker = np.any([np.nan_to_num(columns[at]) != 0 for at in self.coded], axis=0)
            kept &= ~(is_marker & is_blank(eeg))
        if not kept.all():
            eeg, times = [values[kept] for values in eeg], None if times is None else times[kept]
        spare, held = spare_rows(eeg, times)
        kept[kept] = ~spare
        return kept, [
            f"{held:,} rows repeat the EEG of the row before. If they are another sensor's, the "
            "rate is wrong: export the EEG alone."
        ] * bool(held and self.counter is None)

    def _listed_events(
        self, columns: list[np.ndarray], words: dict[int, Sequence[str]]
    ) -> list[tuple[int, float, float, str]]:
        """The row, time, duration and label of each event in cells such as `32779:33026`."""

        def cell(at: int, row: int) -> list[str]:
            value = np.nan_to_num(columns[at][row])
            text = words[at][int(value) - 1] if words.get(at) and value else f"{value:.12g}"
            return text.replace(",", ".").split(":")

        found = []
        for row in np.flatnonzero(np.nan_to_num(columns[self.listed[0]])) if self.listed else ():
            stamp = float(columns[self.time or 0][row])
            for code, *rest in zip_longest(
                *(cell(at, int(row)) for at in self.listed), fillvalue=""
            ):
                time, length = (number(each) or 0.0 for each in [*rest, "", ""][:2])
                is_near = time and abs(time - stamp) < _FURTHEST_EVENT_SECONDS
                found += [(int(row), time if is_near else stamp, max(length, 0), code)] * bool(code)
        return found

    def _check_rate(self, source: RawData, unit: str | None) -> None:
        """The rate is from the timestamps, whose unit may have been a guess."""
        rate, name = source.sfreq, self.signals[self.time or 0].name
        is_guess = unit != "s" and not stated_unit(name) and (source.clock_start or 0) < 1e9
        if is_guess and rate < self._slowest and is_usual_rate(10 * rate):
            raise InputError(
                f"{self.file}: with {quoted(name)} in {unit}, the rate would be {rate:g} Hz, too "
                f"slow for its amplifier. If it counts tenths of that, give "
                f"--sfreq {10 * rate:.4g}; if not, --sfreq {rate:.4g}."
            )
        if not is_usual_rate(rate) and (rate != round(rate) or rate % 10):
            source.warn(
                f"The timestamps give {rate:g} Hz, which is unusual for an amplifier. If rows "
                "were lost or are not all EEG, give the true rate with --sfreq."
            )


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


def _move_to_samples(coded: list[np.ndarray], kept: np.ndarray) -> None:
    """A marker on a row that is no sample moves to the next one that is."""
    samples, markers = np.flatnonzero(kept), np.flatnonzero(~kept)
    for codes in coded:
        # A code that is held from the row before is no new marker.
        is_new = (markers == 0) | (codes[markers] != codes[markers - 1])
        marked = markers[is_new & (np.nan_to_num(codes[markers]) != 0)]
        # Of several between two samples, each takes a sample of its own.
        order = np.arange(len(marked))
        following = np.maximum.accumulate(np.searchsorted(samples, marked) - order) + order
        codes[samples[np.minimum(following, len(samples) - 1)]] = codes[marked]


def _with_values_moved(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """A signal's value on a row that is no sample moves to the next one that is."""
    samples, rows = np.flatnonzero(kept), np.flatnonzero(np.isfinite(values))
    rows, moved = rows[rows <= samples[-1]], np.full(len(values), np.nan)
    moved[samples[samples.searchsorted(rows)]] = values[rows]
    return moved


def stated_unit(name: str) -> str | None:
    """The unit of time in a column's name."""
    return next(filter(None, map(time_unit_named, re.findall(r"[a-zA-Zµμ]+", name))), None)


def _is_switch(values: np.ndarray) -> bool:
    return bool(np.isin(values, (0, 1)).all() and values.any())


def _time_unit(name: str, times: np.ndarray, sfreq: float | None) -> str | None:
    """The unit of a time column, or None if it only counts rows or never moves."""
    times = times[np.abs(times) < 1e30]
    step = sample_step(times, np.arange(len(times))) if len(times) > 1 else 0
    if not step > 0:
        return None
    if stated := stated_unit(name):
        return stated if stated in SECONDS_IN else None
    units = ("s", "ms", "us", "ns")
    if sfreq:
        ticks = (*units, "0.1 ms", "100 ns")
        return next((u for u in ticks if 0.4 < step * SECONDS_IN[u] * sfreq < 2.5), None)
    # Unix time shows its unit by its size: 1e9 to 4e9 seconds is 2001 to 2096.
    if unix := [u for u in units if 1e9 < np.median(times) * SECONDS_IN[u] < 4e9]:
        return unix[0]
    if np.all(np.diff(times) == 1, where=np.diff(times) >= 0):
        return None
    rates = {unit: 1 / (step * SECONDS_IN[unit]) for unit in units}
    return next((u for u in units if limits.MIN_SFREQ <= rates[u] <= 20_000), "s")
