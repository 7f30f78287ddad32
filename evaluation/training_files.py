"""Files and folders to fit on, read one at a time."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from atp.core.errors import InputError, notice
from atp.core.recording import Progress, Recording, as_recording
from atp.core.spans import choose_label, episodes_of, labelled
from atp.engine.fitting import TrainingInput
from atp.engine.options import Options
from atp.engine.training_features import common_format, extract_training_features
from atp.evaluation.protocol import split
from atp.evaluation.studies.notices import collected_notices
from atp.io.inspection.folders import find_recordings
from atp.io.read import read_recording


class TrainingFiles:
    """The first `share` of each that has the events to predict.

    All are opened first, to find their common channels, and so that a bad one stops no long fit.
    """

    def __init__(
        self, paths: Iterable[Path], reading: Mapping[str, Any], share: float, options: Options
    ) -> None:
        found, self._reading, self._share = find_recordings(paths), reading, share
        if len(found) > 1 and reading.get("events"):
            raise InputError(
                "--events gives the events of one recording. For several, put each one's beside "
                "it, as NAME_events.tsv."
            )
        self._given = self._options = options
        self._layouts: dict[Path, tuple[list[str], float]] = {}
        self.duration, idle = 0.0, []
        for path in found:
            recording = self._read(path)
            if recording.events and self._options.label is None:
                label = choose_label(recording.events, None, recording.name)
                self._options = replace(options, label=label)
            if labelled(recording.events, self._options.label or "*"):
                self._layouts[path], self._last = (recording.channels, recording.sfreq), recording
                self.duration += recording.duration
            else:
                idle.append(recording.name)
        if not self._layouts:
            # For the error that lists the labels.
            label = choose_label(recording.events, options.label, recording.name)
            episodes_of(recording.events, label, recording.name)
        for name in idle:
            notice(f"{name} has none of the events to predict, so it teaches nothing.")

    def __len__(self) -> int:
        return len(self._layouts)

    def materials(self, progress: Progress | None = None) -> Iterator[TrainingInput]:
        """For `fit`, with one recording's samples in memory at a time, beside the last one's."""
        frame = common_format(self._layouts.values(), self._options) if len(self) > 1 else None
        options = self._options
        for path in list(self._layouts)[:-1]:
            made = extract_training_features(self._again(path), options, progress, frame)
            # The first settles the targets, and says so once.
            options = replace(options, targets=made.options.targets)
            yield made
        yield extract_training_features(self._last, options, progress, frame)

    def _again(self, path: Path) -> Recording:
        with collected_notices():  # They were given at the first reading.
            return self._read(path)

    def _read(self, path: Path) -> Recording:
        recording = as_recording(read_recording(path, **self._reading), "fit", self._given.label)
        return recording if self._share == 1 else split(recording, self._share)[0]
