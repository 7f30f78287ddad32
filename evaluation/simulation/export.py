"""What `atp simulate` does: runs a task, and writes FIF or EDF that is marked as simulated."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from atp import __version__
from atp.core.errors import InputError
from atp.core.recording import Recording, other_types, pick_channels
from atp.evaluation.simulation.drive import simulate_drive
from atp.evaluation.simulation.lanes import LaneDrive
from atp.io.output import check_outputs
from atp.settings.checks import one_of

# The settings that a task has no use for, at their defaults.
_UNUSED: dict[str, dict[str, Any]] = {
    "glances": {"unrelated": False},
    "lanes": {"precursor": "mixed", "artefact": True, "eog": False},
}


def simulate_task(task: str, settings: Mapping[str, Any]) -> tuple[Recording, dict[str, Any], str]:
    """The drive, the settings that made it, and its events in words."""
    task = one_of(*_UNUSED)("--task", task)
    for name, default in _UNUSED[task].items():
        if settings.get(name, default) != default:
            raise InputError(
                f"The task {task} has no {name} setting. Leave it out, or change --task."
            )
    used = {name: value for name, value in settings.items() if name not in _UNUSED[task]}
    if task == "glances":
        recording = simulate_drive(**used)
        return recording, used, f"{len(recording.events)} glances labelled 'map'"
    recording = LaneDrive(**used).recording()
    drifts = sum(event.label in ("251", "252") for event in recording.events)
    return recording, {"task": task, **used}, f"{drifts} lane departures (codes 251 to 254)"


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


def _every_channel(recording: Recording) -> tuple[dict[str, str], np.ndarray]:
    """The types by name, and the samples, of the EEG and of any EOG beside it."""
    types = dict.fromkeys(recording.channels, "eeg") | other_types(recording)
    is_eeg_alone = len(types) == len(recording.channels)
    return types, (recording if is_eeg_alone else pick_channels(recording, list(types))).data


def _write_fif(recording: Recording, path: Path, settings: Mapping[str, object]) -> None:
    import mne

    types, data = _every_channel(recording)
    info = mne.create_info(list(types), recording.sfreq, list(types.values()))
    listed = ", ".join(f"{name}={value}" for name, value in settings.items())
    info["description"] = f"Simulated by ATP {__version__}: {listed}"
    raw = mne.io.RawArray(data * 1e-6, info, verbose="error")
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
    types, data = _every_channel(recording)
    edfio.Edf(
        [
            edfio.EdfSignal(samples, recording.sfreq, label=name, physical_dimension="uV")
            for name, samples in zip(types, data, strict=True)
        ],
        patient=edfio.Patient(code="simulated"),
        recording=edfio.Recording(equipment_code=f"ATP-{__version__}", additional=["simulated"]),
        annotations=[edfio.EdfAnnotation(e.onset, e.duration, e.label) for e in recording.events],
    ).write(path)


_WRITERS = {".fif": _write_fif, ".edf": _write_edf}
