"""A Parquet table with one row a sample."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from atp.io.formats.sample_tables.columns import RESTING_WORDS, SampleColumns
from atp.io.read_options import ReadOptions
from atp.io.signals.stamped import tell_other_rate
from atp.io.source import Source
from atp.io.tables.cells import number, time_value
from atp.io.tables.parquet import open_parquet


def read_parquet(path: Path, options: ReadOptions) -> Source:
    with open_parquet(path) as file:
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
    tell_other_rate(source, rate)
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
