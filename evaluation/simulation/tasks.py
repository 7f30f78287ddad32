"""The tasks of `atp simulate`, and the settings that each takes."""

from collections.abc import Mapping
from typing import Any

from atp.core.errors import InputError
from atp.core.recording import Recording
from atp.evaluation.simulation.drive import simulate_drive
from atp.evaluation.simulation.lanes import LaneDrive
from atp.settings.checks import one_of

# The settings that a task has no use for, at their defaults.
_UNUSED: dict[str, dict[str, Any]] = {
    "glances": {"unrelated": False},
    "lanes": {"precursor": "mixed", "artefact": True},
}


def simulate_task(task: str, settings: Mapping[str, Any]) -> tuple[Recording, dict[str, Any], str]:
    """The drive, the settings that made it, and its events in words."""
    task = one_of(*_UNUSED)("--task", task)
    for name, default in _UNUSED[task].items():
        if settings[name] != default:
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
