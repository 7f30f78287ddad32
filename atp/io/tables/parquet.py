"""Opens a Parquet file, and gives a table of events or alarms as rows of text."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from atp.core import limits
from atp.core.errors import InputError
from atp.core.quoting import printable
from atp.io.tables.rows import TextRow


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
    with open_parquet(path) as file:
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
def open_parquet(path: Path) -> Iterator[Any]:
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
