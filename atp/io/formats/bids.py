"""The files that BIDS keeps beside a recording: its events and its channels' types."""

from dataclasses import replace
from pathlib import Path

from atp.io.source import Source
from atp.io.tables.rows import split_rows
from atp.io.tables.text import open_text

_KINDS = {"eeg": "eeg", "trig": "trigger"}


def sidecar(path: Path, kind: str) -> Path | None:
    """`drive_events.tsv` for `drive_eeg.edf`, `drive_raw.fif` or `drive.edf`, if it is there."""
    stem = Path(path.name.removesuffix(".gz")).stem
    for base in dict.fromkeys((stem.removesuffix("_eeg").removesuffix("_raw"), stem)):
        if (found := path.with_name(f"{base}_{kind}.tsv")).is_file():
            return found
    return None


def apply_channel_types(source: Source, path: Path, encoding: str | None) -> None:
    """EDF and EEGLAB call every channel EEG. A `_channels.tsv` knows better."""
    table = sidecar(path, "channels")
    if table is None:
        return
    with open_text(table, encoding) as file:
        rows = list(split_rows(file, table.name, lambda cells: int("name" in cells))[1])
    header = [cell.lower() for cell in rows[0].cells] if rows else []
    described = {
        row.cell(header.index("name")): dict(zip(header, map(str.lower, row.cells), strict=False))
        for row in (rows[1:] if "name" in header else [])
    }
    for at, signal in enumerate(source.signals):
        entry = described.get(signal.name, {})
        kind = entry.get("type", "")
        if kind == "eeg" and entry.get("status") == "bad":
            kind = "marked bad"
        if kind not in ("", "n/a"):
            source.signals[at] = replace(signal, kind=_KINDS.get(kind, kind))
    source.notes.append(f"Channel types are from {table.name}.")
