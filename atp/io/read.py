"""Read a recording and its events, whatever the format."""

from pathlib import Path
from typing import Any

from atp.io.assemble import assemble, own_events
from atp.io.events import read_events
from atp.io.options import ReadOptions
from atp.io.text import existing_file
from atp.recording import Recording


def read_recording(path: str | Path, events: str | Path | None = None, **options: Any) -> Recording:
    """Read the EEG of a file in microvolts, with its events."""
    import mne

    from atp.io.mne_raw import guarded, header_band, raw_source

    chosen, path = ReadOptions.from_keywords(options), existing_file(path)
    with guarded(path.name, "EEG"):
        raw = mne.io.read_raw(path)
    source = raw_source(raw, path.name, path.suffix[1:].upper())
    source.prefiltered = header_band(raw)
    recording = assemble(source, chosen).recording
    beside = path.with_name(path.stem.removesuffix("_eeg").removesuffix("_raw") + "_events.tsv")
    events = events or (beside if beside.exists() else None)
    recording.events = sorted(read_events(events) if events else own_events(source, chosen))
    return recording
