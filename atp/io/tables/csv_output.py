"""Writes rows of numbers and of ATP's own words as CSV."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from atp.core.errors import InputError
from atp.saving.atomic import write_atomically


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
    lines = [",".join(header), *(",".join(map(_cell, row)) for row in rows), ""]
    write_atomically(path, "\n".join(lines).encode())


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return str(round(value, 4) + 0.0) if math.isfinite(value) else ""
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)
