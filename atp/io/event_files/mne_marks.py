"""Files of annotations and events that MNE writes or reads, with the origin of their times."""

import re
from pathlib import Path

from atp.core.errors import InputError
from atp.core.events.frames import annotation_events
from atp.core.recording import Event
from atp.io.event_files.log import EventLog
from atp.io.tables.cells import time_value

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

    from atp.io.guard import guarded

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
