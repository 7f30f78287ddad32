"""Reads a session log, as far as it is whole."""

import json
import math
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from atp.core import limits
from atp.core.errors import InputError, notice
from atp.core.extras import how_to_upgrade
from atp.io.session_log.calls import Block, Call, Lost, Marker, Open, Push, grid_block
from atp.io.session_log.format import MAGIC, SAMPLE_TYPES, VERSION

_LONGEST_SECONDS = 30 * 86400
_MALFORMED = (ValueError, LookupError, TypeError, ArithmeticError, RecursionError)

Record = dict[str, Any]


class SessionLog:
    """While `entries` runs, `record` is the one just given and `offset` is where its bytes are."""

    def __init__(self, path: Path) -> None:
        self.path, self.offset, self.is_whole = path, 0, False
        self.record: Record = {}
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

    def entries(self) -> Iterator[Call | Record]:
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

    def _next(self, file: BinaryIO) -> tuple[Record, bytes]:
        line = file.readline(limits.MAX_LINE_CHARACTERS)
        record = json.loads(line[9:])
        _need(type(record) is dict)
        self.offset = file.tell()
        size = _number(record.get("bytes", 0), 0, limits.MAX_UNPACKED_BYTES, int)
        payload = file.read(size)
        _need(len(payload) == size and int(line[:9], 16) == zlib.crc32(line[9:] + payload))
        return record, payload

    def _entry(self, record: Record, payload: bytes) -> Call | Record | None:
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

    def _block(self, record: Record, payload: bytes) -> Block:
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
