"""A table of events, opened: its columns, its rows and the times in them."""

import io
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from atp.core import limits
from atp.core.errors import InputError, existing_file, listed, quoted
from atp.io.event_files import vendors
from atp.io.event_files.cell_values import wanted_rows
from atp.io.event_files.column_names import header_score
from atp.io.event_files.columns import ColumnRoles, find_columns
from atp.io.event_files.log import EventLog
from atp.io.read_options import ReadOptions
from atp.io.tables.blocks import parquet_rows
from atp.io.tables.cells import SECONDS_IN, decimal_mark, is_missing, looks_like_time, time_value
from atp.io.tables.rows import TextRow, split_rows
from atp.io.tables.text import read_text

_SUMMARIES = ("total", "sum", "mean", "average")
_LATEST_SECONDS = 1e19


@dataclass
class EventTable:
    """A table's rows below its header, and how to read their times."""

    name: str
    columns: ColumnRoles
    rows: list[TextRow]
    decimal: str
    options: ReadOptions
    log: EventLog

    def unit(self, role: str) -> str | None:
        """The unit that the user or the header gives a column's plain numbers."""
        stated = self.columns.units
        if role == "duration" and self.options.duration_unit:
            return self.options.duration_unit
        if role != "onset" and stated.get(role) not in (None, stated.get("onset")):
            return stated[role]
        return self.options.event_unit or stated.get("onset")

    def is_time(self, row: TextRow, role: str) -> bool:
        return looks_like_time(row.cell(self.columns.roles.get(role)))

    def seconds(self, row: TextRow, role: str, sfreq: float | None) -> float | None:
        """The row's onset, duration or end, or None if it has none."""
        time = self._seconds(row, role, sfreq)
        if time is None or role == "duration" or "base" not in self.columns.roles:
            return time
        return time + (self._seconds(row, "base", sfreq) or 0.0)

    def _seconds(self, row: TextRow, role: str, sfreq: float | None) -> float | None:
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
            scale = SECONDS_IN[unit]
            return parsed[0] * scale if scale >= 1 else parsed[0] / round(1 / scale)
        if not sfreq:
            raise InputError(f"{self.name} gives times in samples. Give their rate with --sfreq.")
        return parsed[0] / sfreq


def is_parquet(path: Path) -> bool:
    return path.suffix.lower() in (".parquet", ".pq")


def open_table(path: str | Path, options: ReadOptions) -> EventTable:
    path = existing_file(path)
    separator, rows = _all_rows(path, options)
    if vendors.is_area_list(rows[0].cells):
        if not (timed := path.with_name("fixations.csv")).is_file():
            raise InputError(
                f"{path.name} has no times. Put the fixations.csv of the same export beside it."
            )
        rows = vendors.with_fixation_times(rows, _all_rows(timed, options)[1])
    return table_of(path, separator, rows, options)


def table_of(path: Path, separator: str, rows: list[TextRow], options: ReadOptions) -> EventTable:
    columns, rows = find_columns(
        rows, options.event_columns, path.name, partial(vendors.apply_layout, path=path)
    )
    rows = _chosen_rows(rows, columns, options, path.name)
    rows = _event_rows(vendors.vendor_rows(columns, rows), columns, path.name)
    vendors.leave_trial_time(columns, rows, path.name)
    times = [columns.roles.get(role) for role in ("onset", "duration", "end")]
    cells = ((row.line, row.cell(column)) for row in rows for column in times)
    are_counts = (options.event_unit or columns.units.get("onset")) not in (None, "s", "min")
    decimal = options.decimal or decimal_mark(cells, separator, path.name, are_counts)
    if not (columns.header or options.decimal or options.event_columns) and separator == ",":
        _refuse_split_decimals(rows, path.name)
    table = EventTable(path.name, columns, rows, decimal, options, EventLog(path.name))
    if columns.assumed and len(columns.roles) > 1:
        table.log.warn(columns.assumed)
    return table


def _all_rows(path: Path, options: ReadOptions) -> tuple[str, list[TextRow]]:
    if is_parquet(path):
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
    return separator, rows


def _chosen_rows(
    rows: list[TextRow], columns: ColumnRoles, options: ReadOptions, file: str
) -> list[TextRow]:
    for at, values in wanted_rows(options.event_rows, columns, file).items():
        present = sorted({row.cell(at) for row in rows})
        if not (rows := [row for row in rows if row.cell(at).casefold() in values]):
            raise InputError(
                f"{file} has no row with {listed(sorted(values))} in that column. "
                f"Give --event-rows one of: {listed(present)}."
            )
    return rows


def _event_rows(rows: list[TextRow], columns: ColumnRoles, file: str) -> list[TextRow]:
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
        is_label = rows[-1].cells.index(filled[0]) in [*columns.labels, columns.roles.get("area")]
        is_timed = looks_like_time(rows[-1].cell(onset)) and (is_label or not is_total)
        if not (is_remark or is_total) or is_timed:
            break
        rows.pop()
    for row in rows:
        if width and any(row.cells[width:]):
            raise InputError(
                f"{file}, line {row.line}: {len(row.cells)} cells under {width} column names. Put "
                "quotes around a value that holds the separator, such as a decimal comma."
            )
    return rows


def _refuse_split_decimals(rows: list[TextRow], file: str) -> None:
    if rows and all(len(row.cells) <= 2 and "".join(row.cells).isdecimal() for row in rows):
        raise InputError(
            f"{file}, line {rows[0].line}: {quoted(','.join(rows[0].cells))} could be one time or "
            "two columns. Give --decimal , for one time, or --decimal . for two columns."
        )
