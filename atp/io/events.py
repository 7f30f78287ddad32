"""Event tables and alarm lists."""

import csv
from pathlib import Path
from typing import Any

from atp.io.text import read_text
from atp.recording import Event


def _rows(path: str | Path) -> list[dict[str, str]]:
    lines = read_text(path).splitlines()
    return list(csv.DictReader(lines, delimiter="\t" if "\t" in lines[0] else ","))


def read_events(path: str | Path, **options: Any) -> list[Event]:
    """The events of a table, in order."""
    return sorted(
        Event(
            float(row["onset"]),
            float(row.get("duration", "0").replace("n/a", "0")),
            row.get("label") or row.get("trial_type") or "event",
        )
        for row in _rows(path)
    )


def read_times(
    path: str | Path, *, target: str | None = None, recording: str | None = None, **options: Any
) -> list[float]:
    """Alarm times in seconds, in order."""
    return sorted(float(row.get("time") or row["onset"]) for row in _rows(path))
