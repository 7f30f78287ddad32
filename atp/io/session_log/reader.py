"""Reads a session log as far as it is whole: as its records, or as a recording."""

import json
import math
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from atp.core import limits
from atp.core.errors import InputError, notice
from atp.core.events.pairing import events_of
from atp.core.extras import how_to_upgrade
from atp.io.read_options import ReadOptions
from atp.io.session_log.calls import Block, Call, Lost, Marker, Open, Push, grid_block
from atp.io.session_log.format import MAGIC, SAMPLE_TYPES, VERSION
from atp.io.session_log.named_markers import renamed
from atp.io.source import Gap, Signal, Source

_LONGEST_SECONDS = 30 * 86400
_MALFORMED = (ValueError, LookupError, TypeError, ArithmeticError, RecursionError)

LogRecord = dict[str, Any]


class SessionLog:
    """While `entries` runs, `record` is the one just given and `offset` is where its bytes are."""

    def __init__(self, path: Path) -> None:
        self.path, self.offset, self.is_whole = path, 0, False
        self.record: LogRecord = {}
        with path.open("rb") as file:
            magic, version = file.readline(len(MAGIC)), file.readline(10).strip()
            if magic == MAGIC and version.isdigit() and int(version) > VERSION:
                raise InputError(
                    f"{path.name} has format version {int(version)}, which is newer than this ATP "
                    f"reads ({VERSION}). {how_to_upgrade()}"
                )
            try:
                self.header = self._next(file)[0]
                self.version = int(version)
                _need(magic == MAGIC and self.version >= 1)
                _need(self.header["record"] == "header" and type(self.header["options"]) is dict)
            except _MALFORMED:
                raise InputError(
                    f"{path.name} is damaged at its very beginning. Use another copy."
                ) from None
            self._first = file.tell()

    def entries(self) -> Iterator[Call | LogRecord]:
        """Each call, and each record of an output, in the order in which they happened."""
        self._inputs: dict[str, Open] = {}
        self._positions: dict[str, int] = {}
        self._time = 0.0
        with self.path.open("rb") as file:
            file.seek(self._first)
            while True:
                try:
                    self.record, payload = self._next(file)
                    self.is_whole = self.record["record"] == "end"
                    entry = self._entry(self.record, payload)
                except _MALFORMED:
                    notice(
                        f"{self.path.name} is {'damaged' if file.read(1) else 'cut short'} after "
                        f"{self._time:.1f} s, and was read up to there."
                    )
                    return
                if self.is_whole:
                    return
                if entry is not None:
                    yield entry

    def _next(self, file: BinaryIO) -> tuple[LogRecord, bytes]:
        line = file.readline(limits.MAX_LINE_CHARACTERS)
        record = json.loads(line[9:])
        _need(type(record) is dict)
        self.offset = file.tell()
        size = _number(record.get("bytes", 0), 0, limits.MAX_UNPACKED_BYTES, int)
        payload = file.read(size)
        _need(len(payload) == size and int(line[:9], 16) == zlib.crc32(line[9:] + payload))
        return record, payload

    def _entry(self, record: LogRecord, payload: bytes) -> Call | LogRecord | None:
        """Kinds of record that this version does not know are passed over."""
        kind = record["record"]
        if kind == "samples":
            return Push(record["name"], self._block(record, payload))
        if kind == "marker":
            _need(type(record["text"]) is str)
            return Marker(float(_number(record["time"], -1e9, 1e9)), record["text"])
        if kind == "lost":
            return Lost(self._inputs[record["name"]].name)
        if kind == "open":
            name, channels, eeg = record["name"], record["channels"], bool(record["eeg"])
            _need(type(channels) is list and all(type(each) is str for each in [name, *channels]))
            _need(channels and name not in self._inputs)
            rates = (limits.MIN_SFREQ, limits.MAX_SFREQ) if eeg else (0, math.inf)
            self._inputs[name] = Open(name, channels, float(_number(record["sfreq"], *rates)), eeg)
            return self._inputs[name]
        return record if kind == "output" else None

    def _block(self, record: LogRecord, payload: bytes) -> Block:
        name, channels, sfreq, eeg = self._inputs[record["name"]]
        count = _number(record["count"], 1, len(payload), int)
        samples = np.frombuffer(payload, SAMPLE_TYPES[record["type"]], len(channels) * count)
        _need(len(payload) == samples.nbytes + 8 * count * (not eeg))
        with np.errstate(invalid="ignore"):
            values = samples.astype(np.float64).reshape(-1, count)
        if eeg:
            missing = _number(record["missing"], 0, _LONGEST_SECONDS * sfreq, int)
            position = self._positions.get(name, 0) + missing
            self._positions[name] = position + count
            block = grid_block(values, position, missing, sfreq)
        else:
            block = Block(values, np.frombuffer(payload, "<f8", count, samples.nbytes).copy())
        _need(((block.times >= 0) & (block.times < _LONGEST_SECONDS)).all())
        self._time = float(block.times[-1])
        return block


def _need(condition: Any) -> None:
    if not condition:
        raise ValueError("malformed record")


def _number(value: Any, low: float, high: float, kind: type = float) -> Any:
    _need(type(value) in (int, kind) and low <= value <= high)
    return value


def read_session(path: Path, options: ReadOptions) -> Source:
    """The samples stay on disk until they are asked for."""
    log, eeg = SessionLog(path), None
    settings = log.header["options"]
    starts, places, gaps, markers = [0], [], [], []
    for entry in log.entries():
        if isinstance(entry, Open) and entry.eeg and eeg is None:
            eeg = entry
        elif isinstance(entry, Marker):
            if text := renamed(entry.text, settings):
                markers.append((max(entry.time, 0.0), text))
        elif isinstance(entry, Push) and eeg and entry.name == eeg.name:
            if log.record["missing"]:
                gaps.append(Gap(starts[-1], log.record["missing"]))
            starts.append(starts[-1] + len(entry.block.times))
            places.append((log.offset, SAMPLE_TYPES[log.record["type"]]))
    if eeg is None or not places:
        raise InputError(f"{path.name} is a session without EEG. Replay it with `atp predict`.")
    edges, n_channels = np.array(starts), len(eeg.channels)

    def read(rows: Sequence[int], start: int, stop: int) -> np.ndarray:
        first, last = int(edges.searchsorted(start, "right")) - 1, int(edges.searchsorted(stop))
        parts = [np.empty((len(rows), 0))]
        with path.open("rb") as file, np.errstate(invalid="ignore"):
            for index in range(first, min(last, len(places))):
                (offset, kind), count = places[index], edges[index + 1] - edges[index]
                file.seek(offset)
                stored = file.read(n_channels * count * np.dtype(kind).itemsize)
                parts.append(np.frombuffer(stored, kind).reshape(n_channels, -1)[list(rows)])
            return np.hstack(parts)[:, start - edges[first] : stop - edges[first]]

    signals = [Signal(name, "eeg", "uV") for name in eeg.channels]
    duration = (starts[-1] + sum(gap.missing for gap in gaps)) / eeg.sfreq
    label = settings.get("label")
    is_one_name = isinstance(label, str) and label and not set(label) & set("*,")
    events = events_of(markers, duration, str(label) if is_one_name else "map")
    return Source(path.name, "ATP session", eeg.sfreq, starts[-1], signals, read, events, gaps)
