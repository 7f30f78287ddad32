"""A stream's rows: which are the runner's channels, in which unit, and which are triggers."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from atp.core.errors import InputError, listed, notice, printable
from atp.core.events.bad_spans import BREAK
from atp.core.montage import check_limits, find_channels
from atp.core.placeholders import by_order, check_counts
from atp.io.assemble import unique_names
from atp.io.channels import (
    VOLTAGES,
    channel_types,
    choose_units,
    is_trigger,
    kind_named,
    pick_eeg,
    rows_named,
    signal_rows,
    spread,
    valid_value,
)
from atp.io.markers import CodeReader
from atp.io.read_options import MICROVOLTS_IN, ReadOptions, unit_named
from atp.io.session_log import Marker, SampleBlock
from atp.io.source import RawChannel, RawData
from atp.live.runners.base import Input
from atp.live.sources.base import Layout

# The unit is inferred from this much signal, which is less than any first decision needs.
UNIT_SECONDS = 0.25


def signals_of(layout: Layout) -> list[RawChannel]:
    names = unique_names([str(name) for name in layout.channels])
    units, kinds = (
        [str(each).strip() for each in given] if len(given) == len(names) else [""] * len(names)
        for given in (layout.units, layout.kinds)
    )
    return [
        RawChannel(name, kind_named(kind), unit_named(unit))
        for name, kind, unit in zip(names, kinds, units, strict=True)
    ]


def _row_of(name: str, names: Sequence[str]) -> int:
    with suppress(InputError):
        return find_channels([name], names)[0]
    return -1


def _eeg_rows(label: str, signals: list[RawChannel], options: ReadOptions) -> list[int]:
    rows = pick_eeg(signals, label, options.channels, options.exclude)[0]
    named = rows_named(options.trigger, [signal.name for signal in signals], label, "--trigger")
    return [row for row in rows if row not in named]


def first_channels(label: str, wanted: Input, layout: Layout, options: ReadOptions) -> list[str]:
    """The channels that a runner is opened with: those of EEG, and then any other signals."""
    names = [signal.name for signal in signals_of(layout)]
    others = [names[row] for row in signal_rows(wanted.signals, names)]
    return [n for n in _own_channels(label, wanted, layout, options) if n not in others] + others


def _own_channels(label: str, wanted: Input, layout: Layout, options: ReadOptions) -> list[str]:
    """Those matched by order take the runner's own names."""
    signals = signals_of(layout)
    names = [signal.name for signal in signals]
    if not wanted.eeg:
        return names
    if not layout.sfreq:
        raise InputError("It states no sampling rate, and EEG needs one. Is it the right stream?")
    rows = _eeg_rows(label, signals, options)
    asked = [_row_of(name, names) for name in wanted.channels]
    lacks_some = any(
        _row_of(name, names) < 0 for name in chain(wanted.channels, *wanted.channel_orders)
    )
    # An excluded channel keeps its place in the order, unless the counts agree only without it.
    for counted in (_eeg_rows(label, signals, replace(options, exclude=None)), rows):
        if lacks_some and (order := wanted.order_for([names[row] for row in counted])):
            kept = [name for name, row in zip(order, counted, strict=True) if row in rows]
            if by_order(kept, [names[row] for row in rows]):
                check_limits(len(rows), layout.sfreq)
                return kept
    if set(asked) == {-1}:
        check_counts(wanted.channels, [names[row] for row in rows])
    if not options.channels:
        unwanted = {-1, *rows, *rows_named(options.exclude, names, label, "--exclude")}
        rows += [row for row in dict.fromkeys(asked) if row not in unwanted]
    if not rows:
        raise InputError(f"It has no EEG among {listed(names)}. Name the EEG with --channels.")
    check_limits(len(rows), layout.sfreq)
    return [names[row] for row in rows]


def trigger_channels(label: str, layout: Layout, options: ReadOptions) -> list[str]:
    """Those that --trigger names, or else those that look like one."""
    signals = signals_of(layout)
    names = [signal.name for signal in signals]
    named = [names[row] for row in rows_named(options.trigger, names, label, "--trigger")]
    return named or [signal.name for signal in signals if is_trigger(signal)]


