"""Event tables and alarm lists, read without a recording."""

import math
from pathlib import Path
from typing import Any

from atp.core import limits
from atp.core.errors import InputError, existing_file, listed, quoted
from atp.core.events.bad_spans import bad_spans_named, split_bad_spans
from atp.core.recording import Event
from atp.io.event_files.log import EventLog, requested_glances
from atp.io.event_files.read import read_log
from atp.io.event_files.table import EventTable, is_parquet, open_table
from atp.io.read_options import ReadOptions, offset_seconds, shifted
from atp.io.tables.blocks import open_parquet
from atp.io.tables.cells import is_missing, number
from atp.io.tables.rows import TextRow
from atp.io.tables.text import read_text

_TRUTHS = dict.fromkeys(("true", "yes", "y", "t", "x", "wahr", "vrai"), True)
_TRUTHS |= dict.fromkeys(("false", "no", "n", "f", "falsch", "faux"), False)


def read_events(path: str | Path, label: str | None = None, **options: Any) -> list[Event]:
    """The events of a file, in order. Takes the keywords of `read_recording`.

    Spans marked bad are events only if `label` names them.
    """
    return events_alone(path, ReadOptions.from_keywords(options), label)[0]


def events_alone(
    path: str | Path, options: ReadOptions, label: str | None = None
) -> tuple[list[Event], EventLog]:
    if options.sync:
        raise InputError("--sync needs the recording too. Give it, and this file with --events.")
    if options.events_from is not None:
        raise InputError("--events-from needs a recording, and this is a file of events.")
    log = read_log(path, options, options.sfreq)
    marked = shifted(log.events, offset_seconds(options))
    end = max((event.onset + event.duration for event in marked), default=0.0)
    rate = options.sfreq or limits.MAX_SFREQ
    events, left_out = split_bad_spans(marked, rate, end, log.warn, options.keep_bad)
    events += bad_spans_named(left_out, label)
    if not log.has_glances:
        events = requested_glances(events, options, log.notes.append, log.warn)
    if left_out:
        log.notes.append(f"{len(left_out):,} rows mark bad signal or a break, and are not events.")
    return sorted(events), log


def read_times(
    path: str | Path, *, target: str | None = None, recording: str | None = None, **options: Any
) -> list[float]:
    """Alarm times in seconds, in order, from a table or a bare list. An empty file has none.

    Where the table has such columns, only rows with a true `alarm` and the given `target` and
    `recording` count.
    """
    chosen, path = ReadOptions.from_keywords(options), existing_file(path)
    if path.stat().st_size < 16 and not read_text(path, chosen.encoding).strip():
        return []
    table = open_table(path, chosen)
    rows = _rows_with(table, table.rows, "recording", recording)
    rows = _rows_with(table, rows, "target", target)
    alarm = _column(table, "alarm")
    if alarm is not None and alarm != table.columns.roles["onset"]:
        rows = [row for row in rows if _is_true(table, row, alarm)]
    times = (table.seconds(row, "onset", chosen.sfreq) for row in rows)
    offset = offset_seconds(chosen)
    return sorted(time + offset for time in times if time is not None)


def read_scores(
    path: str | Path, *, target: str | None = None, recording: str | None = None, **options: Any
) -> list[tuple[float, float]] | None:
    """The (time, score) of each decision in such a table, in order. None if it has no `score`."""
    chosen, path = ReadOptions.from_keywords(options), existing_file(path)
    if path.stat().st_size < 16 and not read_text(path, chosen.encoding).strip():
        return None
    table = open_table(path, chosen)
    if (column := _column(table, "score")) is None:
        return None
    rows = table.rows
    if is_parquet(path):  # Its table holds only the alarms.
        with open_parquet(path) as file:
            cells = zip(*(each.to_pylist() for each in file.read().columns), strict=True)
        rows = [
            TextRow(line, ["" if each is None else str(each) for each in row])
            for line, row in enumerate(cells, 1)
        ]
    rows = _rows_with(table, _rows_with(table, rows, "recording", recording), "target", target)
    pairs = []
    for row in rows:
        time, cell = table.seconds(row, "onset", chosen.sfreq), row.cell(column)
        score = None if is_missing(cell) else number(cell, table.decimal)
        if score is None and not is_missing(cell):
            raise InputError(
                f"{table.name}, line {row.line}: the score {quoted(cell)} is not a number. "
                "Correct or empty the cell."
            )
        if time is not None and score is not None and math.isfinite(score):
            pairs.append((time + offset_seconds(chosen), score))
    return sorted(pairs)


def _column(table: EventTable, name: str) -> int | None:
    names = [each.casefold() for each in table.columns.header]
    return names.index(name) if name in names else None


def _rows_with(
    table: EventTable, rows: list[TextRow], name: str, wanted: str | None
) -> list[TextRow]:
    column = _column(table, name)
    if column is None or not rows:
        return rows
    values = sorted({row.cell(column) for row in rows})
    if wanted is None:
        if len(values) > 1:
            table.log.warn(f"Rows of more than one {name} are mixed: {listed(values)}.")
        return rows
    spellings = (wanted.casefold(), Path(wanted).stem.casefold())
    kept = [row for row in rows if row.cell(column).casefold() in spellings]
    if not kept:
        raise InputError(
            f"{table.name} has no row for the {name} {wanted!r}. Choose from: {listed(values)}."
        )
    return kept


def _is_true(table: EventTable, row: TextRow, column: int) -> bool:
    cell = row.cell(column)
    if cell.lower() in _TRUTHS or is_missing(cell):
        return _TRUTHS.get(cell.lower(), False)
    if (value := number(cell, table.decimal)) is None:
        raise InputError(
            f"{table.name}, line {row.line}: the alarm {quoted(cell)} is neither true nor false. "
            "Write true and false, or 1 and 0."
        )
    return value != 0
