"""Read a recording and its events, whatever the format."""

from importlib import import_module
from pathlib import Path
from typing import Any

from atp.core.errors import InputError
from atp.core.paths import existing_file
from atp.core.recording import Event, Recording
from atp.io.assemble import Reading, assemble
from atp.io.events.placing import place_table
from atp.io.events.table import open_table
from atp.io.formats import bids
from atp.io.marking import add_events
from atp.io.read_options import ReadOptions
from atp.io.session_log.format import is_session
from atp.io.session_log.recording import read_session
from atp.io.signals.stamped import tell_other_rate
from atp.io.source import Source

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat")
PARQUET_SUFFIXES = (".parquet", ".pq")
TABLE_SUFFIXES = _TEXT_SUFFIXES + PARQUET_SUFFIXES
# The module and function that read each suffix. Named, so that only the one needed is imported.
READERS = {
    **dict.fromkeys((".edf", ".bdf", ".gdf"), ("edf", "read_edf")),
    **dict.fromkeys((".fif", ".fif.gz"), ("mne_files", "read_fif")),
    **dict.fromkeys((".vhdr", ".vmrk", ".eeg"), ("mne_files", "read_brainvision")),
    **dict.fromkeys((".set", ".fdt"), ("mne_files", "read_eeglab")),
    ".cnt": ("mne_files", "read_cnt"),
    **dict.fromkeys((".xdf", ".xdfz", ".xdf.gz"), ("xdf", "read_xdf")),
    **dict.fromkeys(PARQUET_SUFFIXES, ("sample_tables.parquet", "read_parquet")),
    **dict.fromkeys(_TEXT_SUFFIXES, ("sample_tables.delimited", "read_sample_table")),
}


def read_recording(path: str | Path, events: str | Path | None = None, **options: Any) -> Recording:
    """Read a file's EEG in microvolts, with its events.

    Events come from the table `events`, or else from an `_events.tsv` beside the file, or else
    from the file itself. Each assumption made is in the recording's `notes`, and a keyword
    overrides it: `sfreq`, `unit`, `channels`, `exclude`, `state_column`, `trigger`, `xdf_stream`,
    `event_unit`, `event_offset`, `event_columns`, `encoding` or `decimal` (see docs/files.md).
    """
    return read_file(path, events, ReadOptions.from_keywords(options)).recording


def read_file(path: str | Path, events: str | Path | None, options: ReadOptions) -> Reading:
    path = existing_file(path)
    if not (events or options.state_column or options.trigger):
        events = bids.sidecar(path, "events")
    table = open_table(events, options) if events else None
    source = open_source(path, options)
    bids.apply_channel_types(source, path, options.encoding)
    reading = assemble(source, options)
    add_events(reading, options, place_table(table, source, source.duration) if table else None)
    return reading


def suffix_of(path: Path) -> str:
    suffixes = path.suffixes[-2:] if path.suffix.lower() == ".gz" else [path.suffix]
    return "".join(suffixes).lower()


def open_source(path: Path, options: ReadOptions) -> Source:
    # A session log may have any name.
    if is_session(path):
        return _with_rate(read_session(path, options), path, options)
    if suffix_of(path) not in READERS:
        raise InputError(
            f"{path.name} is not in a format that ATP reads. Export it as EDF, BDF, GDF, FIF, "
            "BrainVision (.vhdr), EEGLAB (.set), Neuroscan (.cnt), XDF, Parquet or CSV."
        )
    if path.stat().st_size == 0:
        raise InputError(f"{path.name} is empty. Check that it was saved or copied whole.")
    module, function = READERS[suffix_of(path)]
    source: Source = getattr(import_module(f"atp.io.formats.{module}"), function)(path, options)
    return _with_rate(source, path, options)


def _with_rate(source: Source, path: Path, options: ReadOptions) -> Source:
    if options.sfreq and options.sfreq != source.sfreq:
        _override_rate(source, options.sfreq)
    elif options.sfreq:
        source.notes.insert(0, f"The rate is {source.sfreq:g} Hz, as --sfreq says.")
    elif suffix_of(path) not in TABLE_SUFFIXES:
        source.notes.insert(0, f"The rate of {source.sfreq:g} Hz is from the header.")
    return source


def _override_rate(source: Source, sfreq: float) -> None:
    """The file's own events stay on their samples."""
    stated, scale = source.sfreq, source.sfreq / sfreq
    source.events = [Event(e.onset * scale, e.duration * scale, e.label) for e in source.events]
    source.sfreq, source.from_clock = sfreq, None
    tell_other_rate(source, stated)
