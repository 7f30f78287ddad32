"""The files that BIDS keeps beside or above a recording: events, channel types and filters."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from atp.core.errors import listed
from atp.io.inheritance import applying
from atp.io.source import RawData
from atp.io.tables.rows import split_rows
from atp.io.tables.text import open_text, read_text

_KINDS = {"eeg": "eeg", "trig": "trigger"}


def sidecar(path: Path, kind: str) -> Path | None:
    """The table that applies: `drive_events.tsv` for `drive_eeg.edf`, `drive_raw.fif` or
    `drive.edf`, or else the nearest that the recording inherits."""
    return next(reversed(applying(path, f"{kind}.tsv")), None)


def apply_sidecars(source: RawData, path: Path, encoding: str | None) -> None:
    if table := sidecar(path, "channels"):
        _apply_channel_types(source, table, encoding)
    stated: dict[str, Any] = {}
    for file in applying(path, "eeg.json"):
        try:
            stated |= dict(json.loads(read_text(file, encoding)))
        except (ValueError, TypeError, RecursionError):
            source.warn(f"{file.name} is not a JSON object, so the filters it states are unknown.")
    if filters := _filters(stated.get("SoftwareFilters")):
        source.prefiltered = f"The BIDS sidecar states software filters: {filters}."
    if filters := _filters(stated.get("HardwareFilters")):
        source.notes.append(f"The BIDS sidecar states the amplifier's own filters: {filters}.")
    rate = stated.get("SamplingFrequency")
    if isinstance(rate, int | float) and not 0.999 * source.sfreq < rate < 1.001 * source.sfreq:
        source.warn(
            f"The BIDS sidecar says {rate!s:.12} Hz, but {source.sfreq:g} Hz was used. "
            "Give --sfreq if that is wrong."
        )


def _filters(stated: Any) -> str:
    if isinstance(stated, dict):
        stated = [
            f"{name} ({', '.join(f'{key}: {value}' for key, value in details.items())})"
            if isinstance(details, dict) and details
            else str(name)
            for name, details in stated.items()
            if details != "n/a"
        ]
    names = [str(each) for each in (stated if isinstance(stated, list) else [stated or ""])]
    return listed([name for name in names if name.lower() not in ("", "n/a", "none")], width=120)


def _apply_channel_types(source: RawData, table: Path, encoding: str | None) -> None:
    """EDF and EEGLAB call every channel EEG. A `_channels.tsv` knows better."""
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
