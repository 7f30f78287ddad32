"""What a folder or a file holds: its recordings, and the summary that `atp inspect` gives."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from atp.core.errors import InputError
from atp.core.recording import Event, Recording
from atp.core.signals import signals_of, without_signals
from atp.features.groups import group_channels
from atp.io.add_events import event_warnings
from atp.io.assemble import Reading
from atp.io.channels import is_electrode
from atp.io.event_files.column_names import header_score, hit_area, role_of
from atp.io.event_files.eyelink import is_eyelink
from atp.io.event_files.read import beginning_of
from atp.io.event_lists import events_alone
from atp.io.formats.sample_columns import column_score
from atp.io.formats.sample_layouts import tag_column
from atp.io.read import (
    EVENT_SUFFIXES,
    READERS,
    TABLE_SUFFIXES,
    is_bundle,
    read_file,
    recording_path,
    suffix_of,
)
from atp.io.read_options import ReadOptions
from atp.io.session_log import is_session
from atp.io.tables.blocks import PARQUET_SUFFIXES, parquet_names
from atp.io.tables.cells import looks_like_time, number
from atp.io.tables.rows import TextRow, split_rows
from atp.io.tables.text import open_text
from atp.io.timing import grid_positions

# Second files of a recording that is opened by its header.
_COMPANIONS = (".eeg", ".vmrk", ".fdt")
_NOT_RAW_DATA = {"derivatives", "sourcedata", "code", "stimuli", "phenotype"}


def find_recordings(paths: Iterable[str | Path]) -> list[Path]:
    """Files as given, and each folder replaced by the recordings in it, in order of name."""
    found: list[Path] = []
    for path in map(Path, paths):
        inside = _recordings_in(path) if path.is_dir() and not is_bundle(path) else [path]
        if not inside:
            raise InputError(
                f"{path} holds no recordings. Name a recording, a folder of them, or a BIDS "
                "folder with files such as sub-01/eeg/sub-01_task-drive_eeg.edf."
            )
        found += inside
    if any(".fif" in path.name for path in found[1:]):
        from atp.io.formats.mne_files import later_parts

        later = later_parts(found)
        found = [path for path in found if later.get(path) not in found]
    return list(dict.fromkeys(found))


def _recordings_in(folder: Path) -> list[Path]:
    files = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if name not in _NOT_RAW_DATA and name[0] != "."]
        names += [name for name in folders if is_bundle(Path(name))]
        folders[:] = [name for name in folders if not is_bundle(Path(name))]
        files += [Path(parent, name) for name in names if name[0] != "."]
    files = [path for path in sorted(files) if suffix_of(path) in READERS.keys() - _COMPANIONS]
    bids = [path for path in files if path.name.startswith("sub-") and "_eeg." in path.name]
    if bids or (folder / "dataset_description.json").exists():
        return bids
    return [path for path in files if suffix_of(path) not in TABLE_SUFFIXES or holds_samples(path)]


_SNIFFED_ROWS = 200
_SNIFFED_COLUMNS = 40
_WIDEST_EVENT_LIST = 3


def holds_events(path: Path, encoding: str | None = None) -> bool:
    if is_session(path):
        return False
    if suffix_of(path) in TABLE_SUFFIXES:
        return not holds_samples(path, encoding)
    is_mne = re.search(r"[-_](annot|eve)\.fif(\.gz)?$", path.name.lower())
    return bool(is_mne) or suffix_of(path) in EVENT_SUFFIXES


def holds_samples(path: Path, encoding: str | None = None) -> bool:
    try:
        rows = _beginning(path, encoding)
    except InputError:
        return False
    if tag_column([TextRow(*each) for each in enumerate(rows)]) is not None:
        return True
    names = [cells for cells in rows if not any(map(looks_like_time, cells))]
    if any(cell.lower() == "onset" for cells in names for cell in cells):
        return False
    if any(_names_gaze(cells) and not any(map(is_electrode, cells)) for cells in names):
        return False
    if any(column_score(cells) >= max(2, header_score(cells)) for cells in names):
        return True
    if not rows or any(header_score(cells) > 1 for cells in names):
        return False
    last = list(filter(None, rows[-1]))
    if sum(map(looks_like_time, last)) < 0.9 * len(last):
        return False
    return len(last) > _WIDEST_EVENT_LIST or _begins_like_a_signal(rows)


def _names_gaze(cells: list[str]) -> bool:
    roles = {named[0] for cell in cells if (named := role_of(cell))}
    return bool(roles & {"area", "movement"}) or any(map(hit_area, cells))


def _beginning(path: Path, encoding: str | None) -> list[list[str]]:
    if suffix_of(path) in PARQUET_SUFFIXES:
        return [parquet_names(path)]
    if is_eyelink(beginning_of(path, encoding)):
        return []
    with open_text(path, encoding, quietly=True) as file:
        _, rows = split_rows(file, path.name, lambda row: column_score(row) + header_score(row))
        return [row.cells[:_SNIFFED_COLUMNS] for row in islice(rows, _SNIFFED_ROWS)]


def _begins_like_a_signal(rows: list[list[str]]) -> bool:
    """A first column of onsets rises slowly. A channel rises and falls, and a clock ticks fast."""
    values = [value for cells in rows if (value := number(cells[0].replace(",", "."))) is not None]
    steps = [later - earlier for earlier, later in pairwise(values)]
    return len(steps) > _SNIFFED_ROWS / 4 and sum(step < 0.05 for step in steps) > len(steps) / 4


_LISTED_GAPS = 100
_LISTED_EVENTS = 10
# A channel this often at its own highest or lowest value has hit the amplifier's limit.
_RAILED_SHARE = 0.05
_RAILED_MIN_SAMPLES = 50


def inspected(
    path: str | Path, events: str | Path | None = None, **keywords: Any
) -> tuple[dict[str, Any], Recording | list[Event]]:
    """The summary of a recording, or of an event table given alone, and what it is of."""
    options, path = ReadOptions.from_keywords(keywords), recording_path(path)
    about_samples = events or options.channels or options.state_column or options.trigger
    if about_samples or options.events_from or not holds_events(path, options.encoding):
        reading = read_file(path, events, options)
        return _recording(reading), reading.recording
    found, log = events_alone(path, options)
    for sentence in event_warnings(found, [], None):
        log.warn(sentence)
    told = {"notes": log.notes, "warnings": log.warnings}
    return {"file": path.name, "kind": "events", **_events(found), **told}, found


def _events(events: list[Event]) -> dict[str, Any]:
    return {
        "events": dict(sorted(Counter(event.label for event in events).items())),
        "first_events": list(map(asdict, events[:_LISTED_EVENTS])),
    }


def _recording(reading: Reading) -> dict[str, Any]:
    recording, source = without_signals(reading.recording), reading.source
    names = recording.channels
    statistics = _ChannelStatistics(len(names))
    for samples in recording.chunks():
        statistics.add(samples)
    missing = recording.n_samples - source.n_samples
    gaps = source.gaps[:_LISTED_GAPS]
    resumed = grid_positions([gap.before for gap in gaps], source.gaps)
    flat, railed = statistics.flat(), statistics.railed()
    return {
        "file": recording.name,
        "kind": "recording",
        "format": source.format,
        "sfreq": recording.sfreq,
        "n_samples": source.n_samples + source.doubled,
        "missing_samples": missing,
        "doubled_samples": source.doubled,
        "invalid_samples": statistics.invalid - missing,
        "duration": recording.duration,
        "unit": ", ".join(dict.fromkeys(reading.units)),
        "channels": names,
        "std_uv": [float(each) if np.isfinite(each) else None for each in statistics.deviations()],
        "signals": signals_of(reading.recording),
        "dropped_channels": reading.dropped,
        "flat_channels": [names[row] for row in np.flatnonzero(flat)],
        "railed_channels": [names[row] for row in np.flatnonzero(railed & ~flat)],
        "groups": {
            group: [names[row] for row in rows] for group, rows in group_channels(names).items()
        },
        "n_gaps": len(source.gaps),
        "gaps": [
            {
                "onset": float(at - gap.missing) / source.sfreq,
                "duration": gap.missing / source.sfreq,
            }
            for at, gap in zip(resumed, gaps, strict=True)
        ],
        **_events(recording.events),
        "n_bad_spans": len(recording.bad_spans),
        "bad_spans": list(map(asdict, recording.bad_spans[:_LISTED_GAPS])),
        "sync": source.sync,
        "prefiltered": recording.prefiltered,
        "notes": recording.notes,
        "warnings": recording.warnings,
    }


class _ChannelStatistics:
    """Each channel's spread and extremes, merged piece by piece so that offsets cost no digits."""

    def __init__(self, channels: int) -> None:
        self.count, self.mean, self.squares = np.zeros((3, channels))
        # Row 0 is about the highest value, and row 1 about minus the lowest.
        self.extremes = np.full((2, channels), -np.inf)
        self.at_extremes = np.zeros((2, channels))
        self.invalid = 0

    def add(self, samples: np.ndarray) -> None:
        valid = np.isfinite(samples)
        self.invalid += int(np.sum(~valid.all(axis=0)))
        count = valid.sum(axis=1)
        with np.errstate(all="ignore"):
            mean = samples.sum(axis=1, where=valid) / np.maximum(count, 1)
            share = count / np.maximum(self.count + count, 1)
            self.squares += np.square(samples - mean[:, None]).sum(axis=1, where=valid)
            self.squares += (mean - self.mean) ** 2 * self.count * share
            self.mean += (mean - self.mean) * share
        self.count += count
        for side, values in enumerate((samples, -samples)):
            extreme = np.maximum(values.max(1, where=valid, initial=-np.inf), self.extremes[side])
            self.at_extremes[side] *= extreme == self.extremes[side]
            self.at_extremes[side] += np.sum(values == extreme[:, None], axis=1)
            self.extremes[side] = extreme

    def deviations(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.where(self.flat() & (self.count > 0), 0, np.sqrt(self.squares / self.count))

    def flat(self) -> np.ndarray:
        return self.extremes[0] <= -self.extremes[1]

    def railed(self) -> np.ndarray:
        minimum = np.maximum(_RAILED_SHARE * self.count, _RAILED_MIN_SAMPLES)
        return self.at_extremes.sum(axis=0) > minimum
