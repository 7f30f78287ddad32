"""Writes a simulated recording as FIF or EDF, marked as simulated in its header."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

from atp import __version__
from atp.core.errors import InputError
from atp.core.recording import Recording
from atp.io.tables.csv_output import check_outputs


def check_destination(path: Path) -> None:
    if path.suffix not in _WRITERS:
        raise InputError(f"Cannot write {path}: end the name in .fif or .edf.")
    check_outputs([path], [])


def write_simulated(recording: Recording, path: Path, settings: Mapping[str, object]) -> None:
    """Write events as annotations. FIF also records the `settings` that made the recording."""
    check_destination(path)
    # Moved into place once whole, so that a failure leaves any earlier file as it was.
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder) / path.name
        _WRITERS[path.suffix](recording, draft, settings)
        draft.replace(path)


def _write_fif(recording: Recording, path: Path, settings: Mapping[str, object]) -> None:
    import mne

    info = mne.create_info(recording.channels, recording.sfreq, "eeg")
    listed = ", ".join(f"{name}={value}" for name, value in settings.items())
    info["description"] = f"Simulated by ATP {__version__}: {listed}"
    raw = mne.io.RawArray(recording.data * 1e-6, info, verbose="error")
    events = recording.events
    raw.set_annotations(
        mne.Annotations(
            [event.onset for event in events],
            [event.duration for event in events],
            [event.label for event in events],
        )
    )
    raw.save(path, verbose="error")


def _write_edf(recording: Recording, path: Path, settings: Mapping[str, object]) -> None:
    import edfio

    if recording.sfreq % 1 or recording.duration % 1:
        raise InputError(
            f"Cannot write {recording.duration:g} s at {recording.sfreq:g} Hz to {path.name}: "
            "give whole numbers for both, or write a .fif file."
        )
    edfio.Edf(
        [
            edfio.EdfSignal(samples, recording.sfreq, label=name, physical_dimension="uV")
            for name, samples in zip(recording.channels, recording.data, strict=True)
        ],
        patient=edfio.Patient(code="simulated"),
        recording=edfio.Recording(equipment_code=f"ATP-{__version__}", additional=["simulated"]),
        annotations=[edfio.EdfAnnotation(e.onset, e.duration, e.label) for e in recording.events],
    ).write(path)


_WRITERS = {".fif": _write_fif, ".edf": _write_edf}
