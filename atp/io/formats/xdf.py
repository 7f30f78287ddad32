"""XDF through pyxdf: one EEG stream, and every marker stream placed on it by timestamp."""

import gzip
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from atp.core.errors import InputError, listed, quoted
from atp.core.recording import Event
from atp.io.channels import kind_named
from atp.io.clocks.pauses import undo_resets
from atp.io.formats.sample_checks import without_extras
from atp.io.formats.signal_files import TimedSignals
from atp.io.markers import MarkerReader, is_marker_stream
from atp.io.read_errors import guarded
from atp.io.read_options import ReadOptions, unit_named
from atp.io.source import RawChannel, RawData
from atp.io.timing import stamped_source, warn_of_other_rate

XdfStream = dict[str, Any]

_SPARSE_STEPS = 5


def read_xdf(path: Path, options: ReadOptions) -> RawData:
    with guarded(path.name, "XDF"), _logged_errors() as complaints:
        streams = _streams(path)
        eeg = _eeg_stream(streams, path.name, options.xdf_stream)
        sfreq = options.sfreq or _rate(eeg)
        signals = _signals(eeg)
        markers = [stream for stream in streams if stream["info"] is not eeg["info"]]
        markers = list(filter(_holds_markers, markers))
    columns = list(eeg["time_series"].T)
    source = stamped_source(path.name, "XDF", signals, columns, sfreq, eeg["time_stamps"])
    source.signals, extras = without_extras(signals, columns, path.name, options)
    if extras:
        source.warn(extras)
    source.notes.append(f"The EEG is the stream {quoted(_field(eeg['info'], 'name'))}.")
    warn_of_other_rate(source, _rate(eeg))
    if complaints:
        source.warn("Part of the file is damaged or cut short, and was skipped.")
    for stream in markers:
        _add_markers(source, stream, eeg["time_stamps"][0])
    # A stream that was recorded twice tells of each event twice.
    source.events = list(dict.fromkeys(source.events))
    return source


def _streams(path: Path) -> list[XdfStream]:
    with path.open("rb") if path.suffix.lower() == ".xdf" else gzip.open(path) as file:
        # Dejittering would hide gaps, and must never touch markers.
        streams, _ = pyxdf.load_xdf(file, dejitter_timestamps=False)
    return [stream for stream in streams if len(stream["time_stamps"])]


def other_streams(path: Path) -> list[TimedSignals]:
    """The streams of numbers whose type is not EEG, on the file's clock."""
    with guarded(path.name, "XDF"), _logged_errors():
        return [
            TimedSignals(
                [signal.name for signal in _signals(each)],
                each["time_stamps"],
                each["time_series"].T.astype(np.float64),
            )
            for each in _streams(path)
            if not (_is_text(each) or _field(each["info"], "type").casefold() == "eeg")
        ]


@contextmanager
def _logged_errors() -> Iterator[list[logging.LogRecord]]:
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


def _rate(stream: XdfStream) -> float:
    rate = float(_field(stream["info"], "nominal_srate") or 0)
    return rate if 0 < rate < np.inf else 0.0


def _is_text(stream: XdfStream) -> bool:
    return bool(_field(stream["info"], "channel_format") == "string")


def _holds_markers(stream: XdfStream) -> bool:
    name, kind = (_field(stream["info"], each) for each in ("name", "type"))
    channels, stamps = [signal.name for signal in _signals(stream)], stream["time_stamps"]
    if is_marker_stream(name, kind, _rate(stream), channels, _is_text(stream)):
        return True
    # A file shows what a description cannot: codes that come far more seldom than their rate.
    is_sparse = len(stamps) < 2 or np.median(np.diff(stamps)) * _rate(stream) > _SPARSE_STEPS
    codes = stream["time_series"]
    return len(channels) == 1 and bool(is_sparse) and bool(np.all(codes == codes.round()))


