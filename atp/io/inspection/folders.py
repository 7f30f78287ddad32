"""Finds the recordings in a folder, and tells tables of samples from tables of events."""

import os
import re
from collections.abc import Iterable
from itertools import islice, pairwise
from pathlib import Path

from atp.core.errors import InputError
from atp.io.event_files.columns import header_score, hit_area, role_of
from atp.io.event_files.eyelink import is_eyelink
from atp.io.event_files.read import beginning_of
from atp.io.formats.sample_columns import column_score
from atp.io.read import (
    EVENT_SUFFIXES,
    PARQUET_SUFFIXES,
    READERS,
    TABLE_SUFFIXES,
    is_bundle,
    suffix_of,
)
from atp.io.session_log.format import is_session
from atp.io.signals.channels import is_electrode
from atp.io.tables.blocks import parquet_names
from atp.io.tables.cells import looks_like_time, number
from atp.io.tables.rows import split_rows
from atp.io.tables.text import open_text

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
