"""A live session's log, and reading it. docs/saved-files.md describes its format.

After the lines `ATP session` and the version come records. Each is a line with a checksum and a
JSON object, then as many raw bytes as the object's `bytes` says. The checksum is the CRC-32, in
hexadecimal, of the rest of the line and those bytes.
"""

import json
import math
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from atp.core import limits
from atp.core.errors import InputError
from atp.core.events.bad_spans import UNTRACKED, is_event
from atp.core.events.event import Event
from atp.core.events.labels import is_named
from atp.core.events.pairing import HAZARD, events_of, loose_edge, parse_marker
from atp.core.extras import how_to_upgrade
from atp.core.spans import TARGETS
from atp.io.logged_warnings import LoggedWarnings
from atp.io.read_options import ReadOptions
from atp.io.source import Gap, RawChannel, RawData

RunnerOutput = Any


class SampleBlock(NamedTuple):
    """(channels, samples) as float64, each sample's time, and the seconds lost just before.

    Only an `eeg` input has gaps. If it begins after another input, its first block has one, so a
    monitor that is given `push(samples, gap)` counts in session time.
    """

    samples: np.ndarray
    times: np.ndarray
    gap: float = 0.0


class Open(NamedTuple):
    name: str
    channels: list[str]
    sfreq: float
    eeg: bool


class Push(NamedTuple):
    name: str
    block: SampleBlock


class Marker(NamedTuple):
    time: float
    text: str


class Lost(NamedTuple):
    name: str


Call = Open | Push | Marker | Lost
# The markers that bound a stretch in which events may have gone unmarked.
EVENTS_UNKNOWN, EVENTS_KNOWN = "events unknown", "events known"


def grid_block(samples: np.ndarray, position: int, missing: int, sfreq: float) -> SampleBlock:
    """Live and replayed blocks are both made here, so that they are alike to the last bit."""
    times = (position + np.arange(samples.shape[1])) / sfreq
    return SampleBlock(np.ascontiguousarray(samples, dtype=np.float64), times, missing / sfreq)


MAGIC, VERSION = b"ATP session\n", 3
FORMAT = "ATP session"
SAMPLE_TYPES = {"float32": "<f4", "float64": "<f8"}


def encode(fields: dict[str, Any], payload: bytes = b"") -> bytes:
    fields = {**fields, "bytes": len(payload)} if payload else fields
    body = json.dumps(fields, separators=(",", ":")).encode() + b"\n" + payload
    return b"%08x %s" % (zlib.crc32(body), body)


def output_record(output: RunnerOutput) -> dict[str, Any]:
    values = {name: _plain(value) for name, value in output._asdict().items()}
    return {"record": "output", "name": type(output).__name__, "values": values}