def _eeg_stream(streams: list[XdfStream], file: str, wanted: str | None) -> XdfStream:
    numeric = [stream for stream in streams if not _is_text(stream)]
    found = [each for each in numeric if not wanted or wanted.casefold() in _names(each)]
    typed = [each for each in found if _field(each["info"], "type").casefold() == "eeg"]
    # Of streams that share a name, only the type tells which is the EEG.
    found = typed if typed or not wanted else found
    found = [each for each in found if not _holds_markers(each)] or found
    if len(found) == 1:
        return found[0]
    if takes := _as_takes(found):
        return takes
    problem = f"has {len(found) or 'no'} streams of EEG with samples"
    if wanted:
        problem = f"has {len(found) or 'no'} streams {wanted!r} with samples"
    choices = [_field(stream["info"], "name") for stream in found or numeric]
    if len(set(choices)) < len(choices):
        choices = [
            f"{stream['info']['stream_id']} ({name}, {_field(stream['info'], 'type')})"
            for name, stream in zip(choices, found or numeric, strict=True)
        ]
    remedy = f"Choose one with --xdf-stream from: {listed(choices)}"
    raise InputError(f"{file} {problem}. {remedy if choices else 'Record it again'}.")


def _names(stream: XdfStream) -> list[str]:
    """What --xdf-stream may call a stream: its name, its source or its number in the file."""
    names = [_field(stream["info"], field).casefold() for field in ("name", "source_id")]
    return [*names, str(stream["info"]["stream_id"])]


def _as_takes(streams: list[XdfStream]) -> XdfStream | None:
    """One stream from several that follow each other, as a sender that was restarted leaves."""
    streams = sorted(streams, key=lambda stream: stream["time_stamps"][0])
    if not streams or not all(
        (_names(one)[0], _rate(one), _signals(one)) == (_names(two)[0], _rate(two), _signals(two))
        and one["time_stamps"][-1] < two["time_stamps"][0]
        for one, two in pairwise(streams)
    ):
        return None
    parts = ("time_stamps", "time_series")
    joined = {part: np.concatenate([stream[part] for stream in streams]) for part in parts}
    return {**streams[0], **joined}


def _signals(stream: XdfStream) -> list[RawChannel]:
    count = len(stream["time_series"][0])
    described = _field(_field(stream["info"], "desc"), "channels")
    channels = described.get("channel", []) if isinstance(described, dict) else []
    signals = []
    for index, channel in enumerate(channels if len(channels) == count else [None] * count):
        kind = kind_named(_field(channel, "type"))
        name = _field(channel, "label") or _field(channel, "name") or f"Ch{index + 1}"
        signals.append(RawChannel(name, kind, unit_named(_field(channel, "unit"))))
    return signals


def _add_markers(source: RawData, stream: XdfStream, first_stamp: float) -> None:
    name, channels = quoted(_field(stream["info"], "name")), [s.name for s in _signals(stream)]
    reader = MarkerReader(_field(stream["info"], "type"), _rate(stream), channels, 1 / source.sfreq)
    markers = reader.feed(stream["time_series"], stream["time_stamps"])
    if not markers:
        return
    stamps = undo_resets(np.array([stamp for stamp, _ in markers]), source)
    if doubtful := int(np.isnan(stamps).sum() * bool(source.set_backs)):
        source.warn(
            f"{doubtful:,} markers of {name} have a time that occurs twice, because the "
            "clock was set back. Their order does not tell which is meant, so they were left out."
        )
    onsets = source.from_clock(stamps) if source.from_clock else stamps - first_stamp
    if not doubtful and not np.any(
        (onsets > -source.duration - 60) & (onsets < 2 * source.duration + 60)
    ):
        source.warn(
            f"The markers of {name} are on another clock, {onsets[0]:.6g} s from the EEG's. "
            "Shift them with --event-offset."
        )
    source.events += [
        Event(float(onset), 0.0, text)
        for onset, (_, text) in zip(onsets, markers, strict=True)
        if np.isfinite(onset)
    ]
    source.notes.append(f"The markers of {name} were placed by their timestamps.")
