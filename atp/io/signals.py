"""Gives a recording its other signals, each held from its own times onto the EEG's samples."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from atp.core.errors import InputError, existing_file, listed, quoted
from atp.core.recording import Event, Recording, SampleReader, other_types, pick_channels
from atp.core.signals import held_at, row_named, with_rows
from atp.io.add_events import OutsideChannel, add_events, own_events, unknown_breaks
from atp.io.assemble import Reading, unique_names
from atp.io.channel_events import signed_rows
from atp.io.channels import VOLTAGES, channel_types, signal_rows
from atp.io.clocks.placing import placements
from atp.io.clocks.sync import times_by_sync
from atp.io.event_files.log import EventLog
from atp.io.event_files.read import read_log
from atp.io.formats.signal_files import TimedSignals, logged_signals, table_signals
from atp.io.read_errors import refuse_unsupported
from atp.io.read_options import MICROVOLTS_IN, ReadOptions, signal_names
from atp.io.source import RawData
from atp.io.tables.blocks import PARQUET_SUFFIXES
from atp.io.timing import grid_positions

_RECORDING_SUFFIXES = (".edf", ".bdf", ".gdf", ".fif", ".fif.gz", ".vhdr", ".set")
# A signal that is missing for more of the recording than this is warned of.
_NOTABLE_SHARE = 0.05
_RESTING_SHARE = 0.8
_DAY = 86_400
_STEM = "{stem}"

Opener = Callable[[Path, ReadOptions], RawData]


def _for_events(options: ReadOptions, has_log: bool) -> ReadOptions:
    """With no file of events, --sync can only be for the signals' file."""
    if options.signal_file and not has_log:
        return replace(options, sync=None, sync_file=None, sync_tolerance=None)
    return options


def check_signal_file(reading: Mapping[str, Any], n_recordings: int) -> None:
    """Refuse one file of signals for several recordings."""
    if n_recordings > 1 and _STEM not in str(reading.get("signal_file") or _STEM):
        raise InputError(
            "--signal-file gives the signals of one recording. For several, put each one's beside "
            f"it, and give a pattern such as '{_STEM}_car.csv'."
        )


def add_events_and_signals(
    reading: Reading, options: ReadOptions, log: EventLog | None, path: Path | None, opener: Opener
) -> Reading:
    """The reading with its events, and with `signals` as further rows. `path` is its own file."""
    wanted, (recording, source) = signal_names(options), (reading.recording, reading.source)
    if path and _STEM in (pattern := str(options.signal_file)):
        options = replace(options, signal_file=path.parent / pattern.replace(_STEM, path.stem))
    own = [name for name in other_types(recording) if name not in recording.channels]

    def read_timed(chosen: ReadOptions, names: Sequence[str]) -> list[TimedSignals]:
        found = _from_file(source, chosen, opener) if options.signal_file else []
        return found + (_from_own_file(path, source, names, own) if path else [])

    timed, outside = [], None
    if options.events_from and not _rows_in([each.name for each in source.signals], options):
        timed = read_timed(replace(options, signals=None), [*wanted, options.events_from])
        outside = _event_signal(reading, options, timed)
    add_events(reading, _for_events(options, log is not None), log, outside)
    if not (wanted or options.signal_file):
        return reading
    timed = timed or read_timed(options, wanted)
    offered = {name: (each, row) for each in timed[::-1] for row, name in enumerate(each.names)}
    choices, readers = [*offered, *own], {}
    for name in wanted or [each for each in timed[0].names if each not in timed[0].texts]:
        if (at := row_named(name, choices)) < 0:
            remedy = f"It has {listed(choices, 80) or 'none'}. Give --signal-file, or one of those."
            if options.signal_file:
                theirs = listed([*timed[0].names, *timed[0].unread], 80)
                remedy = f"{Path(options.signal_file).name} has {theirs}. Check --signals."
            raise InputError(f"{source.name} has no signal {quoted(name)}. {remedy}")
        if (name := choices[at]) in recording.channels:
            raise InputError(f"{quoted(name)} is the name of an EEG channel too. Rename one.")
        if name in offered:
            readers[name] = _held(recording, source, name, *offered[name])
        else:
            readers[name] = pick_channels(recording, [name])._read
    if not wanted and (unused := [*timed[0].texts, *timed[0].unread]):
        source.warn(f"Columns of text, counts or no values are not signals: {listed(unused)}.")
    if not readers:
        raise InputError(f"{options.signal_file} holds no signal. Check that it is the right file.")
    source.notes.append(f"Kept as other signals, in their own units: {listed(list(readers), 40)}.")
    joined = with_rows(recording, list(readers), partial(_stacked, list(readers.values())))
    joined.notes, joined.warnings = source.notes, source.warnings
    dropped = {name: why for name, why in reading.dropped.items() if name not in readers}
    return replace(reading, recording=joined, dropped=dropped)


