"""The events in the rows of a table: BIDS, BORIS, ELAN or typed by hand."""

import io
import unicodedata
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from atp.core import limits
from atp.core.errors import InputError, notice
from atp.core.paths import existing_file
from atp.core.quoting import listed, quoted
from atp.core.recording import Event
from atp.io.events.columns import Columns, find_columns, header_score
from atp.io.read_options import ReadOptions
from atp.io.tables.cells import SECONDS_IN, decimal_mark, is_missing, looks_like_time, time_value
from atp.io.tables.parquet import parquet_rows
from atp.io.tables.rows import Row, split_rows
from atp.io.tables.text import read_text

_STARTS, _STOPS = {"start", "begin", "on", "onset"}, {"stop", "end", "off", "offset"}
_SUMMARIES = ("total", "sum", "mean", "average")
_LATEST_SECONDS = 1e19


@dataclass
class EventTable:
    """A table's rows below its header, and how to read their times."""

    name: str
    columns: Columns
    rows: list[Row]
    decimal: str
    options: ReadOptions
    notes: list[str] = field(default_factory=list)

    def warn(self, message: str) -> None:
        self.notes.append(f"{self.name}: {message}")
        notice(self.notes[-1])

    def unit(self, role: str) -> str | None:
        """The unit that the user or the header gives a column's plain numbers."""
        stated = self.columns.units
        if role != "onset" and stated.get(role) not in (None, stated.get("onset")):
            return stated[role]
        return self.options.event_unit or stated.get("onset")

    def seconds(self, row: Row, role: str, sfreq: float | None) -> float | None:
        """The row's onset, duration or end, or None if it has none."""
        cell = row.cell(self.columns.roles.get(role))
        if is_missing(cell):
            return None
        parsed = time_value(cell, self.decimal)
        if parsed is None or abs(parsed[0]) > _LATEST_SECONDS:
            raise InputError(
                f"{self.name}, line {row.line}: the {role} {quoted(cell)} is not a time. Write a "
                "number, hh:mm:ss.fff or yyyy-mm-dd hh:mm:ss, or check --decimal and "
                "--event-columns."
            )
        unit = parsed[1] or self.unit(role) or "s"
        if unit != "samples":
            return parsed[0] / (1 / SECONDS_IN[unit])
        if not sfreq:
            raise InputError(f"{self.name} gives times in samples. Give their rate with --sfreq.")
        return parsed[0] / sfreq


def open_table(path: str | Path, options: ReadOptions) -> EventTable:
    path = existing_file(path)
    if path.suffix.lower() in (".parquet", ".pq"):
        separator, rows = "", parquet_rows(path)
    else:
        text = read_text(path, options.encoding)
        if text.count("\n") > limits.MAX_EVENTS:
            raise InputError(
                f"{path.name} has over {limits.MAX_EVENTS:,} lines, the limit for an event table. "
                "Check that it is the file you meant."
            )
        separator, found = split_rows(io.StringIO(text), path.name, header_score, options.decimal)
        rows = list(found)
    if not rows:
        raise InputError(f"{path.name} is empty. It needs a header such as onset,duration,label.")
    columns, rows = find_columns(rows, options.event_columns, path.name)
    rows = _event_rows(rows, columns, path.name)
    timed = [columns.roles.get(role) for role in ("onset", "duration", "end")]
    cells = ((row.line, row.cell(column)) for row in rows for column in timed)
    decimal = options.decimal or decimal_mark(cells, separator, path.name)
    if not (columns.header or options.decimal or options.event_columns) and separator == ",":
        _refuse_split_decimals(rows, path.name)
    table = EventTable(path.name, columns, rows, decimal, options)
    if columns.assumed and len(columns.roles) > 1:
        table.warn(columns.assumed)
    return table


