"""From what a file holds to a `Recording`: the same judgements for every format."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from atp import limits
from atp.errors import InputError
from atp.io.channels import STRANGER, is_trigger, pick_eeg, rows_named
from atp.io.gaps import with_gaps
from atp.io.options import MICROVOLTS_IN, ReadOptions
from atp.io.source import Source
from atp.io.text import listed
from atp.io.triggers import state_events, trigger_events
from atp.io.units import choose_units
from atp.recording import Event, Recording, SampleReader


@dataclass(frozen=True)
class Reading:
    """A recording, with the account of it that `atp inspect` gives."""

    recording: Recording
    source: Source
    dropped: dict[str, str]
    units: list[str]
    read_stored: SampleReader


def assemble(source: Source, options: ReadOptions) -> Reading:
    """Keep the EEG, in microvolts, on a regular grid. The recording has no events yet."""
    _check_size(source)
    names = unique_names([signal.name for signal in source.signals])
    rows, reasons = pick_eeg(source.signals, source.name, options.channels, options.exclude)
    for row in _state_rows(source, options):
        reasons[row] = "state column"
    rows = [row for row in rows if row not in reasons]
    dropped = {names[row]: reason for row, reason in reasons.items()}
    _check_channels(source, len(rows), dropped)

    units = choose_units(source, rows, options.unit)
    read = _in_microvolts(source, rows, units)
    missing = sum(gap.missing for gap in source.gaps)
    if missing:
        source.warn(
            f"{missing:,} samples ({missing / source.sfreq:.3g} s) are missing in "
            f"{len(source.gaps):,} gap{'s' if len(source.gaps) > 1 else ''}, and were left as NaN."
        )
    recording = Recording._from_reader(
        with_gaps(read, len(rows), source.n_samples, source.gaps),
        source.n_samples + missing,
        source.sfreq,
        [names[row] for row in rows],
        name=source.name,
    )
    recording.notes, recording.prefiltered = source.notes, source.prefiltered
    return Reading(recording, source, dropped, units, read)


def own_events(source: Source, options: ReadOptions) -> list[Event]:
    """The state column if one is named, or else the file's annotations and triggers."""
    if options.state_column:
        source.notes.append(f"Events are the episodes of {listed([options.state_column])}.")
        return [e for row in _state_rows(source, options) for e in state_events(source, row)]
    events = list(source.events)
    # Files often carry one event twice: as an annotation, and on one or more trigger channels.
    seen = {(round(event.onset * source.sfreq), event.label) for event in events}
    for row, signal in enumerate(source.signals):
        found = trigger_events(source, row) if is_trigger(signal) else []
        fresh = {(round(event.onset * source.sfreq), event.label): event for event in found}
        if fresh.keys() - seen:
            source.notes.append(f"Events were read from the codes in {listed([signal.name])}.")
        events += [event for key, event in fresh.items() if key not in seen]
        seen |= fresh.keys()
    return events


def unique_names(names: list[str]) -> list[str]:
    """Number the repeats, since channels are matched by name."""
    met: Counter[str] = Counter()
    unique = []
    for name in names:
        met[name] += 1
        unique.append(name if met[name] == 1 else f"{name} ({met[name]})")
    return unique


def _state_rows(source: Source, options: ReadOptions) -> list[int]:
    names = [signal.name for signal in source.signals]
    return rows_named(options.state_column or (), names, source.name, "--state-column")


def _check_size(source: Source) -> None:
    if source.n_samples < 1:
        raise InputError(f"{source.name} holds no samples. Check that it was saved whole.")
    if not limits.MIN_SFREQ <= source.sfreq <= limits.MAX_SFREQ:
        raise InputError(
            f"{source.name} has {source.sfreq:.4g} samples a second, and usable EEG has "
            f"{limits.MIN_SFREQ:g} to {limits.MAX_SFREQ:,g}. Export the raw signal at such a rate, "
            "or give the true rate with --sfreq."
        )


def _check_channels(source: Source, kept: int, dropped: dict[str, str]) -> None:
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
    if strangers := [name for name, reason in dropped.items() if reason == STRANGER]:
        source.warn(
            f"Not named like electrodes, so left out: {listed(strangers)}. "
            "To choose the channels yourself, give --channels."
        )


def _in_microvolts(source: Source, rows: list[int], units: list[str]) -> SampleReader:
    gains = np.array([MICROVOLTS_IN[unit] for unit in units])[:, None]
    blanks = np.array(source.blanks, dtype=np.int64).reshape(-1, 2)

    def read(start: int, stop: int) -> np.ndarray:
        if start >= stop:
            return np.empty((len(rows), 0))
        samples = source.read(rows, start, stop)
        with np.errstate(over="ignore"):
            samples *= gains
        for first, last in blanks[(blanks[:, 0] < stop) & (blanks[:, 1] > start)]:
            samples[:, max(first - start, 0) : last - start] = np.nan
        return samples

    return read
