"""Parquet files, and a few columns of a table too long to hold, a block of rows at a time."""

import io
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from atp.core import limits
from atp.core.errors import InputError, printable, quoted
from atp.io.tables.cells import is_missing, time_value
from atp.io.tables.rows import TextRow, rows_of
from atp.io.tables.text import open_text, text_blocks

PARQUET_SUFFIXES = (".parquet", ".pq")
_SMALL_BYTES, _MAX_SWELLING = 128 * 2**20, 100


def parquet_rows(path: Path, most: int | None = None) -> list[TextRow]:
    """A table of events or alarms as text, header first, to be read as a CSV file would be."""
    with open_parquet(path) as file:
        names = file.schema_arrow.names
        # Most rows of a table of decisions are not alarms, and are not worth turning into text.
        flags = [f.name for f in file.schema_arrow if f.name == "alarm" and f.type == "bool"]
        rows = [TextRow(0, names)]
        seen: set[tuple[Any, ...]] = set()
        keys = [name for name in ("recording", "target") if name in names]
        for batch in islice(file.iter_batches(most or 2**16), 1 if most else None):
            kept = batch
            if flags:
                kept = _alarms_and_firsts(batch, keys, seen)
            for values in zip(*(column.to_pylist() for column in kept.columns), strict=True):
                rows.append(
                    TextRow(len(rows), ["" if each is None else str(each) for each in values])
                )
            if len(rows) > limits.MAX_EVENTS:
                raise InputError(
                    f"{path.name} has over {limits.MAX_EVENTS:,} rows, the limit for an event "
                    "table. Check that it is the file you meant."
                )
    return [row for row in rows if any(row.cells)]


def parquet_names(path: Path) -> list[str]:
    with open_parquet(path, is_read=False) as file:
        return list(file.schema_arrow.names)


def _alarms_and_firsts(batch: Any, keys: list[str], seen: set[tuple[Any, ...]]) -> Any:
    """The alarms, and one row of each recording and target so that a silent one is still known."""
    keep = batch.column("alarm").fill_null(False).to_numpy(zero_copy_only=False).copy()
    for at, key in enumerate(zip(*(batch.column(name).to_pylist() for name in keys), strict=True)):
        if key not in seen:
            seen.add(key)
            keep[at] = True
    return batch.take(keep.nonzero()[0])


@contextmanager
def open_parquet(path: Path, is_read: bool = True) -> Iterator[Any]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            if len(file.schema_arrow) > limits.MAX_TABLE_COLUMNS:
                raise pa.ArrowInvalid(f"it has over {limits.MAX_TABLE_COLUMNS:,} columns")
            if is_read:
                _refuse_swelling(file, path)
            yield file
    except MemoryError:
        raise InputError(
            f"{path.name} does not fit in memory. Split it, or export it as EDF or FIF, which "
            "are read in parts."
        ) from None
    except (pa.ArrowException, OSError, UnicodeError, OverflowError) as error:
        raise InputError(
            f"Cannot read {path.name} as Parquet: {printable(str(error)[:200]).rstrip('.')}. "
            "Check that the file is whole, with one row a sample or event."
        ) from None


def _refuse_swelling(file: Any, path: Path) -> None:
    """A value that repeats takes next to no room in the file, and all of its room in memory."""
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.parquet as pq

    allowed = max(_SMALL_BYTES, _MAX_SWELLING * path.stat().st_size)
    size, texts = 0, set()
    for group in map(file.metadata.row_group, range(file.metadata.num_row_groups)):
        for at in range(group.num_columns):
            chunk, each = group.column(at), max(8, file.schema.column(at).length)
            size += max(chunk.num_values * each, chunk.total_uncompressed_size)
            if chunk.physical_type == "BYTE_ARRAY" and chunk.has_dictionary_page:
                texts.add(chunk.path_in_schema)
    if texts and size <= allowed:
        # Only the dictionaries tell how long the texts are.
        with pq.ParquetFile(path, read_dictionary=list(texts)) as coded:
            for batch in coded.iter_batches(columns=list(texts)):
                for column in map(_innermost, batch.columns):
                    if pa.types.is_dictionary(column.type):
                        lengths = pc.binary_length(column.dictionary).take(column.indices)
                        size += pc.sum(lengths).as_py() or 0
    if size > allowed:
        raise InputError(
            f"{path.name} would take {size / 2**20:,.0f} MB in memory, over {_MAX_SWELLING} times "
            "its size on disk, which is the limit. That is too repetitive for a recording: check "
            "that it is the file you meant."
        )


def _innermost(column: Any) -> Any:
    while hasattr(column, "values"):
        column = column.values
    return column


