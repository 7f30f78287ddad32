"""An MNE `Raw` as a source. Its samples stay where they are until they are asked for."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import mne
import numpy as np

from atp.core.errors import InputError, listed
from atp.core.events import frames
from atp.core.recording import Event
from atp.io.assemble import Reading, assemble
from atp.io.event_files.log import EventLog
from atp.io.event_files.read import read_log
from atp.io.formats.edf_header import header_channels
from atp.io.read_errors import guarded
from atp.io.read_options import MICROVOLTS_IN, ReadOptions, unit_named
from atp.io.source import RawChannel, RawData

_KINDS = {"stim": "trigger", "eog": "eye", "emg": "muscle", "ecg": "heart"}
_VOLTAGES = ("eeg", "eog", "emg", "ecg", "seeg", "ecog", "dbs")
_UNIT_OF_RANGE = {1.0: "V", 1e-3: "mV", 1e-6: "uV", 1e-9: "nV"}


def from_raw(raw: Any, events: Any, options: ReadOptions) -> tuple[Reading, EventLog | None]:
    """The EEG channels of an MNE `Raw`, and the events that were given, if any."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise InputError(f"Expected a continuous MNE Raw, not {type(raw).__name__}.")
    if options.sfreq not in (None, raw.info["sfreq"]):
        raise InputError("A Raw has its own rate. Leave out `sfreq`, or correct the Raw.")
    file = Path(raw.filenames[0] if raw.filenames and raw.filenames[0] else "recording")
    # MNE filters in place. The copy of a Raw that is still on disk holds no samples.
    source = raw_source(raw.copy(), file.name, "MNE", _units_in_file(raw, file))
    source.events = annotations_of(raw)
    source.prefiltered = header_band(raw)
    reading = assemble(source, options)
    if isinstance(events, str | Path):
        log = read_log(events, options, source.sfreq)
    elif events is not None:
        log = EventLog("`events`", _given_events(raw, events, source), origin="file")
        is_placed = options.event_origin or options.event_offset is not None or options.sync
        if frames.is_frame(events) and not (is_placed or frames.has_dates(events)):
            _settle_origin(log, raw, source)
    return reading, None if events is None else log


def _units_in_file(raw: Any, file: Path) -> Sequence[str | None]:
    """The units that the Raw's file states, so that `unit` means what it does for the file."""
    if file.suffix.lower() in (".eeg", ".dat"):
        return brainvision_units(raw)
    with suppress(OSError, ValueError):
        if file.suffix.lower() in (".edf", ".bdf"):
            stated = {each.name: each.unit for each in header_channels(file)}
            # For channels that have been renamed.
            usual = max(stated.values(), key=list(stated.values()).count)
            return [unit_named(stated.get(name, usual)) or "V" for name in raw.ch_names]
    return ["V"] * len(raw.ch_names)


def brainvision_units(raw: Any) -> list[str]:
    """MNE keeps the factor of a BrainVision channel's unit as its range."""
    return [_UNIT_OF_RANGE.get(channel["range"], "V") for channel in raw.info["chs"]]


def _given_events(raw: Any, events: Any, source: RawData) -> list[Event]:
    if frames.is_annotations(events):
        return frames.annotation_events(events, _origin_of(events, raw))
    if frames.is_frame(events):
        # MNE's own tables of annotations count from 1970 where the date is not known.
        return frames.frame_events(events, source.clock_start or raw.first_time)
    is_rows = isinstance(events, list) and events and isinstance(events[0], list | tuple)
    if not (is_rows or isinstance(events, np.ndarray)):
        return frames.listed_events(events)
    if any(np.shape(row) != (3,) for row in events) or not _are_whole(np.asarray(events)):
        raise InputError(
            "An events array needs a row of three whole numbers for each event: the sample, the "
            "code before it and its code, as mne.find_events gives. For seconds, give a DataFrame."
        )
    return [
        Event(float(sample - raw.first_samp) / source.sfreq, 0.0, str(int(code)))
        for sample, _, code in np.asarray(events, dtype=np.int64)
    ]


