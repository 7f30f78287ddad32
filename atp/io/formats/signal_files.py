"""Signals with their own times: from a table, an XDF stream, a session log or an EDF channel."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from atp.core.errors import InputError, listed
from atp.core.signals import row_named
from atp.io.formats.number_tables import in_seconds, read_number_table, time_column
from atp.io.read_options import ReadOptions
from atp.io.session_log import Open, Push, SessionLog
from atp.io.tables.blocks import open_parquet


class TimedSignals(NamedTuple):
    """`values` is (names, times). `times` are seconds on the file's own clock."""

    names: list[str]
    times: np.ndarray
    values: np.ndarray


def table_signals(
    path: Path, is_parquet: bool, wanted: Sequence[str], options: ReadOptions, duration: float
) -> TimedSignals:
    """Those of the `wanted` columns that it has, or else all. It lasts about `duration` seconds."""

    def pick(names: list[str]) -> list[int]:
        if (clock := time_column(names)) is None:
            raise InputError(
                f"{path.name} has no time column among {listed(names, 40)}. Name one `time`."
            )
        columns = [row_named(name, names) for name in wanted] or range(len(names))
        return [clock, *(at for at in dict.fromkeys(columns) if at not in (-1, clock))]

    if is_parquet:
        names, columns = _parquet_columns(path, pick)
    else:
        names, columns, _ = read_number_table(path, options, pick, _header_score)
    clock, *rest = columns
    stamps = columns[clock]
    times = in_seconds(stamps, names[clock], path.name, len(stamps) / duration)
    values = np.array([columns[at] for at in rest]).reshape(len(rest), len(times))
    return TimedSignals([names[at] for at in rest], times, values)


def _header_score(cells: list[str]) -> int:
    return sum(time_column([cell]) is not None for cell in cells[:64] if not set(cell) & {*",;\t|"})


def _parquet_columns(path: Path, pick) -> tuple[list[str], dict[int, np.ndarray]]:  # type: ignore[no-untyped-def]
    import pyarrow as pa

    with open_parquet(path) as file:
        names = list(file.schema_arrow.names)
        read = {at: file.read([names[at]]).column(0) for at in pick(names)}
    columns = {}
    for at, column in read.items():
        is_time = pa.types.is_timestamp(column.type) or pa.types.is_duration(column.type)
        names[at] = f"time ({column.type.unit})" if is_time else names[at]
        try:
            numbers = column.cast(pa.int64()) if is_time else column
            columns[at] = numbers.cast(pa.float64(), safe=False).to_numpy()
        except pa.ArrowException:
            raise InputError(
                f"{path.name}: {listed([names[at]])} is not numbers. Choose others with --signals."
            ) from None
    return names, columns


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
