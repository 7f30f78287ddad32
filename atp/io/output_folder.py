"""The folder that `--out` names, and the JSON and Parquet files in it."""

import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from atp.core.errors import InputError, notice
from atp.core.quoting import listed
from atp.saving.atomic import write_atomically

if TYPE_CHECKING:
    import pyarrow as pa

_OUTPUTS = ("*.parquet", "results.json", "report.html")


def output_folder(path: Path) -> Path:
    """Make the folder now, so that a long run does not end with nowhere to write."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {path}: {error.strerror}. Check --out.") from None
    return path


def tell_leftovers(folder: Path, written: Collection[str]) -> None:
    """Another command's files would pass for part of this one's result."""
    found = (each.name for pattern in _OUTPUTS for each in folder.glob(pattern))
    if older := sorted(set(found) - set(written)):
        notice(f"{folder} also holds {listed(older)}, which this run did not write.")


def write_table(path: Path, table: "pa.Table") -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    sink = pa.BufferOutputStream()
    pq.write_table(table, sink)
    write_atomically(path, sink.getvalue().to_pybytes())


def write_json(folder: Path, document: Mapping[str, Any]) -> None:
    text = json.dumps(document, indent=2, allow_nan=False) + "\n"
    write_atomically(folder / "results.json", text.encode())