def _rows_in(names: list[str], options: ReadOptions) -> list[int]:
    """The rows that --events-from names, if they are all there."""
    try:
        return list(signed_rows(options.events_from, names, ""))
    except InputError:
        return []


def _event_signal(
    reading: Reading, options: ReadOptions, choices: list[TimedSignals]
) -> OutsideChannel:
    """What --events-from names among the signals that have their own times."""
    recording, source = reading.recording, reading.source
    timed = next((each for each in choices if _rows_in(each.names, options)), None)
    if timed is None:
        names = [name for each in choices for name in each.names]
        signed_rows(options.events_from, names + [s.name for s in source.signals], source.name)
        raise InputError("The two channels of --events-from must be in the same file or stream.")
    rows = _rows_in(timed.names, options)
    used = [timed.names[row] for row in rows]
    readers = [_held(recording, source, timed.names[row], timed, row) for row in rows]
    times = timed.times[np.isfinite(timed.times) & np.isfinite(timed.values[rows[0]])]
    joined = with_rows(recording, used, partial(_stacked, readers))
    return OutsideChannel(joined, used, _spread_out(times)[1])


def _stacked(readers: Sequence[SampleReader], start: int, stop: int) -> np.ndarray:
    return np.vstack([read(start, stop) for read in readers])


def _held(
    recording: Recording, source: RawData, name: str, timed: TimedSignals, row: int
) -> SampleReader:
    if name in timed.texts:
        raise InputError(f"{quoted(name)} holds text, and a signal needs numbers. Choose another.")
    times, values, sfreq = timed.times, timed.values[row], recording.sfreq
    # In a table of several sensors, most of a column's cells may be empty.
    is_known = np.isfinite(times) & np.isfinite(values)
    (times, step), values = _spread_out(times[is_known]), values[is_known]
    checked = held_at(times, values, np.linspace(0, recording.duration, 10_000), step)
    if (missing := np.isnan(checked).mean()) > _NOTABLE_SHARE:
        source.warn(f"The signal {quoted(name)} is missing for {missing:.0%} of the recording.")
    return lambda start, stop: held_at(times, values, np.arange(start, stop) / sfreq, step)


def _spread_out(times: np.ndarray) -> tuple[np.ndarray, float]:
    """Ascending times, and their usual step. Rows that share a time are spread up to the next.

    A clock that shows whole seconds would otherwise give a second's last value at its start.
    """
    times = np.maximum.accumulate(times)
    stamps, firsts, counts = np.unique(times, return_index=True, return_counts=True)
    if len(stamps) < 2:
        return times, 0.0
    step = float(np.median(np.diff(stamps) / counts[:-1]))
    steps = np.minimum(np.diff(stamps, append=np.inf) / counts, step)
    return times + (np.arange(len(times)) - firsts.repeat(counts)) * steps.repeat(counts), step


def _from_own_file(
    path: Path, source: RawData, wanted: Sequence[str], own: Sequence[str]
) -> list[TimedSignals]:
    """What the file holds at other times than the EEG's, in seconds on the grid."""
    if source.format in ("EDF", "BDF") and wanted:
        from atp.io.formats.edf import channels_at_other_rates

        return [
            each._replace(
                times=grid_positions(each.times * source.sfreq, source.gaps) / source.sfreq
            )
            for each in channels_at_other_rates(path, wanted, source.sfreq)
        ]
    if all(row_named(name, own) >= 0 for name in wanted):
        return []
    if source.format == "XDF":
        from atp.io.formats.xdf import other_streams

        log, streams = EventLog(path.name), other_streams(path)
        return [
            each._replace(times=_placed(each.times, log, source, "clock")[1]) for each in streams
        ]
    return logged_signals(path) if source.format == "ATP session" else []


