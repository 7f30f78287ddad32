"""Tables with one row a sample: delimited text, headsets' exports and Parquet."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, count, islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from atp.core.errors import InputError, quoted
from atp.io.formats.sample_checks import is_blank
from atp.io.formats.sample_columns import RESTING_WORDS, SampleColumns, column_score
from atp.io.formats.sample_layouts import (
    layout_of,
    listed_names,
    sensor_column,
    tag_column,
    untagged,
)
from atp.io.read_options import ReadOptions
from atp.io.source import RawData
from atp.io.tables.blocks import open_parquet
from atp.io.tables.cells import (
    decimal_mark,
    is_missing,
    looks_like_time,
    number,
    time_unit_named,
    time_value,
)
from atp.io.tables.rows import TextRow, split_rows
from atp.io.tables.text import open_text
from atp.io.timing import is_steady, warn_of_other_rate

_SNIFFED_ROWS = 300
_BLOCK_CELLS = 400_000
_SNIFFED_COLUMNS = 40
_FLAG_WORDS = {"true": 1.0, "yes": 1.0, "valid": 1.0, "false": 0.0, "no": 0.0, "invalid": 0.0}


def read_sample_table(path: Path, options: ReadOptions) -> RawData:
    with open_text(path, options.encoding) as file:
        separator, rows = split_rows(file, path.name, column_score, options.decimal)
        beginning = list(islice(rows, _SNIFFED_ROWS))
        if (tag := tag_column(beginning)) is not None:
            rows = untagged(beginning, chain(beginning, rows), tag, path.name)
            beginning = list(islice(rows, _SNIFFED_ROWS))
        preamble, header, body, decimal = table_head(beginning, separator, path.name, options)
        if header:
            names = [name or f"Unnamed {at + 1}" for at, name in enumerate(header.cells)]
            names[0] = names[0].lstrip("#% ")
            layout = "OpenBCI" if "openbci" in preamble.lower() else layout_of(names).name
        else:
            names, layout = unnamed_columns(preamble, body[:50], decimal)
        late = layout_of(names).late_column
        while late and names[-1].startswith("Unnamed"):
            names.pop()
        columns = SampleColumns(names, path.name, options, late, sensor_column(body))
        converter = _Converter(columns, decimal, header, body)
        values = converter.convert(chain(body, rows))
    rate = stated_rate(preamble)
    source = columns.source(layout, values, converter.words(), rate, converter.others())
    warn_of_other_rate(source, rate)
    if rate and not options.sfreq:
        source.notes.append(f"The rate of {rate:g} Hz is from the header.")
    if not header and layout == "table":
        source.warn("There is no header, so channels were numbered. Choose some with --channels.")
    if converter.cut_short:
        source.warn("The last row is incomplete, and was left out.")
    return source


def table_head(
    rows: list[TextRow],
    separator: str,
    file: str,
    options: ReadOptions,
    width: int = _SNIFFED_COLUMNS,
) -> tuple[str, TextRow | None, list[TextRow], str]:
    """The preamble, the header, the samples, and the decimal mark of `width` columns."""
    first = first_sample(rows, file)
    above, body = rows[:first], rows[first:]
    preamble = "\n".join(separator.join(row.cells)[:2000] for row in above)
    cells = ((row.line, cell) for row in body[:100] for cell in row.cells[:width])
    decimal = options.decimal or decimal_mark(cells, separator, file)
    names = listed_names(preamble)
    header = TextRow(0, names) if column_score(names) > 1 else header_above(above, body[0])
    return preamble, header, body, decimal


def first_sample(rows: list[TextRow], file: str) -> int:
    """The first row of mostly numbers that is about as wide as the rest."""
    numeric = [at for at, row in enumerate(rows) if not row.is_comment and is_numeric(row)]
    if not numeric:
        raise InputError(
            f"{file} has no rows of numbers. A table of EEG needs one row a sample and one "
            "column a channel. If this is an event table, give it with --events."
        )
    if numeric[1:] and _numbers_columns(rows[numeric[0]]):
        return numeric[1]
    usual = Counter(sum(map(bool, rows[at].cells)) for at in numeric).most_common(1)[0][0]
    named = [at for at, row in enumerate(rows[:50]) if column_score(row.cells) > 1]
    # Lines about the recording can name channels too, but no sample comes before the header.
    begins = [
        at for at in numeric if named and at > named[0] and looks_like_time(rows[at].cells[0])
    ]
    named = [at for at in named if begins and at < begins[0]][-1:] or named
    later = [at for at in numeric if not named or at > named[0]] or numeric
    if named and later[0] > named[0]:
        return later[0]
    return next((at for at in later if sum(map(bool, rows[at].cells)) > usual * 0.7), later[0])


def _numbers_columns(row: TextRow) -> bool:
    """Whether the row is a header of 0, 1, 2... or 1, 2, 3..., as unnamed arrays are given."""
    cells = list(filter(None, row.cells))
    runs = ([str(first + at) for at in range(len(cells))] for first in (0, 1))
    return len(cells) > 2 and cells in runs


def is_numeric(row: TextRow) -> bool:
    cells = [cell for cell in row.cells[:_SNIFFED_COLUMNS] if not is_missing(cell)]
    return 2 * sum(map(looks_like_time, cells)) >= max(1, len(cells)) and not any(
        cell.lower().startswith(("time", "sampl")) for cell in cells[:1]
    )


def header_above(above: list[TextRow], sample: TextRow) -> TextRow | None:
    """The row of names, which need not be the last: one of units may follow it."""
    width = max(at + 1 for at, cell in enumerate(sample.cells) if cell)
    wide = [
        row
        for row in above
        if column_score(row.cells) > 1
        or (len(row.cells) >= width and sum(map(bool, row.cells)) >= max(1, width - 1))
    ]

    def likeness(row: TextRow) -> tuple[bool, bool, int, bool]:
        """A remark such as `# Channels =,ch_1,ch_2` can name more electrodes than the header."""
        is_remark = row.is_comment or row.cells[0].endswith(("=", ":"))
        score = min(column_score(row.cells), 2)
        is_units = any(time_unit_named(cell.strip("()[]")) for cell in row.cells)
        return (
            score > 0 and not is_remark,
            len(row.cells) >= width and score > 1,
            score,
            not is_units,
        )

    return max(reversed(wide), key=likeness, default=None)


class _Converter:
    """Turns rows of text into columns of numbers, a block at a time."""

    def __init__(
        self, columns: SampleColumns, decimal: str, header: TextRow | None, beginning: list[TextRow]
    ) -> None:
        self.columns, self.decimal = columns, decimal
        self.header = header.cells if header else None
        self.codes: dict[int, dict[str, int]] = {column: {} for column in columns.worded}
        self._others: list[np.ndarray] = []
        # A column with no number near its top is text, and cannot be EEG.
        self.strict = {
            column
            for column in columns.eeg
            if any(number(row.cell(column), decimal) is not None for row in beginning)
        }
        self._theirs: set[int] = set()
        self.cut_short = False

    def convert(self, rows: Iterator[TextRow]) -> dict[int, np.ndarray]:
        width = len(self.columns.signals)
        parts: dict[int, list[np.ndarray]] = {column: [] for column in self.columns.needed}
        rows = self._samples(rows, width)
        while block := list(islice(rows, max(1, _BLOCK_CELLS // width))):
            cells = list(zip_longest(*(row.cells for row in block), fillvalue=""))
            for column, found in parts.items():
                texts = cells[column] if column < len(cells) else [""] * len(block)
                found.append(self._column(column, texts, block))
            eeg = [parts[column][-1] for column in self.columns.eeg]
            self._others.append(self._of_other_sensors(cells, eeg))
        return {
            column: np.concatenate(parts.pop(column) or [np.empty(0)]) for column in list(parts)
        }

    def others(self) -> np.ndarray:
        return np.concatenate(self._others or [np.empty(0, dtype=bool)])

    def _of_other_sensors(self, cells: list[tuple[str, ...]], eeg: list[np.ndarray]) -> np.ndarray:
        """Rows without EEG that fill a column which the EEG's own rows leave empty."""
        others = np.zeros(len(cells[0]), dtype=bool)
        if not eeg or not (blank := is_blank(eeg)).any():
            return others
        for at in set(range(len(cells))) - {*self.columns.eeg, self.columns.time}:
            filled = np.array([not is_missing(cell) for cell in cells[at]])
            if not blank.all() and filled[~blank].mean() < 0.5:
                self._theirs.add(at)
            others |= blank & filled & (at in self._theirs and at not in self.columns.coded)
        return others

    def words(self) -> dict[int, Sequence[str]]:
        return {column: list(codes) for column, codes in self.codes.items()}

    def _samples(self, rows: Iterator[TextRow], width: int) -> Iterator[TextRow]:
        """Rows that stop short of the EEG are lost samples, but for a last one cut off."""
        minimum, held = max(self.strict, default=0) + 1, None
        for row in rows:
            if row.is_comment or row.cells == self.header:
                continue
            if len(row.cells) > width and any(row.cells[width:]):
                raise InputError(
                    f"{self.columns.file}, line {row.line}: {len(row.cells)} cells in a table of "
                    f"{width} columns. Correct the row, or check the separator and --decimal."
                )
            if held:
                yield held
            held = row
        self.cut_short = held is not None and len(held.cells) < minimum
        if held and not self.cut_short:
            yield held

    def _column(self, column: int, texts: Sequence[str], block: list[TextRow]) -> np.ndarray:
        if column in self.codes:
            known = {text: self._code(column, text) for text in dict.fromkeys(texts)}
            return np.array([known[text] for text in texts], dtype=np.float64)
        with suppress(ValueError):
            plain = texts if self.decimal == "." else [_with_point(text) for text in texts]
            # Python would read the date 20260304_100002500 as one number.
            if column != self.columns.time or "_" not in "".join(texts):
                return np.array(plain, dtype=np.float64)
        return np.array([self._value(column, *each) for each in zip(texts, block, strict=True)])

    def _code(self, column: int, text: str) -> int:
        value = number(text, self.decimal)
        if value == 0 or text.lower() in RESTING_WORDS:
            return 0
        codes = self.codes[column]
        return codes.setdefault(text if value is None else f"{value:.12g}", len(codes) + 1)

    def _value(self, column: int, text: str, row: TextRow) -> float:
        if column == self.columns.time:
            return (time_value(text, self.decimal) or (np.nan,))[0]
        if (value := number(text, self.decimal)) is not None:
            return value
        if column in self.columns.flags:
            return _FLAG_WORDS.get(text.lower(), np.nan)
        is_empty = is_missing(text) or text.lower().lstrip("+-") in ("inf", "infinity")
        if column in self.strict and not is_empty:
            raise InputError(
                f"{self.columns.file}, line {row.line}: {quoted(text)} in column "
                f"{quoted(self.columns.signals[column].name)} is not a number. Correct or "
                "empty the cell, check --decimal, or leave the column out with --exclude."
            )
        return np.nan


