"""Reads a file of events of any kind, MNE's own among them."""

import re
from pathlib import Path

from atp.core.errors import InputError, existing_file
from atp.core.events.frames import annotation_events
from atp.core.recording import Event
from atp.io.event_files import physio_events
from atp.io.event_files.episodes import table_log
from atp.io.event_files.eyelink import is_eyelink, read_eyelink
from atp.io.event_files.gaze_samples import read_gaze_samples
from atp.io.event_files.log import EventLog
from atp.io.event_files.table import is_parquet, open_table
from atp.io.event_files.vendors import add_companions
from atp.io.read_errors import guarded, refuse_unsupported
from atp.io.read_options import ReadOptions
from atp.io.tables.cells import time_value
from atp.io.tables.text import open_text

_SNIFFED_CHARACTERS = 20_000


def read_log(path: str | Path, options: ReadOptions, sfreq: float | None) -> EventLog:
    """`sfreq` is the rate of any times that are given in samples."""
    path = existing_file(path)
    refuse_unsupported(path)
    if path.name.lower().endswith(BINARY_SUFFIXES):
        return read_marks(path, sfreq)
    if path.name.endswith(physio_events.SUFFIXES):
        return physio_events.read_physio_events(path, options)
    beginning = "" if is_parquet(path) else beginning_of(path, options.encoding)
    if is_eyelink(beginning):
        return read_eyelink(path, options)
    log = read_gaze_samples(path, options) or table_log(open_table(path, options), sfreq)
    take_text_origin(log, beginning)
    add_companions(log, path)
    return log


def beginning_of(path: Path, encoding: str | None) -> str:
    with open_text(path, encoding, quietly=True) as file:
        return file.read(_SNIFFED_CHARACTERS)


BINARY_SUFFIXES = (".fif", ".fif.gz", ".eve", ".vmrk", ".edf", ".bdf")
_ORIGIN = re.compile(r"orig_time\s*:\s*(\d{4}-[\d\- :.T+]+)")


def take_text_origin(log: EventLog, beginning: str) -> None:
    """MNE's text files count from the start of acquisition, whose date they give if known."""
    if "MNE-Annotations" in beginning[:200]:
        date = _ORIGIN.search(beginning)
        log.zero = (time_value(date[1].strip()) or (None,))[0] if date else None
        log.is_from_mne, log.origin = True, "acquisition" if log.zero else None
    elif re.match(r"onset,duration,description.*\n\d{4}-", beginning):
        # Its CSV files give dates, from 1970 if acquisition has none.
        log.is_from_mne = True
        log.origin = "acquisition" if "\n1970-01-0" in beginning else None


def read_marks(path: Path, sfreq: float | None) -> EventLog:
    import mne

    log = EventLog(path.name, is_from_mne=".fif" in path.name.lower())
    log.notes.append(f"Events are from {path.name}.")
    with guarded(path.name, "a file of events"):
        if re.search(r"[-_.]eve(\.fif(\.gz)?)?$", path.name.lower()):
            if not sfreq:
                raise InputError(f"{path.name} counts samples. Give their rate with --sfreq.")
            rows = mne.read_events(path).tolist()
            log.events = [Event(sample / sfreq, 0.0, str(code)) for sample, _, code in rows]
            log.origin = "acquisition"
            return log
        marks = mne.read_annotations(path, sfreq=sfreq or "auto")
    log.events = annotation_events(marks)
    if path.suffix.lower() == ".vmrk":
        log.origin = "samples"
    elif log.is_from_mne and marks.orig_time is not None:
        log.origin, log.zero = "acquisition", marks.orig_time.timestamp()
    return log
