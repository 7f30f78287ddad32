"""XDF through pyxdf: one EEG stream, and every marker stream placed on it by timestamp."""

import gzip
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from atp.core.errors import InputError
from atp.core.quoting import listed, quoted
from atp.core.recording import Event
from atp.io.formats.mne_raw import guarded
from atp.io.read_options import ReadOptions, unit_named
from atp.io.signals.stamped import stamped_source
from atp.io.source import Signal, Source

Stream = dict[str, Any]

_KINDS = {"eeg": "eeg", "exg": "", "": "", "trg": "trigger", "stim": "trigger", "marker": "trigger"}


def read_xdf(path: Path, options: ReadOptions) -> Source:
    with guarded(path.name, "XDF"), _complaints() as complaints:
        with path.open("rb") if path.suffix.lower() == ".xdf" else gzip.open(path) as file:
            # Dejittering would hide gaps, and must never touch markers.
            streams, _ = pyxdf.load_xdf(file, dejitter_timestamps=False)
        streams = [stream for stream in streams if len(stream["time_stamps"])]
        eeg = _eeg_stream(streams, path.name, options.xdf_stream)
        sfreq = options.sfreq or _rate(eeg)
        signals = _signals(eeg)
        markers = [stream for stream in streams if stream is not eeg and _holds_markers(stream)]
    columns = list(eeg["time_series"].T)
    source = stamped_source(path.name, "XDF", signals, columns, sfreq, eeg["time_stamps"])
    source.notes.append(f"The EEG is the stream {quoted(_field(eeg['info'], 'name'))}.")
    if complaints:
        source.warn("Part of the file is damaged or cut short, and was skipped.")
    for stream in markers:
        _add_markers(source, stream, eeg["time_stamps"][0])
    return source


@contextmanager
def _complaints() -> Iterator[list[logging.LogRecord]]:
    """pyxdf reports damage only by logging it."""
    errors: list[logging.LogRecord] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record)
        return False

    logger = logging.getLogger(pyxdf.load_xdf.__module__)
    logger.addFilter(keep)
    try:
        yield errors
    finally:
        logger.removeFilter(keep)


def _field(node: Any, name: str) -> Any:
    """The first child of that name in pyxdf's form of XML, or an empty string."""
    return ((node.get(name) if isinstance(node, dict) else None) or [""])[0] or ""


def _rate(stream: Stream) -> float:
    rate = float(_field(stream["info"], "nominal_srate") or 0)
    return rate if 0 < rate < np.inf else 0.0


def _is_text(stream: Stream) -> bool:
    return bool(_field(stream["info"], "channel_format") == "string")


def _holds_markers(stream: Stream) -> bool:
    kind = _field(stream["info"], "type").lower()
    if _is_text(stream) or any(word in kind for word in ("marker", "event", "trigger", "stim")):
        return True
    return not _rate(stream) and stream["time_series"].shape[1] == 1


def _eeg_stream(streams: list[Stream], file: str, wanted: str | None) -> Stream:
    numeric = [stream for stream in streams if not _is_text(stream)]
    field, value = ("name", wanted.casefold()) if wanted else ("type", "eeg")
    found = [each for each in numeric if _field(each["info"], field).casefold() == value]
    if len(found) == 1 or (found and wanted):
        return max(found, key=lambda stream: len(stream["time_stamps"]))
    problem = f"has {len(found) or 'no'} streams of EEG with samples"
    if wanted:
        problem = f"has no stream {wanted!r} with samples"
    names = listed([_field(stream["info"], "name") for stream in found or numeric])
    remedy = f"Choose one with --xdf-stream from: {names}" if names else "Record it again"
    raise InputError(f"{file} {problem}. {remedy}.")


def _signals(stream: Stream) -> list[Signal]:
    count = stream["time_series"].shape[1]
    described = _field(_field(stream["info"], "desc"), "channels")
    channels = described.get("channel", []) if isinstance(described, dict) else []
    signals = []
    for index, channel in enumerate(channels if len(channels) == count else [None] * count):
        kind = _field(channel, "type").strip().lower()
        name = _field(channel, "label") or _field(channel, "name") or f"Ch{index + 1}"
        signals.append(Signal(name, _KINDS.get(kind, kind), unit_named(_field(channel, "unit"))))
    return signals


def _add_markers(source: Source, stream: Stream, first_stamp: float) -> None:
    name, stamps = quoted(_field(stream["info"], "name")), stream["time_stamps"]
    onsets = source.from_clock(stamps) if source.from_clock else stamps - first_stamp
    duration = (source.n_samples + sum(gap.missing for gap in source.gaps)) / source.sfreq
    if not np.any((onsets > -duration - 60) & (onsets < 2 * duration + 60)):
        source.warn(
            f"The markers of {name} are on another clock, {onsets[0]:.6g} s from the EEG's. "
            "Shift them with --event-offset."
        )
    previous = None
    for onset, sample in zip(onsets, stream["time_series"], strict=True):
        if _is_text(stream):
            label = " ".join(filter(None, sample))
        else:
            label = f"{sample[0]:.12g}"
            # A stream of codes at a steady rate repeats each code, and rests at 0.
            if _rate(stream) and (label == previous or label == "0"):
                label, previous = "", label
            else:
                previous = label
        if label and np.isfinite(onset):
            source.events.append(Event(float(onset), 0.0, label))
    source.notes.append(f"The markers of {name} were placed by their timestamps.")