def _with_point(text: str) -> str:
    """A point beside decimal commas may mark thousands, so is left to the cell-by-cell parser."""
    return "?" if "." in text else text.replace(",", ".")


_RATE = re.compile(
    r"(?:(?<![a-z])(?:sampl(?:e|ing)[\s_-]*(?:rate|freq(?:uency)?)|sfreq|srate|fs"
    r"|sampled|sampling(?= ?[:=])|abtastrate)"
    r"|samples[\s_]per[\s_]sec(?:ond)?|^\W*rate)[\s_\".]*(?:(?:in|of|is|at) )?(?:[(\[]?hz[)\]]?)?"
    r"[ :=,;\t\"]*(?:eeg_)?(\d{1,2},\d{3}(?= *hz)|\d{1,6}(?:\.\d+)?) *(khz)?",
    re.IGNORECASE | re.MULTILINE,
)
_INTERVAL = re.compile(r"sampl\w+[ _]?(?:interval|period)\W{0,4}(\d{1,6}(?:\.\d+)?) *ms", re.I)
# The words just before a rate that is not the EEG's.
_OF_OTHERS = re.compile(
    r"(?<![a-z])(acc|gyro|imu|motion|ppg|aux|video|gaze|eye)[a-z]*[\s_.-]*$", re.I
)
_RATE_IN_TIME_COLUMN = re.compile(r"\btime:(\d{1,6})hz", re.IGNORECASE)
_CHANNEL_COUNT = re.compile(r"number of channels\s*=\s*(\d{1,4})", re.IGNORECASE)
# BrainFlow writes no header. By a board's number of columns: its EEG channels, which follow the
# counter (Ganglion, Cyton, Cyton with Daisy).
_BRAINFLOW_CHANNELS = {15: 4, 24: 8, 32: 16}


