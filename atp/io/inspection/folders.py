"""A folder of recordings, BIDS or plain, as a list of files."""

import os
from collections.abc import Iterable
from pathlib import Path

from atp.core.errors import InputError
from atp.io.inspection.table_kind import holds_samples
from atp.io.read import READERS, TABLE_SUFFIXES, is_bundle, suffix_of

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
