"""Tables of timed numbers at any rate, which need hold no EEG."""

import re
from collections.abc import Callable, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from atp.core.errors import InputError, notice, quoted
from atp.io.formats.sample_columns import column_score
from atp.io.formats.sample_tables import is_numeric, stated_rate, table_head, unnamed_columns
from atp.io.read_options import ReadOptions
from atp.io.tables.cells import SECONDS_IN, is_missing, time_unit_named, time_value
from atp.io.tables.rows import TextRow, split_rows
from atp.io.tables.text import open_text

_SNIFFED_ROWS = 300
_TIME = re.compile(
    r"(.*[\s_.])?(time[\s_]?stamps?|date[\s_]?time|times?)\b.*|(t|pts|secs?|seconds|ms)\b.*"
)
_DAY = 86_400.0


class NumberTable(NamedTuple):
    """`columns` holds those that were picked, by position. `rate` is what the header states."""

    names: list[str]
    columns: dict[int, np.ndarray]
    rate: float | None


def read_number_table(
    path: Path,
    options: ReadOptions,
    pick: Callable[[list[str]], Sequence[int]],
    header_score: Callable[[list[str]], int] = column_score,
) -> NumberTable:
    """`pick` chooses columns from their names. Empty cells are NaN, and clock times are seconds."""
    with open_text(path, options.encoding) as file:
        separator, rows = split_rows(file, path.name, header_score, options.decimal)
        beginning = list(islice(rows, _SNIFFED_ROWS))
        if not any(is_numeric(row) and not row.is_comment for row in beginning):
            raise InputError(
                f"{path.name} has no rows of numbers. Check that it is the right file."
            )
        preamble, header, body, decimal = table_head(beginning, separator, path.name, options, 100)
        if header:
            names = [header.cells[0].lstrip("#% "), *header.cells[1:]]
        else:
            names = unnamed_columns(preamble, body[:50], decimal)[0]
        values: dict[int, list[float]] = {column: [] for column in pick(names)}
        for row in chain(body, rows):
            if row.is_comment or (header and row.cells == header.cells):
                continue
            if any(row.cells[len(names) :]):
                raise InputError(
                    f"{path.name}, line {row.line}: {len(row.cells)} cells in a table of "
                    f"{len(names)} columns. Correct the row, or check the separator and --decimal."
                )
            for column, found in values.items():
                found.append(_value(row, column, decimal, path.name))
    columns = {column: np.array(found) for column, found in values.items()}
    return NumberTable(names, columns, stated_rate(preamble))


def _value(row: TextRow, column: int, decimal: str, file: str) -> float:
    text = row.cell(column)
    if decimal == ".":
        try:
            return float(text)
        except ValueError:
            pass
    if value := time_value(text, decimal):
        return value[0] * SECONDS_IN.get(value[1] or "s", 1.0)
    if is_missing(text):
        return np.nan
    raise InputError(
        f"{file}, line {row.line}: {quoted(text)} is not a number or a time. "
        "Correct or empty the cell, or check --decimal."
    )


def time_column(names: Sequence[str]) -> int | None:
    words = (re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name[:80]).lower() for name in names)
    return next((at for at, name in enumerate(words) if _TIME.fullmatch(name)), None)


def in_seconds(stamps: np.ndarray, name: str, file: str, usual_rate: float) -> np.ndarray:
    """Timestamps that never go back. If `name` has no unit, `usual_rate` settles it."""
    known = np.flatnonzero(np.abs(stamps) < 1e30)
    steps = np.diff(stamps[known])
    if not (steps > 0).any():
        raise InputError(f"{file}: the times in {quoted(name)} never advance. Check the column.")
    # Stamps may come in bunches, so the usual step is judged over many rows.
    lag = max(1, min(50, len(known) // 4))
    step = np.median((stamps[known[lag:]] - stamps[known[:-lag]]) / (known[lag:] - known[:-lag]))
    if not step > 0:
        raise InputError(f"{file}: the times in {quoted(name)} must rise. Sort the rows by time.")
    units = map(time_unit_named, re.findall(r"[a-zA-Z]+", name.replace("µ", "u")))
    unit = next((each for each in units if each in SECONDS_IN), None)
    if unit is None:
        unit = min(
            ("s", "ms", "us", "ns"), key=lambda u: abs(np.log(step * SECONDS_IN[u] * usual_rate))
        )
        if unit != "s":
            notice(f"{file}: times were taken to be in {unit}, by their spacing.")
    times = np.interp(np.arange(len(stamps)), known, stamps[known]) * SECONDS_IN[unit]
    steps = np.diff(times)
    is_midnight = np.abs(steps + _DAY) < 60
    is_set_back = (steps < -1) & ~is_midnight
    if is_set_back.any():
        notice(
            f"{file}: the clock jumps back {is_set_back.sum():,} times. Later rows were shifted."
        )
    moved = np.where(is_set_back, step * SECONDS_IN[unit] - steps, _DAY * is_midnight)
    return np.maximum.accumulate(times + np.append(0, np.cumsum(moved)))
