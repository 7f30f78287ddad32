"""Signals with their own times: from a table, an XDF stream, a session log or an EDF channel."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from atp.core.errors import InputError, listed
from atp.core.signals import row_named
from atp.io.assemble import unique_names
from atp.io.formats.number_tables import (
    NumberTable,
    in_seconds,
    read_number_table,
    time_column,
    time_columns,
)
from atp.io.formats.sample_columns import RESTING_WORDS
from atp.io.read_options import ReadOptions
from atp.io.session_log import Open, Push, SessionLog
from atp.io.tables.blocks import open_parquet

# These number the rows. As signals they would only tell the time.
_COUNTER = re.compile(r"(unnamed.*|index|row|frame|sample|count(er)?)?[\s_]?(index|id|no|number)?")


class TimedSignals(NamedTuple):
    """`values` is (names, times). `times` are seconds on the file's own clock.

    `unread` are the file's other columns, and `texts` those of `names` that hold text.
    """

    names: list[str]
    times: np.ndarray
    values: np.ndarray
    unread: Sequence[str] = ()
    texts: Sequence[str] = ()


def table_signals(
    path: Path, is_parquet: bool, wanted: Sequence[str], options: ReadOptions, duration: float
) -> TimedSignals:
    """Those of the `wanted` columns that it has, or else all. It lasts about `duration` seconds."""
    clocks: list[int] = []
    picked: list[int] = []

    def pick(names: list[str]) -> list[int]:
        clocks.extend(time_columns(names))
        if not clocks:
            raise InputError(
                f"{path.name} has no time column among {listed(names, 40)}. Name one `time`."
            )
        found = [row_named(name, unique_names(names)) for name in wanted] or range(len(names))
        picked.extend(at for at in dict.fromkeys(found) if at >= 0)
        return list(dict.fromkeys(clocks + picked))

    if is_parquet:
        table = _parquet_table(path, pick)
    else:
        table = read_number_table(path, options, pick, _header_score, allows_text=True)
    names, columns = unique_names(table.names), table.columns
    # Of several clocks, such as a lap's and the session's, the one that runs on.
    clock = min(clocks, key=lambda at: _disorder(columns[at]))
    rest = [
        at for at in picked if at != clock and (wanted or not _is_useless(names[at], columns[at]))
    ]
    values = np.array([columns[at] for at in rest]).reshape(len(rest), len(columns[clock]))
    rows = _rows_in_order(columns[clock], values)
    times = in_seconds(columns[clock][rows], names[clock], path.name, len(rows) / duration)
    unread = [name for at, name in enumerate(names) if table.names[at] and at not in (clock, *rest)]
    texts = [names[at] for at in rest if at in table.texts]
    return TimedSignals([names[at] for at in rest], times, values[:, rows], unread, texts)


def _disorder(stamps: np.ndarray) -> tuple[bool, int]:
    steps = np.diff(stamps[np.isfinite(stamps)])
    return not np.any(steps > 0), int(np.sum(steps < 0))


def _is_useless(name: str, values: np.ndarray) -> bool:
    """Whether a column is empty, or is a counter or a clock."""
    is_named = time_column([name]) is not None or _COUNTER.fullmatch(name[:80].lower())
    return bool(np.isnan(values).all() or (is_named and _disorder(values) == (False, 0)))


def _rows_in_order(stamps: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The rows whose time is sound. They are sorted, unless the clock itself was set back."""
    rows = np.flatnonzero(np.abs(stamps) < 1e30)
    steps = np.diff(stamps[rows])
    if np.sum(steps < 0) > np.sum(steps > 0):
        rows = rows[::-1]
    # One sensor's rows may all come before another's.
    if not any(_disorder(stamps[rows][np.isfinite(each[rows])])[1] for each in values):
        return np.asarray(rows[np.argsort(stamps[rows], kind="stable")])
    # A stray time is out of order with two neighbours that agree.
    before, own, after = stamps[rows[:-2]], stamps[rows[1:-1]], stamps[rows[2:]]
    return np.delete(rows, 1 + np.flatnonzero((before <= after) & ((own < before) | (own > after))))


def _header_score(cells: list[str]) -> int:
    return sum(time_column([cell]) is not None for cell in cells[:64] if not set(cell) & {*",;\t|"})


def _parquet_table(path: Path, pick: Callable[[list[str]], list[int]]) -> NumberTable:
    import pyarrow as pa

    with open_parquet(path) as file:
        names = list(file.schema_arrow.names)
        read = {at: file.read([names[at]]).column(0) for at in pick(names)}
    columns, texts = {}, list[int]()
    for at, column in read.items():
        is_time = pa.types.is_timestamp(column.type) or pa.types.is_duration(column.type)
        names[at] = f"time ({column.type.unit})" if is_time else names[at]
        try:
            numbers = column.cast(pa.int64()) if is_time else column
            columns[at] = numbers.cast(pa.float64(), safe=False).to_numpy()
        except pa.ArrowException:
            if at in time_columns(names):
                raise InputError(
                    f"{path.name}: {listed([names[at]])} holds text. Save it as numbers or dates."
                ) from None
            is_filled = [str(each).lower() not in RESTING_WORDS for each in column.to_pylist()]
            columns[at], texts = np.array(is_filled, dtype=np.float64), [*texts, at]
    return NumberTable(names, columns, texts=texts)


def logged_signals(path: Path) -> list[TimedSignals]:
    """A session's streams that are not EEG, in session time."""
    opened: dict[str, Open] = {}
    blocks: dict[str, list[np.ndarray]] = {}
    for entry in SessionLog(path).entries():
        if isinstance(entry, Open) and not entry.eeg:
            opened[entry.name] = entry
        elif isinstance(entry, Push) and entry.name in opened:
            timed = np.vstack((entry.block.times, entry.block.samples))
            blocks.setdefault(entry.name, []).append(timed)
    tables = {name: np.hstack(each) for name, each in blocks.items()}
    return [TimedSignals(opened[name].channels, t[0], t[1:]) for name, t in tables.items()]
