"""BIDS's `_physioevents.tsv.gz`: a table with no header, on the clock of its `_physio` file."""

import io
import json
from pathlib import Path
from typing import Any

from atp.core.errors import InputError
from atp.io.event_files.episodes import table_log
from atp.io.event_files.log import EventLog
from atp.io.event_files.table import table_of
from atp.io.inheritance import applying
from atp.io.read_options import ReadOptions, shifted
from atp.io.tables.cells import SECONDS_IN, number, time_unit_named
from atp.io.tables.rows import TextRow, rows_of
from atp.io.tables.text import read_text, unpacked

SUFFIXES = ("_physioevents.tsv.gz", "_physioevents.tsv")
_SNIFFED_BYTES = 2**16


def read_physio_events(path: Path, options: ReadOptions) -> EventLog:
    stated = _stated(path, "physioevents.json")
    names = stated.get("Columns")
    if not isinstance(names, list) or "onset" not in names:
        raise InputError(
            f"{path.name} has no header. Put its _physioevents.json beside it, with `onset` among "
            "the Columns."
        )
    physio = _stated(path, "physio.json")
    source = stated.get("OnsetSource", stated.get("ForeignIndexColumn", "n/a"))
    rate = number(str(physio.get("SamplingFrequency")))
    stamps = _first_stamps(path, physio, source)
    unit = _unit(stated, "onset") or _unit(physio, str(source))
    if source == "n/a" and not unit:
        # The onsets count the rows of the samples.
        unit, stamps = "samples", [0.0]
    elif not unit and rate and stamps[1:]:
        step = (stamps[-1] - stamps[0]) / (len(stamps) - 1)
        unit = next((u for u, size in SECONDS_IN.items() if 0.5 < step * size * rate < 2), None)
    rows = list(rows_of(io.StringIO(read_text(path, options.encoding)), "\t", path.name))
    table = table_of(path, "\t", [TextRow(0, list(map(str, names))), *rows], options)
    table.columns.units = {"onset": unit}
    # Durations are in seconds whatever the onsets are, and `unit` gives way to the onsets'.
    if unit not in (None, "s") or _unit(stated, "duration"):
        table.columns.units["duration"] = _unit(stated, "duration") or "s"
    log = table_log(table, rate or options.sfreq)
    start, unit = number(str(physio.get("StartTime"))), table.unit("onset") or "s"
    if start is None or not stamps:
        log.vendor, log.origin = "BIDS", None
        return log
    log.events = shifted(log.events, start - stamps[0] * SECONDS_IN.get(unit, 0.0))
    log.origin = "file"
    log.notes.append(f"The tracker's first sample is at {start:g} s, as its StartTime says.")
    return log


def _stated(path: Path, ending: str) -> dict[str, Any]:
    stated: dict[str, Any] = {}
    beside = path.with_name(f"{path.name.rpartition('_')[0]}_{ending}")
    for file in filter(Path.is_file, [*applying(path, ending), beside]):
        try:
            stated |= dict(json.loads(read_text(file)))
        except (ValueError, TypeError, RecursionError):
            raise InputError(f"{file.name} is not a JSON object. Correct it.") from None
    return stated


def _unit(stated: dict[str, Any], column: str) -> str | None:
    about = stated.get(column)
    return time_unit_named(str(about.get("Units"))) if isinstance(about, dict) else None


def _first_stamps(path: Path, physio: dict[str, Any], column: Any) -> list[float]:
    """The first values of the samples' column that the onsets are given in."""
    samples = path.with_name(path.name.replace("_physioevents.", "_physio."))
    names = physio.get("Columns")
    if not (samples.is_file() and isinstance(names, list) and column in names):
        return []
    lines = unpacked(samples, _SNIFFED_BYTES).decode("utf-8-sig", "replace").splitlines()
    cells = (TextRow(0, line.split("\t")).cell(names.index(column)) for line in lines[:50])
    return [value for cell in cells if (value := number(cell)) is not None]