def table_events(table: EventTable, sfreq: float | None) -> list[Event]:
    """The events in seconds on the table's own clock. START and STOP rows pair up."""
    roles, events, untimed = table.columns.roles, [], []
    begun: dict[tuple[str, str], float] = {}
    timed = []
    for row in table.rows:
        onset = table.seconds(row, "onset", sfreq)
        if onset is None:
            untimed.append(str(row.line))
        else:
            timed.append((onset, row))
    statuses = {row.cell(roles.get("status")).lower() for _, row in timed}
    is_paired = bool(statuses & _STARTS) and not {"end", "duration"} & roles.keys()
    for onset, row in sorted(timed, key=lambda each: each[0]):
        label = _label(row, table.columns)
        status = row.cell(roles.get("status")).lower() if is_paired else ""
        key = (row.cell(roles.get("subject")), label)
        if status in _STARTS and key not in begun:
            begun[key] = onset
        elif status in _STOPS and key in begun:
            start = begun.pop(key)
            events.append(Event(start, onset - start, label))
        elif status in _STARTS | _STOPS:
            raise InputError(
                f"{table.name}, line {row.line}: this {status.upper()} of {quoted(label)} has no "
                "partner. Each START needs one STOP after it."
            )
        else:
            events.append(Event(onset, _duration(table, row, onset, sfreq), label))
    if begun:
        table.warn(f"{len(begun)} episodes start but never stop, and were read as moments.")
        events += [Event(onset, 0.0, label) for (_, label), onset in begun.items()]
    if untimed:
        table.warn(f"Rows without an onset were left out: line {listed(untimed)}.")
    if len(observations := {row.cell(roles.get("observation")) for row in table.rows}) > 1:
        table.warn(f"Events of several observations are mixed: {listed(sorted(observations))}.")
    if twins := _near_twins({event.label for event in events}):
        table.warn(f"These labels differ only in punctuation or form: {listed(twins)}.")
    table.notes.append(f"Events are from {table.name}, with times in {table.unit('onset') or 's'}.")
    return sorted(events)


def _near_twins(labels: set[str]) -> list[str]:
    """Labels that were probably meant as one. Letter case is ignored when labels are matched."""
    spellings = defaultdict(set)
    for label in labels:
        plain = unicodedata.normalize("NFKC", label).casefold().strip(".,;:!*_ ")
        spellings[plain].add(label.casefold())
    return sorted(label for found in spellings.values() if len(found) > 1 for label in found)


def _event_rows(rows: list[Row], columns: Columns, file: str) -> list[Row]:
    """Without comments, repeated headers, and the totals or remarks below the table."""
    onset, width = columns.roles["onset"], len(columns.header)
    rows = [
        row
        for row in rows
        if looks_like_time(row.cell(onset)) or not (row.is_comment or row.cells == columns.header)
    ]
    while rows:
        filled = list(filter(None, rows[-1].cells))
        is_remark = len(filled) == 1 < width and " " in filled[0] and filled[0][0].isalpha()
        is_total = filled[0].lower().rstrip(":s") in _SUMMARIES
        if not (is_remark or is_total) or looks_like_time(rows[-1].cell(onset)):
            break
        rows.pop()
    for row in rows:
        if width and any(row.cells[width:]):
            raise InputError(
                f"{file}, line {row.line}: {len(row.cells)} cells under {width} column names. Put "
                "quotes round a value that holds the separator, such as a decimal comma."
            )
    return rows


def _refuse_split_decimals(rows: list[Row], file: str) -> None:
    if rows and all(len(row.cells) <= 2 and "".join(row.cells).isdecimal() for row in rows):
        raise InputError(
            f"{file}, line {rows[0].line}: {quoted(','.join(rows[0].cells))} could be one time or "
            "two columns. Give --decimal , for one time, or --decimal . for two columns."
        )


def _label(row: Row, columns: Columns) -> str:
    for column in columns.labels:
        if row.cell(column).lower() not in ("", "n/a"):
            return row.cell(column)
    # ELAN can give each tier a column of its own, filled where that tier has the annotation.
    if any(name.startswith("Begin Time - ") for name in columns.header):
        cells = zip(columns.header, row.cells, strict=False)
        return next((cell for name, cell in cells if cell and " - " not in name), "event")
    return "event"


def _duration(table: EventTable, row: Row, onset: float, sfreq: float | None) -> float:
    duration = table.seconds(row, "duration", sfreq)
    if duration is None:
        end = table.seconds(row, "end", sfreq)
        duration = 0.0 if end is None else round(end - onset, 9)
    if duration < 0:
        raise InputError(
            f"{table.name}, line {row.line}: the event ends before it begins. Correct the row, "
            "or name the end or duration column with --event-columns."
        )
    return duration