def stated_rate(preamble: str) -> float | None:
    """The rate in the lines above the samples, as OpenBCI, Emotiv and OpenViBE give it."""
    for rate in _RATE.finditer(preamble):
        if not _OF_OTHERS.search(preamble[max(rate.start() - 30, 0) : rate.start()]):
            return float(rate[1].replace(",", "")) * (1000 if rate[2] else 1) or None
    if (found := _INTERVAL.search(preamble)) and float(found[1]):
        return 1000 / float(found[1])
    found = _RATE_IN_TIME_COLUMN.search(preamble)
    return float(found[1]) or None if found else None


def unnamed_columns(preamble: str, rows: list[TextRow], decimal: str) -> tuple[list[str], str]:
    """Names for a table without a header, and what its layout was taken to be."""
    width = len(rows[0].cells)
    while width > 1 and not any(row.cell(width - 1) for row in rows):
        width -= 1
    values = np.array(
        [
            [(time_value(row.cell(at), decimal) or (np.nan,))[0] for at in range(width)]
            for row in rows
        ]
    )
    with np.errstate(all="ignore"):
        steps = np.diff(values, axis=0)
        in_range = ((values > 1e9) & (values < 4e9)) | ((values > 1e12) & (values < 4e12))
        is_unix = [bool(column.all()) for column in in_range.T]
    counts = len(steps) > 1 and np.mean(np.isin(steps[:, 0], (0, 1, 2))) > 0.9 and steps[:, 0].any()
    names = [f"Other {at + 1}" for at in range(width)]
    stated = _CHANNEL_COUNT.search(preamble)
    if "openbci" in preamble.lower():
        # The oldest files state no count, and end with three accelerometer columns.
        plain = sum(number(cell, decimal) is not None for cell in rows[0].cells) - sum(is_unix)
        layout, eeg = "OpenBCI", int(stated[1]) if stated else plain - 4
    elif counts and width in _BRAINFLOW_CHANNELS and is_unix[-2]:
        layout, eeg, names[-1] = "BrainFlow", _BRAINFLOW_CHANNELS[width], "Marker"
    else:
        return _plain_names(rows[0], steps, is_unix, bool(counts)), "table"
    eeg = max(0, min(eeg, width - 1))
    names[: eeg + 1] = ["Sample Index", *(f"EXG Channel {at}" for at in range(eeg))]
    if any(is_unix):
        names[is_unix.index(True)] = "Timestamp"
    return names, layout


