"""EDF, BDF and GDF through MNE, with what MNE leaves open: mixed rates and EDF+D gaps."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import mne
import numpy as np

from atp.core.errors import listed
from atp.core.events.bad_spans import is_event
from atp.core.recording import Event, type_in_name
from atp.io.assemble import event_rows
from atp.io.channels import is_trigger, pick_eeg, rows_named, signal_rows
from atp.io.formats.edf_header import EdfChannel, header_channels
from atp.io.formats.mne_raw import annotations_of, header_band, raw_source
from atp.io.formats.signal_files import TimedSignals
from atp.io.read_errors import guarded
from atp.io.read_options import ReadOptions, unit_named
from atp.io.source import RawChannel, RawData
from atp.io.timing import bounded_gaps, clock_to_grid, grid_positions

_UNIT_OF_GAIN = {1e-6: "uV", 1e-3: "mV"}
# Onset, duration and texts of one entry in an EDF+ annotation channel.
_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")
_CONTINUITY_FIELD = slice(192, 197)
_RECORD_COUNT_FIELD = slice(236, 244)
# Lower low-pass settings than this are rarely an amplifier's own.
_HARDWARE_LOWPASS = 100.0


def read_edf(path: Path, options: ReadOptions) -> RawData:
    format = path.suffix[1:].upper()
    with guarded(path.name, format):
        raw, channels = _open(path, []), header_channels(path)
        ordinary = [channel for channel in channels if not channel.is_annotations]
        source, raw = _at_eeg_rate(
            raw, dict(zip(raw.ch_names, ordinary, strict=True)), path, options
        )
        with path.open("rb") as file:
            header = file.read(256)
        # Where each channel begins in a data record, in bytes. The last is the record's size.
        edges = np.cumsum([0, *(each.samples_per_record for each in channels)])
        edges *= 3 if format == "BDF" else 2
        records = range(256 * (len(channels) + 1), path.stat().st_size - edges[-1] + 1, edges[-1])
        if header[_CONTINUITY_FIELD] in (b"EDF+D", b"BDF+D"):
            spans = [edges[at : at + 2] for at, each in enumerate(channels) if each.is_annotations]
            _open_gaps(source, path, records, spans)
        else:
            source.events = annotations_of(raw)
    promised = header[_RECORD_COUNT_FIELD].strip()
    if promised.isdigit() and int(promised) > len(records):
        source.warn("The file is shorter than its header says. Its end may have been lost.")
    source.prefiltered = header_band(raw, _HARDWARE_LOWPASS)
    if format == "EDF":
        _prefer_annotations(source, options)
    return source


def channels_at_other_rates(path: Path, wanted: Sequence[str], sfreq: float) -> list[TimedSignals]:
    """Those `wanted` that are not stored at `sfreq`. MNE would resample them by looking ahead."""
    found = []
    with guarded(path.name, path.suffix[1:].upper()):
        raw = _open(path, [])
        names, channels = raw.ch_names, [c for c in header_channels(path) if not c.is_annotations]
        for row in signal_rows(wanted, names):
            alone = _open(path, [name for name in names if name != names[row]], stim_channel=None)
            if alone.info["sfreq"] != sfreq:
                is_voltage = type_in_name(names[row]) and unit_named(channels[row].unit)
                values = alone.get_data() * (1e6 if is_voltage else 1 / channels[row].gain)
                found.append(TimedSignals([names[row]], alone.times, values))
    return found


def _open(path: Path, exclude: list[str], **more: Any) -> Any:
    if path.suffix.lower() == ".gdf":
        return mne.io.read_raw_gdf(path, exclude=exclude, **more)
    read = mne.io.read_raw_bdf if path.suffix.lower() == ".bdf" else mne.io.read_raw_edf
    try:
        return read(path, exclude=exclude, exclude_after_unique=True, **more)
    except Exception as error:
        if not isinstance(error.__cause__, UnicodeDecodeError):
            raise
        return read(path, exclude=exclude, exclude_after_unique=True, encoding="latin1", **more)


def _source(raw: Any, channels: dict[str, EdfChannel], path: Path) -> RawData:
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    # MNE does not scale a trigger channel.
    gains = [1.0 if kind == "stim" else channels[name].gain for name, kind in kinds]
    stated = [unit_named(channels[name].unit) for name in raw.ch_names]
    units = [unit or _UNIT_OF_GAIN.get(gain) for unit, gain in zip(stated, gains, strict=True)]
    return raw_source(raw, path.name, path.suffix[1:].upper(), units, gains)


def _at_eeg_rate(
    raw: Any, channels: dict[str, EdfChannel], path: Path, options: ReadOptions
) -> tuple[RawData, Any]:
    """MNE raises every channel to the fastest one's rate, with a filter that looks ahead."""
    source, names = _source(raw, channels, path), raw.ch_names
    counts = np.array([channel.samples_per_record for channel in channels.values()])
    eeg, _ = pick_eeg(source.signals, path.name, options.channels, options.exclude)
    if not eeg:
        return source, raw
    fastest = counts[eeg].max()
    coded = {row for row, signal in enumerate(source.signals) if is_trigger(signal)}
    coded |= {row for rows in event_rows(source, options) for row in rows}
    # BioSemi's Status is whole at the EEG's rate, and MNE reads it as it is stored.
    apart = [r for r in sorted(coded) if counts[r] != fastest or source.format == "EDF"]
    faster = [names[row] for row in np.flatnonzero(counts > fastest)]
    signals, kinds = source.signals, raw.get_channel_types()
    if faster:
        raw = _open(path, faster)
        source = _source(raw, channels, path)
        if unread := [name for name in faster if names.index(name) not in coded]:
            source.notes.append(f"Left out, being faster than the EEG: {listed(unread)}.")
    for row in sorted({*apart, *rows_named(options.exclude, names, path.name, "--exclude")}):
        if row in apart or names[row] in faster:
            alone = _open(path, [name for name in names if name != names[row]], stim_channel=None)
            channel = channels[names[row]]
            if source.format == "GDF":
                # MNE calibrates a lone GDF channel as if it were the file's first.
                channel = channels[names[0]]._replace(unit=channel.unit)
            add_code_channel(source, signals[row], channel, alone, kinds[row] == "stim")
    source.inexact = [names[row] for row in np.flatnonzero(counts < fastest)]
    if slower := [names[row] for row in eeg if counts[row] < fastest and row not in coded]:
        source.warn(
            f"Stored at a lower rate, and resampled with a filter that looks ahead: "
            f"{listed(slower)}. Leave them out with --exclude."
        )
    return source, raw