def _settle_origin(log: EventLog, raw: Any, source: RawData) -> None:
    """A cropped Raw's annotations count from before its first sample, and so may a table."""
    if not (raw.first_time and log.events):
        return
    onsets, own = np.array([each.onset for each in log.events]), raw.annotations.onset.round(5)
    is_own = np.isin(onsets.round(5), own).all()
    if is_own and not np.isin((onsets + raw.first_time).round(5), own).all():
        log.origin = "acquisition"
        source.notes.append("The events have the times of the Raw's annotations, and their origin.")
    else:
        source.warn(
            f"The Raw begins {raw.first_time:g} s into its acquisition, as after a crop, and the "
            "events were taken to count from its first sample. Say which with event_origin="
            '"file" or "acquisition".'
        )


def _are_whole(values: np.ndarray) -> bool:
    return values.dtype.kind in "iuf" and bool(
        np.all(np.isfinite(values) & (values == values.round()))
    )


def _origin_of(annotations: Any, raw: Any) -> float:
    """As `Raw.set_annotations` has it. A Raw's own count from the start of acquisition."""
    own = raw.annotations
    if annotations.orig_time is None:
        theirs = set(zip(own.onset, own.description, strict=True))
        is_own = theirs.issuperset(zip(annotations.onset, annotations.description, strict=True))
        return float(raw.first_time) if is_own and own.orig_time is None else 0.0
    if raw.info["meas_date"] is None:
        raise InputError(
            "The annotations count from a date, and the Raw has none. Give it one with "
            "set_meas_date, or make the annotations with orig_time=None."
        )
    return float((raw.info["meas_date"] - annotations.orig_time).total_seconds() + raw.first_time)


def raw_source(
    raw: Any,
    name: str,
    format: str,
    units: Sequence[str | None],
    gains: Sequence[float] | None = None,
) -> RawData:
    """The signals of a `Raw`, without its annotations.

    `units` are those of each channel's stored numbers. `gains` are the factors by which MNE
    turned them into volts, where they may not follow from the units.
    """
    signals = _signals(raw, units)
    # Undoing MNE's scaling lets --unit mean the same for every format.
    if gains is None:
        gains = [MICROVOLTS_IN[signal.unit or "V"] / 1e6 for signal in signals]
    to_stored = 1 / np.array(gains)

    def read(rows: Sequence[int], start: int, stop: int) -> np.ndarray:
        with guarded(name, format):
            samples = np.asarray(raw.get_data(list(rows), start, stop), dtype=np.float64)
            # What was read from disk is ours to change, and a copy would cost as much as the read.
            return np.multiply(
                samples, to_stored[list(rows), None], None if raw.preload else samples
            )

    source = RawData(name, format, float(raw.info["sfreq"]), int(raw.n_times), signals, read)
    subject = (raw.info["subject_info"] or {}).get("his_id")
    source.simulated = str(raw.info["description"] or subject).lower().startswith("simulated")
    source.first_time = float(raw.first_time)
    if raw.info["meas_date"] is not None:
        source.clock_start = raw.info["meas_date"].timestamp() + raw.first_time
    if waiting := _unapplied_projectors(raw):
        source.warn(
            f"These projectors are stored but not applied, so the signal is without them: "
            f"{listed(waiting)}. To use them, call apply_proj() in MNE first."
        )
    return source


def _unapplied_projectors(raw: Any) -> list[str]:
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    eeg = {name for name, kind in kinds if kind == "eeg"}
    return [
        each["desc"]
        for each in raw.info["projs"]
        if not each["active"] and eeg.intersection(each["data"]["col_names"])
    ]


def annotations_of(raw: Any) -> list[Event]:
    return frames.annotation_events(raw.annotations, raw.first_time)


def header_band(raw: Any, lowest_hardware_cutoff: float = np.inf) -> str | None:
    """A sentence if the header's pass band is narrower than the rate allows."""
    low, high = raw.info["highpass"] or 0.0, raw.info["lowpass"] or np.inf
    # An amplifier's own anti-alias filter sits a little under half the rate.
    if low > 0 or high < min(0.4 * raw.info["sfreq"], lowest_hardware_cutoff):
        return f"The header says that the signal was filtered to {low:g}-{high:g} Hz."
    return None


def _signals(raw: Any, units: Sequence[str | None]) -> list[RawChannel]:
    signals = []
    for name, kind, unit in zip(raw.ch_names, raw.get_channel_types(), units, strict=True):
        unit = unit if kind in _VOLTAGES else None
        if kind == "eeg" and name in raw.info["bads"]:
            kind = "marked bad"
        signals.append(RawChannel(name, _KINDS.get(kind, kind), unit))
    return signals