def _from_file(source: RawData, options: ReadOptions, opener: Opener) -> list[TimedSignals]:
    path, wanted = existing_file(options.signal_file or ""), signal_names(options)
    sync = options.signal_sync or options.sync or ""
    column, _, label = sync.partition("=")
    plain = ReadOptions(encoding=options.encoding, decimal=options.decimal)
    theirs: list[Event] = []
    refuse_unsupported(path)
    if ".xdf" in path.name.lower():
        raise InputError(f"--signal-file cannot read XDF. Export the stream in {path.name} as CSV.")
    hint, offset = "", options.signal_offset
    if path.name.lower().endswith(_RECORDING_SUFFIXES):
        timed = _of_recording(other := opener(path, plain), wanted)
        if source.clock_start and other.clock_start and offset is None and not sync:
            apart = other.clock_start - source.clock_start
            # Cuts from one acquisition share its clock. The dates of two devices may be wrong.
            if abs(apart - other.first_time + source.first_time) < 1e-5:
                offset = round(apart, 6)
            elif -other.duration < apart < source.duration:
                hint = f" By the files' dates, the offset would be {apart:g} s."
        theirs = own_events(other, plain) if sync else []
    else:
        is_parquet = path.suffix.lower() in PARQUET_SUFFIXES
        columns = [*wanted, column] if wanted and sync else wanted
        timed = table_signals(path, is_parquet, columns, plain, source.duration)
        if sync and (row := row_named(column, timed.names)) >= 0:
            theirs, timed = _pulses(timed, row)
            column = "*"
        elif sync and options.sync_file:
            other_log = read_log(options.sync_file, plain, source.sfreq)
            theirs = other_log.events + other_log.messages
    log = EventLog(path.name)
    if theirs:
        own = own_events(source, options)
        tolerance = options.sync_tolerance or max(0.02, float(np.median(np.diff(timed.times))) / 2)
        rules = ReadOptions(
            sync=f"{column}={label or sync}", sync_tolerance=tolerance, event_offset=offset
        )
        log.messages = theirs
        try:
            times = times_by_sync(timed.times, log, own, source, rules, unknown_breaks(source, own))
        except InputError as error:
            said = str(error).replace("--event-offset", "--signal-offset")
            raise InputError(re.sub(r"--sync(?![-\w])", "--signal-sync", said)) from None
        return [timed._replace(times=times)]
    if options.signal_sync:
        raise InputError(
            f"{path.name} has no sync pulses in {quoted(column)}. Check --signal-sync."
        )
    log.is_time_of_day = source.duration < timed.times[0] + (offset or 0.0) < _DAY
    meaning, times = _placed(timed.times + (offset or 0.0), log, source)
    named = f"The times of {path.name} ({timed.times[0]:.10g} to {timed.times[-1]:.10g} s)"
    if not ((times >= 0) & (times <= source.duration)).any():
        raise InputError(
            f"{named} lie outside {source.name}. Give --signal-sync, or --signal-offset."
        )
    said = f"{named} were taken as {meaning}."
    if offset is not None or "own clock" in meaning:
        source.notes.append(said)
    else:
        source.warn(
            f"{said} If its clock differs or drifts, give --signal-sync or --signal-offset.{hint}"
        )
    return [timed._replace(times=times)]


def _placed(
    times: np.ndarray, log: EventLog, source: RawData, origin: str | None = None
) -> tuple[str, np.ndarray]:
    """From the origin that fits most of them into the recording. Those in a pause are NaN."""
    ways = placements(np.column_stack((times, times)), log, source)
    # A table that outlasts the recording fits from any origin, but for a row or two.
    enough = 0.98 * max(way.share for way in ways)
    best = max(
        ways,
        key=lambda way: (
            way.origin == origin,
            way.share >= enough,
            way.origin == "clock",
            way.share,
        ),
    )
    return best.meaning, np.where(best.is_lost, np.nan, best.spans[:, 0])


def _pulses(timed: TimedSignals, row: int) -> tuple[list[Event], TimedSignals]:
    """An event wherever that row changes to a code other than 0; and the other rows."""
    codes, rest = timed.values[row], np.delete(timed.values, row, axis=0)
    # Where the line's rest is written out, an empty cell is another sensor's row.
    is_known = np.isfinite(codes)
    rows = np.flatnonzero(is_known | ~np.any(codes == 0))
    codes, times = np.where(is_known, codes, 0.0)[rows], timed.times[rows]
    is_high = codes > (codes.min() + codes.max()) / 2
    # A line may rest high, and a measured voltage is never exactly at rest.
    if is_high.mean() > _RESTING_SHARE and len(np.unique(codes)) == 2:
        codes = 1.0 * ~is_high
    elif np.any(codes != codes.round()):
        codes = 1.0 * (is_high ^ (is_high.mean() > _RESTING_SHARE))
    found = np.flatnonzero((np.diff(codes, prepend=0.0) != 0) & (codes != 0))
    # A pulse that was sampled came at some time since the row before. A row of its own is exact.
    is_sampled = np.isfinite(rest[:, rows[found]]).any(axis=0)
    times = (times[found] + times[np.maximum(found - is_sampled, 0)]) / 2
    pulses = [
        Event(float(at), 0.0, f"{code:g}") for at, code in zip(times, codes[found], strict=True)
    ]
    return pulses, timed._replace(names=timed.names[:row] + timed.names[row + 1 :], values=rest)


def _of_recording(source: RawData, wanted: Sequence[str]) -> TimedSignals:
    """Timed from its first sample, with voltages in µV."""
    names = unique_names([signal.name for signal in source.signals])
    rows = signal_rows(wanted or names, names)
    times = grid_positions(np.arange(source.n_samples), source.gaps) / source.sfreq
    unread = [name for row, name in enumerate(names) if row not in rows]
    if not rows:
        return TimedSignals([], times, np.empty((0, len(times))), unread)
    types = channel_types(source.signals)
    units = [source.signals[row].unit if types[row] in VOLTAGES else None for row in rows]
    gains = np.array([MICROVOLTS_IN[unit or "uV"] for unit in units])[:, None]
    values = np.hstack([source.read(rows, *piece) for piece in source.pieces()]) * gains
    return TimedSignals([names[row] for row in rows], times, values, unread)