def _open_gaps(source: RawData, path: Path, records: range, spans: list[np.ndarray]) -> None:
    """MNE joins the records of EDF+D end to end. Each record's first annotation has its time.

    `records` are their offsets in the file, and `spans` the annotations' bytes within each.
    """
    starts, marks = [], []
    with path.open("rb") as file:
        for record, offset in enumerate(records):
            entries = []
            for first, stop in spans:
                file.seek(offset + first)
                entries += _ANNOTATION.findall(file.read(stop - first))
            if not entries:
                raise ValueError(f"record {record + 1} has no start time")
            starts.append(float(entries[0][0]))
            marks += [
                (float(onset), float(duration or 0), text.decode(errors="replace"))
                for onset, duration, texts in entries
                for text in filter(None, texts.split(b"\x14"))
            ]
    size, step = source.n_samples // len(starts), 1 / source.sfreq
    lost = np.zeros(source.n_samples - 1)
    lost[size - 1 :: size] = np.round(np.diff(starts) * source.sfreq) - size
    source.gaps = bounded_gaps(source, lost)
    firsts = np.arange(len(starts)) * size
    times = np.add.outer(np.array(starts) - starts[0], [0, (size - 1) * step]).ravel()
    grid = grid_positions(np.add.outer(firsts, [0, size - 1]).ravel(), source.gaps)
    # Records of one sample would repeat each point.
    grid, unique = np.unique(grid, return_index=True)
    convert = clock_to_grid(times[unique], grid, step, source.sfreq)[1]
    origin = source.clock_start = (source.clock_start or 0.0) + starts[0]
    source.from_clock = lambda clock: convert(clock - origin)
    onsets = convert(np.array([mark[0] for mark in marks]) - starts[0])
    source.events = [Event(float(at), *mark[1:]) for at, mark in zip(onsets, marks, strict=True)]


def _prefer_annotations(source: RawData, options: ReadOptions) -> None:
    """EDF+ keeps events as annotations. A status channel beside them is mostly unused."""
    last = (source.n_samples - 1) / source.sfreq
    if not any(0 < event.onset < last and is_event(event.label) for event in source.events):
        return
    for row, signal in enumerate(source.signals):
        if is_trigger(signal):
            source.signals[row] = replace(signal, kind="trigger, not read")
            if not options.trigger:
                source.warn(
                    f"Events are the annotations. For the codes in {listed([signal.name])}, "
                    "name it with --trigger."
                )


_PIECE = 2_000_000


def add_code_channel(
    source: RawData, signal: RawChannel, channel: EdfChannel, alone: Any, is_stim: bool
) -> None:
    """Read `signal` from `alone`, a Raw of just that channel at its own rate."""
    names = [each.name for each in source.signals]
    gain, step, offset = channel.gain, channel.step, channel.offset
    row, ratio = [*names, signal.name].index(signal.name), alone.info["sfreq"] / source.sfreq
    source.signals[row : row + 1] = [replace(signal, hold=max(1.0, 1 / ratio))]
    others = source.read

    def physical(start: int, stop: int) -> np.ndarray:
        with guarded(source.name, source.format):
            return np.asarray(alone.get_data(start=start, stop=stop)[0] / gain)

    @cache
    def is_whole() -> bool:
        """Whether the values are whole numbers, as nearly as the digital steps allow."""
        pieces = (physical(at, at + _PIECE) for at in range(0, alone.n_times, _PIECE))
        return abs(step) <= 1 and all(
            np.all(np.abs(v - v.round()) < 0.6 * abs(step)) for v in pieces
        )

    def codes(start: int, stop: int) -> np.ndarray:
        edges = np.floor(np.arange(start, stop + 1) * ratio + 1e-6).astype(np.int64)
        values = physical(edges[0], max(edges[-1], edges[-2] + 1))
        if is_whole():
            values = values.round()
        elif is_stim:
            # Writers often give a trigger channel the EEG's range. Its codes are then the digits.
            values = np.mod(((values - offset) / step).round(), 2**17)
        if ratio <= 1:
            return np.asarray(values[edges[:-1] - edges[0]])
        # A pulse shorter than one sample of the EEG must not fall between two.
        high, low = (
            pick.reduceat(values, edges[:-1] - edges[0]) for pick in (np.maximum, np.minimum)
        )
        return np.where(high >= -low, high, low)

    def read(rows: Sequence[int], start: int, stop: int) -> np.ndarray:
        if row not in rows:
            return others(rows, start, stop)
        return np.array(
            [codes(start, stop) if each == row else others([each], start, stop)[0] for each in rows]
        )

    source.read = read