def _plain_names(first: TextRow, steps: np.ndarray, is_unix: list[bool], counts: bool) -> list[str]:
    """Every column is a channel, but for clocks and for a first column that only ever rises."""
    clocks = [at for at, unix in enumerate(is_unix) if unix or ":" in first.cell(at)]
    roles = dict.fromkeys(clocks, "Timestamp")
    if len(is_unix) > 1 and 0 not in roles:
        if counts:
            roles[0] = "Sample Index"
        elif len(steps) > 8 and np.all(steps[:, 0] > 0) and is_steady(steps[:, 0]):
            roles[0] = "Time"
    numbers = count(1)
    return [roles.get(at) or f"Ch{next(numbers)}" for at in range(len(is_unix))]


def read_parquet(path: Path, options: ReadOptions) -> RawData:
    with open_parquet(path) as file:
        names = file.schema_arrow.names
        stated = (file.schema_arrow.metadata or {}).get(b"sfreq", b"").decode(errors="replace")
        columns = SampleColumns(names, path.name, options)
        values: dict[int, np.ndarray] = {}
        words: dict[int, Sequence[str]] = {}
        for at in columns.needed:
            column = file.read([names[at]]).column(0)
            values[at], words[at] = _numbers(column, at in columns.worded, at == columns.time)
    rate = max(number(stated) or 0, 0) or None
    source = columns.source("Parquet", values, words, rate)
    warn_of_other_rate(source, rate)
    if rate and not options.sfreq:
        source.notes.append(f"The rate of {rate:g} Hz is from the file's metadata.")
    return source


def _numbers(column: Any, is_coded: bool, is_time: bool) -> tuple[np.ndarray, list[str]]:
    """A column as numbers, with the texts behind them if it holds markers or states as text."""
    import pyarrow as pa

    kind = column.type
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        ticks = column.cast(pa.int64()).cast(pa.float64(), safe=False).to_numpy()
        return ticks / {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[kind.unit], []
    numeric = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal)
    if any(is_kind(kind) for is_kind in numeric):
        return np.require(column.cast(pa.float64(), safe=False).to_numpy(), requirements="W"), []
    texts = ["" if each is None else str(each) for each in column.to_pylist()]
    if is_coded:
        words = [text for text in dict.fromkeys(texts) if text.lower() not in RESTING_WORDS]
        codes = {word: code for code, word in enumerate(words, 1)}
        return np.array([codes.get(text, 0) for text in texts], dtype=np.float64), words
    values = [(time_value(t) or (None,))[0] if is_time else number(t) for t in texts]
    return np.array(values, dtype=np.float64), []
