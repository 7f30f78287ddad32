"""FIF, BrainVision, EEGLAB, EGI MFF and Neuroscan CNT, through MNE."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import mne
import numpy as np

from atp.core.errors import InputError
from atp.core.events.bad_spans import is_break
from atp.core.events.frames import annotation_events
from atp.core.extras import how_to_install
from atp.io.clocks.pauses import follow_takes
from atp.io.formats.mne_raw import annotations_of, brainvision_units, header_band, raw_source
from atp.io.read_errors import guarded
from atp.io.read_options import ReadOptions
from atp.io.source import RawData

_SEGMENT = re.compile(r"(?m)^Mk\d+=New Segment,[^,]*,(\d{1,15}),[^,]*,[^,]*,(\d{20})")
_EEGLAB_FILTER = re.compile(r"\b(\w*(?:eegfilt|iirfilt|basicfilter|pop_fir|clean_rawdata)\w*)\(")
# The history can share one MATLAB variable with the samples, and is not worth loading them for.
_HISTORY_BYTES = 100 * 2**20
_CNT_CHECKED_SAMPLES = 4000
_CNT_MIN_CORRELATION = 0.3
_CNT_LARGEST_VOLTS = 0.05


def read_fif(path: Path, options: ReadOptions) -> RawData:
    with guarded(path.name, "FIF"):
        raw = mne.io.read_raw_fif(path)
    source = _annotated(raw, path, "FIF", "V")
    source.prefiltered = header_band(raw)
    if later_parts([path]):
        source.warn(f"It is a later part of a split recording. Name {_first_part(path).name}.")
    return source


def later_parts(paths: list[Path]) -> dict[Path, Path]:
    """The FIF files that MNE reads on into from another, each with that first one."""
    found: dict[Path, Path] = {}
    for first in {_first_part(path) for path in paths if _first_part(path) != path}:
        with suppress(InputError), guarded(first.name, "FIF"):
            names = {Path(each).name for each in mne.io.read_raw_fif(first).filenames[1:]}
            found |= {first.with_name(name): first for name in names}
    return {path: found[path] for path in paths if path in found}


def _first_part(path: Path) -> Path:
    """`x_raw.fif` for `x_raw-1.fif`, and `x_split-01_eeg.fif` for `x_split-02_eeg.fif`."""
    if re.search(r"_split-\d+_.*\.fif", path.name):
        return path.with_name(re.sub(r"_split-\d+_", "_split-01_", path.name))
    return path.with_name(re.sub(r"-\d+(?=\.fif(\.gz)?$)", "", path.name))


def read_brainvision(path: Path, options: ReadOptions) -> RawData:
    """Takes any of the three files. The header's filters are the amplifier's, so are causal."""
    header = path if path.suffix.lower() == ".vhdr" else path.with_suffix(".vhdr")
    with guarded(header.name, "BrainVision"):
        raw = mne.io.read_raw_brainvision(header)
    source = _annotated(raw, header, "BrainVision", None)
    follow_takes(source, _dated_segments(header, source.sfreq))
    return source


def _dated_segments(header: Path, sfreq: float) -> list[tuple[float, float]]:
    """Where each take begins in the file, and on the clock. MNE keeps only the first date."""
    named = re.search(r"(?im)^MarkerFile=(.+)", header.read_text("utf-8", "replace"))
    paths = [header.parent / named[1].strip()] if named else []
    markers = next(filter(Path.is_file, [*paths, header.with_suffix(".vmrk")]), None)
    takes = []
    for position, date in _SEGMENT.findall(markers.read_text("latin-1") if markers else ""):
        with suppress(ValueError):
            began = datetime.strptime(date, "%Y%m%d%H%M%S%f").replace(tzinfo=UTC)
            takes.append(((int(position) - 1) / sfreq, began.timestamp()))
    return takes


def read_eeglab(path: Path, options: ReadOptions) -> RawData:
    path = path if path.suffix.lower() == ".set" else path.with_suffix(".set")
    with guarded(path.name, "EEGLAB"):
        raw = mne.io.read_raw_eeglab(path)
        used = _EEGLAB_FILTER.search(_eeglab_history(path))
        source = _annotated(raw, path, "EEGLAB", "uV")
        if any(is_break(event.label) for event in source.events):
            # A Raw clips each annotation to its own length, and a cut may be longer than the rest.
            source.events = [event for event in source.events if not is_break(event.label)]
            stored = annotation_events(mne.read_annotations(path))
            source.events += [event for event in stored if is_break(event.label)]
    if used:
        source.prefiltered = f"The EEGLAB history shows offline filtering with {used[1]}."
    return source


def read_mff(path: Path, options: ReadOptions) -> RawData:
    """EGI's MFF is a folder. MNE gives each event both as an annotation and on a channel."""
    if not (find_spec("mffpy") and find_spec("defusedxml")):
        raise InputError(f"{path.name} is EGI's MFF, which needs an extra. {how_to_install('egi')}")
    import_module("defusedxml.ElementTree")  # an older MNE uses it without importing it
    with guarded(path.name, "EGI MFF"):
        raw = mne.io.read_raw_egi(path, events_as_annotations=True)
    source = _annotated(raw, path, "EGI MFF", "uV")
    source.signals = [
        replace(signal, kind="event channel") if signal.kind == "trigger" else signal
        for signal in source.signals
    ]
    return source


