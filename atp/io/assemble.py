"""From what a file holds to a `Recording`: the same steps for every format."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from atp.core import limits
from atp.core.errors import InputError, listed
from atp.core.recording import OtherRows, Recording, SampleReader, lazy_recording
from atp.io.channels import (
    NOT_AN_ELECTRODE,
    VOLTAGES,
    channel_types,
    choose_units,
    invalid_samples,
    pick_eeg,
    rows_named,
    signal_rows,
)
from atp.io.read_options import MICROVOLTS_IN, ReadOptions, signal_names
from atp.io.source import RawData
from atp.io.timing import with_gaps


@dataclass(frozen=True)
class Reading:
    """A recording, with the account of it that `atp inspect` gives."""

    recording: Recording
    source: RawData
    dropped: dict[str, str]
    units: list[str]


def assemble(source: RawData, options: ReadOptions) -> Reading:
    """Keep the EEG, in microvolts, on a regular grid. The recording has no events yet."""
    _check_size(source)
    names = unique_names([signal.name for signal in source.signals])
    rows, reasons = pick_eeg(source.signals, source.name, options.channels, options.exclude)
    states, triggers = event_rows(source, options)
    reasons |= dict.fromkeys(states, "state") | dict.fromkeys(triggers, "trigger")
    kept = signal_rows(signal_names(options), names)
    dropped = {names[row]: reason for row, reason in reasons.items() if row not in kept}
    reasons |= dict.fromkeys(kept, "signal")
    rows = [row for row in rows if row not in reasons]
    _check_channels(source, len(rows), dropped)

    units = choose_units(source, rows, options.unit)
    read = _in_microvolts(source, rows, units)
    missing = sum(gap.missing for gap in source.gaps)
    if missing:
        source.warn(
            f"{missing:,} samples ({missing / source.sfreq:.3g} s) are missing in "
            f"{len(source.gaps):,} gap{'s' if len(source.gaps) > 1 else ''}, and were left as NaN."
        )
    recording = lazy_recording(
        with_gaps(read, len(rows), source.n_samples, source.gaps),
        source.n_samples + missing,
        source.sfreq,
        [names[row] for row in rows],
        name=source.name,
        others=_other_rows(source, names, sorted(reasons), units[0]),
    )
    recording.notes, recording.prefiltered = source.notes, source.prefiltered
    recording.warnings, recording.simulated = source.warnings, source.simulated
    recording.warning_log = source.warning_log
    return Reading(recording, source, dropped, units)


def unique_names(names: list[str]) -> list[str]:
    """Number the repeats, since channels are matched by name."""
    met: Counter[str] = Counter()
    unique = []
    for name in names:
        met[name] += 1
        unique.append(name if met[name] == 1 else f"{name} ({met[name]})")
    return unique


def event_rows(source: RawData, options: ReadOptions) -> tuple[list[int], list[int]]:
    """The rows that --state-column and --trigger name."""
    names = [signal.name for signal in source.signals]
    return (
        rows_named(options.state_column, names, source.name, "--state-column"),
        rows_named(options.trigger, names, source.name, "--trigger"),
    )


def _check_size(source: RawData) -> None:
    if source.n_samples < 1:
        raise InputError(f"{source.name} holds no samples. Check that it was saved whole.")
    if not 0 < source.sfreq <= limits.MAX_SFREQ:
        raise InputError(
            f"{source.name} has a rate of {source.sfreq:.6g} Hz, and the limit is "
            f"{limits.MAX_SFREQ:,g} Hz. Resample it, or give the true rate with --sfreq."
        )
    if source.sfreq < limits.MIN_SFREQ:
        source.warn(
            f"A rate of {source.sfreq:g} Hz is too low to predict from: that needs "
            f"{limits.MIN_SFREQ:g} Hz."
        )


def _check_channels(source: RawData, kept: int, dropped: dict[str, str]) -> None:
    if not kept:
        raise InputError(
            f"{source.name} has no EEG channel among {listed(list(dropped))}. "
            "Name the ones that are EEG with --channels."
        )
    if kept > limits.MAX_CHANNELS:
        raise InputError(
            f"{source.name} has {kept:,} EEG channels, and the limit is {limits.MAX_CHANNELS:,}. "
            "Choose some with --channels. A table needs one row a sample, one column a channel."
        )
    if dropped:
        source.notes.append(f"Left out as not EEG or not wanted: {listed(list(dropped))}.")
    if unknown := [name for name, reason in dropped.items() if reason == NOT_AN_ELECTRODE]:
        source.warn(
            f"Not named like electrodes, so left out: {listed(unknown)}. "
            "To choose the channels yourself, give --channels."
        )


def _other_rows(source: RawData, names: list[str], rows: list[int], eeg_unit: str) -> OtherRows:
    """The rows that were left out. A voltage with no stated unit is taken to have the EEG's."""
    types = channel_types(source.signals)

    def gain(row: int) -> float:
        is_voltage = types[row] in VOLTAGES
        return MICROVOLTS_IN[source.signals[row].unit or eeg_unit] if is_voltage else 1.0

    def read(places: list[int], start: int, stop: int) -> np.ndarray:
        wanted = [rows[place] for place in places]
        gains = np.array([gain(row) for row in wanted])[:, None]

        def stored(first: int, last: int) -> np.ndarray:
            if first >= last:
                return np.empty((len(wanted), 0))
            with np.errstate(over="ignore"):
                return np.asarray(source.read(wanted, first, last) * gains)

        return with_gaps(stored, len(wanted), source.n_samples, source.gaps)(start, stop)

    return OtherRows({names[row]: types[row] for row in rows}, read, source.inexact)


def _in_microvolts(source: RawData, rows: list[int], units: list[str]) -> SampleReader:
    gains = np.array([MICROVOLTS_IN[unit] for unit in units])[:, None]
    invalid = invalid_samples(source)

    def read(start: int, stop: int) -> np.ndarray:
        if start >= stop:
            return np.empty((len(rows), 0))
        samples = source.read(rows, start, stop)
        with np.errstate(over="ignore"):
            samples *= gains
        samples[:, invalid[slice(*invalid.searchsorted([start, stop]))] - start] = np.nan
        return samples

    return read