class ChannelPicker:
    """Picks `channels`, then `triggers`, from one connection's samples. Those it lacks are NaN.

    `options` are given for EEG. `note` has the words to say if it was matched by order.
    """

    def __init__(
        self,
        label: str,
        channels: Sequence[str],
        layout: Layout,
        options: ReadOptions | None,
        triggers: Sequence[str],
        others: Sequence[str] = (),
    ) -> None:
        self._label, self._sfreq, signals = label, layout.sfreq, signals_of(layout)
        names, self.note = [signal.name for signal in signals], ""
        rows = [_row_of(name, names) for name in channels]
        if options and -1 in rows:
            # A stream that has come back may lack a channel that a flag names.
            with suppress(InputError):
                eeg = _eeg_rows(label, signals, options)
                if words := by_order(channels, [names[row] for row in eeg]):
                    rows, self.note = eeg, f"The channels of {label} {words}"
        self._rows = np.array([*rows, *(_row_of(name, names) for name in triggers)], dtype=np.int64)
        self.missing = [name for name, row in zip(channels, rows, strict=True) if row < 0]
        if len(self.missing) == len(channels):
            raise InputError(f"It has none of the channels {listed(list(channels))}.")
        self._signals = [signals[row] for row in rows]
        # Whether each of the last rows, which are other signals, is a voltage.
        types = channel_types(signals) if others else []
        self._are_voltages = [
            types[rows[at]] in VOLTAGES for at in sorted(signal_rows(others, channels))
        ]
        self.missing += [name for name in triggers if _row_of(name, names) < 0]
        self._flags = ValidityFlags(label, names if options else ())
        self.gains: np.ndarray | None = None

    def pick(self, samples: np.ndarray) -> np.ndarray:
        picked = samples[self._rows]
        picked[self._rows < 0] = np.nan
        picked[: len(self._signals), self._flags.made_up(samples)] = np.nan
        return picked

    def in_microvolts(self, picked: np.ndarray, unit: str | None) -> np.ndarray:
        """Convert the EEG. Its unit is inferred as a file's is, from the first samples not flat."""
        gains, eeg = self.gains, picked[: len(self._signals) - len(self._are_voltages)]
        if gains is None:
            if (count := picked.shape[1]) < 2 and not unit:
                return np.vstack([np.full_like(eeg, np.nan), picked[len(eeg) :]])
            name = f"The stream {self._label}"
            source = RawData(
                name,
                "live",
                self._sfreq,
                count,
                self._signals,
                lambda rows, a, b: picked[list(rows), a:b],
            )
            units = choose_units(source, list(range(len(eeg))), unit)
            gains = np.ones((len(picked), 1))
            gains[: len(eeg), 0] = [MICROVOLTS_IN[each] for each in units]
            for at, is_voltage in enumerate(self._are_voltages, len(eeg)):
                gains[at] = MICROVOLTS_IN[self._signals[at].unit or units[0]] if is_voltage else 1.0
            self.gains = gains if unit or spread(eeg, source) else None
        with np.errstate(over="ignore"):
            return np.asarray(picked * gains)


class ValidityFlags:
    """A headset's flags on made-up samples. One that has never called a sample true is unused."""

    def __init__(self, label: str, names: Sequence[str]) -> None:
        flags = ((row, valid_value(name)) for row, name in enumerate(names))
        self._valid = {row: bool(value) for row, value in flags if value is not None}
        self._label, self._names = label, names
        self._in_use: set[int] = set()
        self._told: set[int] = set()

    def made_up(self, samples: np.ndarray) -> np.ndarray:
        """Which of these samples, with all the stream's rows, are flagged as not real."""
        found = np.zeros(samples.shape[1], dtype=bool)
        for row, valid in self._valid.items():
            is_known = np.isfinite(samples[row])
            is_true = is_known & ((samples[row] != 0) == valid)
            is_in_use = np.logical_or.accumulate(is_true) | (row in self._in_use)
            self._in_use |= {row} if is_true.any() else set()
            found |= (flagged := is_known & ~is_true & is_in_use)
            if flagged.any() and row not in self._told:
                self._told.add(row)
                notice(
                    f"{listed([self._names[row]])} of {self._label} marks samples as not real. "
                    "They are taken to be missing."
                )
        return found


class Triggers:
    """Turns trigger channels into markers. They are the grid's last rows, to share its times."""

    def __init__(self, label: str, names: Sequence[str], sfreq: float) -> None:
        self._label, self._readers = label, {name: CodeReader(sfreq, name) for name in names}
        self._told_busy: set[str] = set()

    def split(self, block: SampleBlock) -> tuple[list[Marker], SampleBlock]:
        """The block's markers, and its EEG alone."""
        if not self._readers:
            return [], block
        eeg, codes = np.split(block.samples, [len(block.samples) - len(self._readers)])
        markers = []
        for (name, reader), values in zip(self._readers.items(), codes, strict=True):
            for change in reader.feed(values, block.times):
                if change.edge == BREAK:
                    # The amplifier was paused here, and no window may span that.
                    eeg[:, block.times.searchsorted(change.time)] = np.nan
                else:
                    markers.append(Marker(change.time, change.text))
            if reader.is_busy and name not in self._told_busy:
                self._told_busy.add(name)
                notice(
                    f"Channel {printable(name)} of {self._label} changes too often to be a "
                    "trigger, and gives no markers."
                )
        return sorted(markers, key=lambda marker: marker.time), block._replace(samples=eeg)
