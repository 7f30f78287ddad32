"""Tables of timed numbers at any rate, which need hold no EEG."""

import re
from collections.abc import Callable, Collection, Sequence
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from atp.core.errors import InputError, notice, quoted
from atp.io.formats.sample_columns import RESTING_WORDS, column_score, stated_unit
from atp.io.formats.sample_tables import is_numeric, stated_rate, table_head, unnamed_columns
from atp.io.read_options import ReadOptions
from atp.io.tables.cells import SECONDS_IN, decimal_mark, is_missing, looks_like_time, time_value
from atp.io.tables.rows import TextRow, split_rows
from atp.io.tables.text import open_text

_SNIFFED_ROWS = 300
# Names of a clock, surest first. `reaction time` and `time to collision` are signals.
_CLOCK = r"(time ?stamps?|date ?time|times?|zeit|temps)"
_UNIT = r"( ?[(\[].*| (in )?([mnuµμ]?s(ecs?)?|\w*seconds?|min\w*))?"
_TIME_NAMES = [
    re.compile(rf"({_CLOCK}|t|pts|secs?|seconds|ms){_UNIT}"),
    re.compile(rf"(.*[ .]|sim|sys|system|run|up|unix|elapsed){_CLOCK}{_UNIT}"),
    re.compile(rf"(.*[ .])?{_CLOCK}\b.*|(t|pts|secs?|seconds|ms)\b.*"),
]
_SWITCH_WORDS = {"true": 1.0, "yes": 1.0, "on": 1.0, "false": 0.0, "no": 0.0, "off": 0.0}
# Few sensors give rows more slowly or quickly, in Hz.
_LIKELY_RATES = 1, 2000
_DAY = 86_400.0


class NumberTable(NamedTuple):
    """`columns` holds those that were picked, by position. `rate` is what the header states.

    `texts` are the picked columns that hold text. They are 1 where they have some, and else 0.
    """

    names: list[str]
    columns: dict[int, np.ndarray]
    rate: float | None = None
    texts: Collection[int] = ()


def read_number_table(
    path: Path,
    options: ReadOptions,
    pick: Callable[[list[str]], Sequence[int]],
    header_score: Callable[[list[str]], int] = column_score,
    allows_text: bool = False,
) -> NumberTable:
    """`pick` chooses columns from their names. Empty cells are NaN.

    A time such as `01:02.5` is in the unit that its column's name states, or else in seconds.
    """
    with open_text(path, options.encoding) as file:
        separator, rows = split_rows(file, path.name, header_score, options.decimal)
        beginning = list(islice(rows, _SNIFFED_ROWS))
        preamble, header, body, decimal = _head(beginning, separator, path.name, options)
        if header:
            names = [header.cells[0].lstrip("#% "), *header.cells[1:]]
        else:
            names = unnamed_columns(preamble, body[:50], decimal)[0]
        values: dict[int, list[float]] = {column: [] for column in pick(names)}
        ticks = [SECONDS_IN.get(stated_unit(name) or "s", 1.0) for name in names]
        texts: dict[int, bool] = dict.fromkeys(
            time_columns(names) if allows_text else values, False
        )
        for row in chain(body, rows):
            if row.is_comment or (header and row.cells == header.cells):
                continue
            if any(row.cells[len(names) :]):
                raise InputError(
                    f"{path.name}, line {row.line}: {len(row.cells)} cells in a table of "
                    f"{len(names)} columns. Correct the row, or check the separator and --decimal."
                )
            for column, found in values.items():
                value = _value(text := row.cell(column), decimal, ticks[column])
                # A column's first value shows whether it holds text.
                if (value is None or value == value) and texts.setdefault(column, value is None):
                    value = float(text.lower() not in RESTING_WORDS)
                if value is None:
                    raise InputError(
                        f"{path.name}, line {row.line}: {quoted(text)} is not a number or a time. "
                        "Correct or empty the cell, or check --decimal."
                    )
                found.append(value)
    columns = {column: np.array(found) for column, found in values.items()}
    return NumberTable(names, columns, stated_rate(preamble), list(filter(texts.get, texts)))


def _head(
    rows: list[TextRow], separator: str, file: str, options: ReadOptions
) -> tuple[str, TextRow | None, list[TextRow], str]:
    """As `table_head`. Where most cells are text, the header is the row that names a clock."""
    if 2 * sum(is_numeric(row) and not row.is_comment for row in rows) < len(rows):
        for at, (header, row) in enumerate(pairwise(rows)):
            clock = time_column(header.cells)
            if clock is not None and looks_like_time(row.cell(clock)) and not is_numeric(row):
                body = rows[at + 1 :]
                cells = ((each.line, cell) for each in body[:100] for cell in each.cells[:100])
                return "", header, body, options.decimal or decimal_mark(cells, separator, file)
    if not any(is_numeric(row) and not row.is_comment for row in rows):
        raise InputError(f"{file} has no rows of numbers. Check that it is the right file.")
    return table_head(rows, separator, file, options, 100)


def _value(text: str, decimal: str, tick: float) -> float | None:
    if decimal == ".":
        try:
            return float(text)
        except ValueError:
            pass
    if value := time_value(text, decimal):
        return value[0] * SECONDS_IN.get(value[1] or "", tick) / tick
    return np.nan if is_missing(text) else _SWITCH_WORDS.get(text.lower())


def time_columns(names: Sequence[str]) -> list[int]:
    """The columns whose names say most surely that they are the clock."""
    words = [re.sub(r"(?<=[a-z])(?=[A-Z])|[_\s]+", " ", name[:80]).lower() for name in names]
    found = ([at for at, name in enumerate(words) if form.fullmatch(name)] for form in _TIME_NAMES)
    return next(filter(None, found), [])


def time_column(names: Sequence[str]) -> int | None:
    return next(iter(time_columns(names)), None)


def _unit(stamps: np.ndarray, step: float, name: str, file: str, usual_rate: float) -> str:
    """As `name` states it, or as the size of Unix time shows it, or else by the spacing."""
    if (stated := stated_unit(name)) and stated in SECONDS_IN:
        return stated

    def misfit(unit: str) -> float:
        rate, size = 1 / (step * SECONDS_IN[unit]), float(np.median(stamps)) * SECONDS_IN[unit]
        unlikely = abs(np.log(rate / np.clip(rate, *_LIKELY_RATES)))
        return float(2 * unlikely + (0 if 1e9 < size < 4e9 else abs(np.log(rate / usual_rate))))

    if (unit := min(("s", "ms", "us", "ns"), key=misfit)) != "s":
        notice(f"{file}: times were taken to be in {unit}, by their spacing.")
    return unit


def in_seconds(stamps: np.ndarray, name: str, file: str, usual_rate: float) -> np.ndarray:
    """Timestamps that never go back. `usual_rate` is a rough guide to a unit that is not stated."""
    known = np.flatnonzero(np.abs(stamps) < 1e30)
    steps = np.diff(stamps[known])
    if not (steps > 0).any():
        raise InputError(f"{file}: the times in {quoted(name)} never advance. Check the column.")
    # Stamps may come in bunches, so the usual step is judged over many rows.
    lag = max(1, min(max(50, 10 * len(steps) // int(np.sum(steps > 0))), len(known) // 4))
    step = np.median((stamps[known[lag:]] - stamps[known[:-lag]]) / (known[lag:] - known[:-lag]))
    if not step > 0:
        raise InputError(f"{file}: the times in {quoted(name)} must rise. Sort the rows by time.")
    unit = _unit(stamps[known], step, name, file, usual_rate)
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