def read_cnt(path: Path, options: ReadOptions) -> RawData:
    """The header does not say how wide a sample is, and the wrong width raises no error."""
    with path.open("rb") as file:
        if file.read(4) in (b"RIFF", b"RF64"):
            raise InputError(
                f"{path.name} is ANT Neuro's CNT, not Neuroscan's. Export it as BrainVision or EDF."
            )
    tried, failure = [], None
    for bits in (16, 32):
        try:
            with guarded(path.name, "Neuroscan CNT"):
                raw = mne.io.read_raw_cnt(path, data_format=f"int{bits}")
                tried.append((*_likeness_to_eeg(raw), bits, raw))
        except InputError as error:
            failure = error
    if failure and not tried:
        raise failure
    _, correlation, bits, raw = max(tried, key=lambda each: each[:2])
    source = _annotated(raw, path, "Neuroscan CNT", "uV")
    finding = f"Samples were read as {bits}-bit: neighbours correlate at {correlation:.2f}."
    if correlation < _CNT_MIN_CORRELATION:
        source.warn(f"{finding} That is low for EEG, so check the signal or export it as EDF.")
    else:
        source.notes.append(finding)
    return source


def _annotated(raw: Any, path: Path, format: str, unit: str | None) -> RawData:
    units = [unit] * len(raw.ch_names) if unit else brainvision_units(raw)
    source = raw_source(raw, path.name, format, units)
    source.events = annotations_of(raw)
    return source


def _eeglab_history(path: Path) -> str:
    from pymatreader import read_mat

    if path.stat().st_size > _HISTORY_BYTES:
        return ""
    content = read_mat(path, variable_names=["EEG", "history"])
    return str(content.get("EEG", content).get("history", ""))


def _likeness_to_eeg(raw: Any) -> tuple[bool, float]:
    """Whether the samples are of a possible size, and how well neighbours correlate."""
    samples = raw.get_data(stop=min(raw.n_times, _CNT_CHECKED_SAMPLES))
    samples = samples[np.ptp(samples, axis=1) > 0]
    if not len(samples):
        return False, 0.0
    samples -= samples.mean(axis=1, keepdims=True)
    correlations = np.sum(samples[:, 1:] * samples[:, :-1], axis=1) / np.sum(samples**2, axis=1)
    size = np.median(samples.std(axis=1))
    return bool(size < _CNT_LARGEST_VOLTS), float(np.median(correlations))