def _plain(value: Any) -> Any:
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def is_session(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def renamed(text: str, options: Mapping[str, Any]) -> str:
    """The edge that a marker stands for, or else the text itself.

    A trigger code that is held comes as `11 start` and `11 end`. The second gives no text at all.
    """
    named = {kind: str(options[key]) for kind in TARGETS if (key := f"{kind}_marker") in options}
    label, edge = parse_marker(text)
    for kind, name in named.items():
        if is_named(text, name):
            return kind
    for kind, name in named.items():
        if edge and label and is_named(label, name):
            # With no other marker named, the held code's own end is the episode's.
            return kind if edge == "start" else "end" if list(named) == ["start"] else ""
    return _as_labelled(text, options.get("label"))


def _as_labelled(text: str, label: Any) -> str:
    """`map enter` is `map start` where the label is `map`, as it is in a file."""
    names = ",".join(map(str, label)) if isinstance(label, list) else str(label or "*")
    if (said := loose_edge(text)) and not is_named(text, names) and is_named(said[0], names):
        return " ".join(said)
    return text


def events_and_unknown(
    markers: Iterable[tuple[float, str]], duration: float, unnamed: str
) -> tuple[list[Event], list[Event]]:
    """The events that markers tell of, and the stretches in which events are unknown.

    As for a predictor, a mark ends such a stretch too. An episode that is under way when the
    stretch begins is taken to end with it.
    """
    told: list[tuple[float, str]] = []
    unknown: list[Event] = []
    begun: dict[str, str] = {}
    lasting: set[str] = set()
    since = None
    for time, text in sorted(markers, key=lambda marker: marker[0]):
        label, edge = parse_marker(text)
        key = (label or unnamed).casefold()
        is_edge = bool(edge) and key != HAZARD and is_event(key)
        if since is not None and (text == EVENTS_KNOWN or is_edge or is_named(text, unnamed)):
            unknown.append(Event(since, min(time, duration) - since, UNTRACKED))
            told += [(time, begun.pop(each)) for each in sorted(lasting & begun.keys())]
            since = None
        if text == EVENTS_UNKNOWN:
            since = time if since is None else since
        elif text != EVENTS_KNOWN:
            told.append((time, text))
        if is_edge and edge == "start":
            begun[key] = f"{label} end".strip()
        elif is_edge:
            begun.pop(key, None)
            lasting.add(key)
    if since is not None:
        unknown.append(Event(since, duration - since, UNTRACKED))
    return events_of(told, duration, unnamed), [each for each in unknown if each.duration > 0]


_LONGEST_SECONDS = 30 * 86400
_MALFORMED = (ValueError, LookupError, TypeError, ArithmeticError, RecursionError)

LogRecord = dict[str, Any]


class SessionLog:
    """While `entries` runs, `record` is the one just given and `offset` is where its bytes are.

    After it, `damage` says why it stopped short, if it did.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.offset, self.is_whole = path, 0, False
        self.record: LogRecord = {}
        self.damage = ""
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
                place = file.tell()
                try:
                    self.record, payload = self._next(file)
                    self.is_whole = self.record["record"] == "end"
                    entry = self._entry(self.record, payload)
                except _MALFORMED:
                    unread = 1 - place / self.path.stat().st_size
                    self.damage = (
                        f"The log is {'damaged' if file.read(1) else 'cut short'} after "
                        f"{self._time:.1f} s, and was read up to there."
                    ) + f" The last {unread:.0%} of the file is lost." * (unread >= 0.01)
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
        """Kinds of record that this version does not know are skipped."""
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

    def _block(self, record: LogRecord, payload: bytes) -> SampleBlock:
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
            block = SampleBlock(values, np.frombuffer(payload, "<f8", count, samples.nbytes).copy())
        _need(((block.times >= 0) & (block.times < _LONGEST_SECONDS)).all())
        self._time = float(block.times[-1])
        return block


def _need(condition: Any) -> None:
    if not condition:
        raise ValueError("malformed record")


def _number(value: Any, low: float, high: float, kind: type = float) -> Any:
    _need(type(value) in (int, kind) and low <= value <= high)
    return value


def read_session(path: Path, options: ReadOptions) -> RawData:
    """The samples stay on disk until they are asked for."""
    log, eeg = SessionLog(path), None
    settings = log.header["options"]
    starts, places, gaps, markers = [0], [], [], []
    warned = LoggedWarnings(path.name, log.header)
    for entry in log.entries():
        if isinstance(entry, dict):
            warned.add(entry)
        elif isinstance(entry, Open) and entry.eeg and eeg is None:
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
        remedy = log.damage or "Replay it with `atp predict`."
        raise InputError(f"{path.name} is a session without EEG. {remedy}")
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

    signals = [RawChannel(name, "eeg", "uV") for name in eeg.channels]
    duration = (starts[-1] + sum(gap.missing for gap in gaps)) / eeg.sfreq
    label = settings.get("label")
    is_one_name = isinstance(label, str) and label and not set(label) & set("*,")
    events, unknown = events_and_unknown(markers, duration, str(label) if is_one_name else "map")
    source = RawData(
        path.name, FORMAT, eeg.sfreq, starts[-1], signals, read, events + unknown, gaps
    )
    if log.damage:
        source.warn(log.damage)
    if unknown:
        source.warn(
            f"Events are unknown for {sum(each.duration for each in unknown):.4g} s, first at "
            f"{unknown[0].onset:.1f} s, as when markers are lost or a glance has no look back. "
            f"Unless --events gives them, that signal is left out as {UNTRACKED}."
        )
    source.warning_log, source.simulated = warned.warning_log(), warned.is_simulated
    return source


# The kinds that ATP's own runners gave under version 1. If such a log has none, there were none.
_VERSION_1_OUTPUTS = {
    *("Decision", "Advice", "LapseStep", "NextTrial", "Response"),
    *("Drowsiness", "Reaction", "Caution", "MicrosleepStep", "Nod"),
}
_OLD_OUTPUTS = {1: _VERSION_1_OUTPUTS, 2: _VERSION_1_OUTPUTS | {"LostChannels"}}


def are_as_logged(
    outputs: Sequence[RunnerOutput], logged: Sequence[LogRecord], log: SessionLog
) -> bool:
    """Whether a replay gave the logged outputs, apart from their wording, which may change.

    An older log is held only to the kinds of output, and the fields, that it could hold.
    """
    records = [output_record(output) for output in outputs]
    if log.version < VERSION:
        kinds = _OLD_OUTPUTS[log.version] | {str(each.get("name")) for each in logged}
        records = [each for each in records if each["name"] in kinds]
        for record, old in zip(records, logged, strict=False):
            if fields := isinstance(old.get("values"), dict) and old["values"]:
                record["values"] = {k: v for k, v in record["values"].items() if k in fields}
    # A log that was cut short may lack the outputs of its last call.
    records = records if log.is_whole else records[: len(logged)]
    return list(map(_without_wording, records)) == list(map(_without_wording, logged))


def _without_wording(record: LogRecord) -> LogRecord:
    values = record.get("values")
    # An output with no kind may have only its text to tell it by.
    is_worded = isinstance(values, dict) and "kind" in values
    return {**record, "values": {**record["values"], "text": ""}} if is_worded else record
