"""Writes JSON, CSV and Parquet files, and checks first that there is somewhere to write."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from atp.core.errors import InputError, printable
from atp.saving.atomic import write_atomically

if TYPE_CHECKING:
    import pyarrow as pa


def output_folder(path: Path) -> Path:
    """Make the folder now, so that a long run does not end with nowhere to write."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {path}: {error.strerror}. Check --out.") from None
    return path


def write_table(path: Path, table: "pa.Table") -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    sink = pa.BufferOutputStream()
    pq.write_table(table, sink)
    write_atomically(path, sink.getvalue().to_pybytes())


def write_rows(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """CSV with a column for each key. A spreadsheet takes none of its text for a formula."""
    names, text = list(dict.fromkeys(name for row in rows for name in row)), io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(map(_cell, names))
    writer.writerows([_cell(row.get(name)) for name in names] for row in rows)
    write_atomically(path, text.getvalue().encode(errors="replace"))


def _cell(value: Any) -> Any:
    if value is None:
        return ""
    if isinstance(value, str):
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(tuple("=+-@")) else text
    number = float(value)
    if not math.isfinite(number):
        return ""
    return int(number) if number.is_integer() else float(f"{number:.10g}")


def write_json(folder: Path, document: Mapping[str, Any]) -> None:
    text = json.dumps(document, indent=2, allow_nan=False) + "\n"
    write_atomically(folder / "results.json", text.encode())


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Fail before the work, not after it, and never write over an input."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(
                f"Cannot write {path}: this command already uses it. Give another name."
            )
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Give a file's name.")
        if not path.parent.is_dir():
            raise InputError(
                f"Cannot write {path}: there is no folder {path.parent}. Create it first."
            )
        taken.add(path.resolve())


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    lines = [",".join(header), *(",".join(map(_rounded_cell, row)) for row in rows), ""]
    write_atomically(path, "\n".join(lines).encode())


def _rounded_cell(value: Any) -> str:
    if isinstance(value, float):
        return str(round(value, 4) + 0.0) if math.isfinite(value) else ""
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)