@dataclass(frozen=True)
class TextBlock:
    """Arrow arrays of text, by column number."""

    file: str
    columns: dict[int, Any]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def where(self, rows: np.ndarray) -> "TextBlock":
        if rows.all():
            return self
        kept = np.flatnonzero(rows)
        return TextBlock(self.file, {at: cells.take(kept) for at, cells in self.columns.items()})

    def words(self, column: int) -> tuple[list[str], np.ndarray]:
        """The different cells of a column, and which of them each row has."""
        coded = self.columns[column].dictionary_encode()
        return list(map(_clean, coded.dictionary.to_pylist())), coded.indices.to_numpy()

    def matches(self, column: int, test: Callable[[str], bool]) -> np.ndarray:
        words, codes = self.words(column)
        return np.array([test(word) for word in words], dtype=bool)[codes]

    def cells(self, column: int, rows: np.ndarray) -> list[str]:
        return list(map(_clean, self.columns[column].take(np.flatnonzero(rows)).to_pylist()))

    def times(self, column: int, decimal: str) -> np.ndarray:
        """NaN for a row without a time."""
        import pyarrow as pa
        import pyarrow.compute as pc

        cells = pc.ascii_trim_whitespace(self.columns[column])
        if decimal == ",":
            # A point beside decimal commas marks thousands, so is left to the cell-by-cell parser.
            cells = pc.replace_substring(pc.replace_substring(cells, ".", "?"), ",", ".")
        try:
            times = cells.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            times = np.array(
                [self._time(each, decimal) for each in self.columns[column].to_pylist()]
            )
        return np.where(np.abs(times) < 1e20, times, np.nan)

    def numbers(self, column: int, decimal: str) -> np.ndarray:
        """NaN for a cell that holds anything else."""
        import pyarrow as pa
        import pyarrow.compute as pc

        cells = self.columns[column]
        with suppress(pa.ArrowInvalid):
            filled = pc.if_else(pc.equal(cells, ""), "nan", cells)
            return np.asarray(filled.cast(pa.float64()).to_numpy())
        cells = pc.replace_substring(pc.ascii_trim_whitespace(cells), decimal, ".")
        is_number = pc.match_substring_regex(cells, r"^-?\d+(\.\d*)?([eE][+-]?\d+)?$")
        values = pc.if_else(is_number, cells, "nan").cast(pa.float64())
        return np.asarray(values.to_numpy())

    def _time(self, cell: str, decimal: str) -> float:
        if found := time_value(cell, decimal):
            return found[0]
        # A word may be a remark or a total, but a digit was meant as a time.
        if not is_missing(cell) and (cell.strip()[:1].isdigit() or cell.endswith("!")):
            raise InputError(
                f"{self.file}: {quoted(cell)} is not a time. Correct it, or check --decimal."
            )
        return np.nan


def table_blocks(
    path: Path,
    encoding: str | None,
    separator: str,
    first_line: int,
    header: list[str],
    columns: list[int],
) -> Iterator[TextBlock]:
    """The rows from `first_line` on. Arrow splits the plain blocks, many times faster."""
    import pyarrow as pa

    with open_text(path, encoding) as file:
        for _ in range(first_line - 1):
            file.readline()
        line = first_line
        for text in text_blocks(file, path.name):
            found = _split_fast(text, separator, header, columns)
            if found is None:
                rows = rows_of(io.StringIO(text), separator, path.name, line)
                kept = [row for row in rows if not row.is_comment and row.cells != header]
                if long := next((row for row in kept if any(row.cells[len(header) :])), None):
                    raise InputError(
                        f"{path.name}, line {long.line}: {len(long.cells)} cells under "
                        f"{len(header)} column names. Put quotes around a value that holds the "
                        "separator, such as a decimal comma."
                    )
                found = {at: pa.array([r.cell(at) for r in kept], pa.string()) for at in columns}
            line += text.count("\n")
            yield TextBlock(path.name, found)


def parquet_blocks(path: Path, columns: list[int]) -> Iterator[TextBlock]:
    import pyarrow as pa

    with open_parquet(path) as file:
        names = [file.schema_arrow.names[at] for at in columns]
        for batch in file.iter_batches(columns=names):
            cells = (batch.column(name).cast(pa.string()).fill_null("") for name in names)
            yield TextBlock(path.name, dict(zip(columns, cells, strict=True)))


def _split_fast(
    text: str, separator: str, header: list[str], columns: list[int]
) -> dict[int, Any] | None:
    import pyarrow as pa
    from pyarrow import csv

    is_odd = separator == " " or not separator.isascii() or "\0" in text or "\x1a" in text
    if is_odd or f'{separator} "' in text:
        return None
    content = text.encode(errors="replace")
    names = [str(at) for at in columns]
    try:
        table = csv.read_csv(
            pa.BufferReader(content),
            csv.ReadOptions(
                column_names=list(map(str, range(len(header)))),
                use_threads=False,
                block_size=len(content) + 1,
            ),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(
                include_columns=names, column_types=dict.fromkeys(names, pa.string())
            ),
        )
    except pa.ArrowInvalid:
        return None
    # An open quotation mark would have joined lines.
    if table.num_rows < text.count("\n") and '"' in text:
        return None
    return {at: table[name].combine_chunks() for at, name in zip(columns, names, strict=True)}


def _clean(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.strip().strip("\ufeff\u200b\u200e\u200f"))
