"""An MNE `Raw` as a source. Its samples stay where they are until they are asked for."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np

from atp.core.errors import InputError
from atp.core.quoting import printable
from atp.core.recording import Event, Recording
from atp.io.assemble import assemble, own_events
from atp.io.read_options import MICROVOLTS_IN, ReadOptions, unit_named
from atp.io.source import Signal, Source

_KINDS = {"stim": "trigger", "eog": "eye", "emg": "muscle", "ecg": "heart"}
_VOLTAGES = ("eeg", "eog", "emg", "ecg", "seeg", "ecog", "dbs")
# What MNE, EEGLAB and BrainVision write where two takes were joined.
_JOINS = ("bad boundary", "edge boundary", "boundary", "new segment/")
_FILLER = "bad_acq_skip"


def from_raw(raw: Any) -> Recording:
    """The EEG channels and the events of an MNE `Raw`."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise InputError(f"Expected a continuous MNE Raw, not {type(raw).__name__}.")
    file = raw.filenames[0] if raw.filenames else None
    source = raw_source(raw, Path(file).name if file else "recording", "MNE")
    add_annotations(source, annotations_of(raw))
    source.prefiltered = header_band(raw)
    recording = assemble(source, ReadOptions()).recording
    recording.events = sorted(own_events(source, ReadOptions()))
    return recording


@contextmanager
def guarded(name: str, format: str) -> Iterator[None]:
    """Keep a library quiet, and turn whatever it raises on a damaged file into advice."""
    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore")
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            cause = printable(" ".join(str(error).split())[:300]) or type(error).__name__
            raise InputError(
                f"Cannot read {name} as {format}: {cause.rstrip('.')}. Check that the file and "
                "any companion files are whole, or export it again."
            ) from None


def raw_source(
    raw: Any, name: str, format: str, unit: str = "V", gains: Sequence[float] | None = None
) -> Source:
    """The signals of a `Raw`, without its annotations.

    `unit` is the format's own, for channels whose header names none. `gains` are the factors by
    which MNE turned stored numbers into volts, where they may not follow from the units.
    """
    signals = _signals(raw, unit if gains is None else None)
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

    source = Source(name, format, float(raw.info["sfreq"]), int(raw.n_times), signals, read)
    subject = (raw.info["subject_info"] or {}).get("his_id")
    source.simulated = str(raw.info["description"] or subject).lower().startswith("simulated")
    if raw.info["meas_date"] is not None:
        source.clock_start = raw.info["meas_date"].timestamp() + raw.first_time
    return source


def annotations_of(raw: Any) -> list[tuple[float, float, str]]:
    """Each annotation's onset from the first sample, duration and text."""
    marks = raw.annotations
    return list(zip(marks.onset - raw.first_time, marks.duration, marks.description, strict=True))


def add_annotations(source: Source, annotations: list[tuple[float, float, str]]) -> None:
    """Take annotations as events, but for those that mark a break in recording."""
    for time, length, text in annotations:
        onset, duration = float(time), float(length) if 0 < length < np.inf else 0.0
        if not np.isfinite(onset):
            continue
        first, label = round(onset * source.sfreq), str(text)
        if label.lower() == _FILLER:
            source.blanks.append((first, first + round(duration * source.sfreq)))
        elif label.lower() not in _JOINS:
            source.events.append(Event(onset, duration, label))
        elif 0 < first < source.n_samples and (first, first + 1) not in source.blanks[-1:]:
            source.blanks.append((first, first + 1))
    if source.blanks:
        source.warn(
            f"The file marks {len(source.blanks)} breaks in recording. Samples there were "
            "set to NaN, so that no window spans a break."
        )


def header_band(raw: Any, lowest_hardware_cutoff: float = np.inf) -> str | None:
    """A sentence if the header's pass band is narrower than the rate allows."""
    low, high = raw.info["highpass"] or 0.0, raw.info["lowpass"] or np.inf
    # An amplifier's own anti-alias filter sits a little under half the rate.
    if low > 0 or high < min(0.4 * raw.info["sfreq"], lowest_hardware_cutoff):
        return f"The header says that the signal was filtered to {low:g}-{high:g} Hz."
    return None


def _signals(raw: Any, format_unit: str | None) -> list[Signal]:
    stated = getattr(raw, "_orig_units", None) or {}
    signals = []
    for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True):
        unit = (unit_named(stated.get(name, "")) or format_unit) if kind in _VOLTAGES else None
        if kind == "eeg" and name in raw.info["bads"]:
            kind = "marked bad"
        signals.append(Signal(name, _KINDS.get(kind, kind), unit))
    return signals
