"""Parquet through pyarrow: a table of samples, or of events or alarms."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from atp import limits
from atp.errors import InputError
from atp.io.cells import number, time_value
from atp.io.options import ReadOptions
from atp.io.rows import Row
from atp.io.sample_columns import RESTING_WORDS, SampleColumns
from atp.io.source import Source
from atp.io.text import printable


def read_parquet(path: Path, options: ReadOptions) -> Source:
    with _opened(path) as file:
        names = file.schema_arrow.names
        stated = (file.schema_arrow.metadata or {}).get(b"sfreq", b"").decode(errors="replace")
        columns = SampleColumns(names, path.name, options)
        values: dict[int, np.ndarray] = {}
        words: dict[int, Sequence[str]] = {}
        for at in columns.needed:
            column = file.read([names[at]]).column(0)
            values[at], words[at] = _numbers(column, at in columns.coded, at == columns.time)
    rate = max(number(stated) or 0, 0) or None
    source = columns.source("Parquet", values, words, rate)
    if rate and not options.sfreq:
        source.notes.append(f"The rate of {rate:g} Hz is from the file's metadata.")
    return source


def parquet_rows(path: Path) -> list[Row]:
    """A table of events or alarms as text, header first, to be read as a CSV file would be."""
    with _opened(path) as file:
        names = file.schema_arrow.names
        # Most rows of a table of decisions are not alarms, and are not worth turning into text.
        flags = [f.name for f in file.schema_arrow if f.name == "alarm" and f.type == "bool"]
        rows = [Row(0, names)]
        seen: set[tuple[Any, ...]] = set()
        keys = [name for name in ("recording", "target") if name in names]
        for batch in file.iter_batches():
            kept = batch
            if flags:
                kept = _alarms_and_firsts(batch, keys, seen)
            for values in zip(*(column.to_pylist() for column in kept.columns), strict=True):
                rows.append(Row(len(rows), ["" if each is None else str(each) for each in values]))
            if len(rows) > limits.MAX_EVENTS:
                raise InputError(
                    f"{path.name} has over {limits.MAX_EVENTS:,} rows, the limit for an event "
                    "table. Check that it is the file you meant."
                )
    return [row for row in rows if any(row.cells)]


def parquet_names(path: Path) -> list[str]:
    with _opened(path) as file:
        return list(file.schema_arrow.names)


def _alarms_and_firsts(batch: Any, keys: list[str], seen: set[tuple[Any, ...]]) -> Any:
    """The alarms, and one row of each recording and target so that a silent one is still known."""
    keep = batch.column("alarm").fill_null(False).to_numpy(zero_copy_only=False).copy()
    for at, key in enumerate(zip(*(batch.column(name).to_pylist() for name in keys), strict=True)):
        if key not in seen:
            seen.add(key)
            keep[at] = True
    return batch.filter(keep)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            if len(file.schema_arrow) > limits.MAX_TABLE_COLUMNS:
                raise pa.ArrowInvalid(f"it has over {limits.MAX_TABLE_COLUMNS:,} columns")
            yield file
    except (pa.ArrowException, OSError, UnicodeError, OverflowError) as error:
        raise InputError(
            f"Cannot read {path.name} as Parquet: {printable(str(error)[:200]).rstrip('.')}. "
            "Check that the file is whole, with one row a sample or event."
        ) from None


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
