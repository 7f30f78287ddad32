"""Files and folders to fit on, read one at a time."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from atp.core.errors import InputError
from atp.core.recording import Recording
from atp.evaluation.protocol import split
from atp.evaluation.studies.notices import collected_notices
from atp.io.inspection.folders import find_recordings
from atp.io.read import read_recording


class TrainingFiles(Sequence[Recording]):
    """The first `share` of each. All are read first, so that a bad one stops no long fit."""

    def __init__(self, paths: Iterable[Path], reading: Mapping[str, Any], share: float) -> None:
        self._paths, self._reading, self._share = find_recordings(paths), reading, share
        if len(self._paths) > 1 and reading.get("events"):
            raise InputError(
                "--events gives the events of one recording. For several, put each one's beside "
                "it, as NAME_events.tsv."
            )
        self.duration = 0.0
        for path in self._paths:
            self._last = self._read(path)
            self.duration += self._last.duration

    def __len__(self) -> int:
        return len(self._paths)

    def __getitem__(self, index: int) -> Recording:  # type: ignore[override]
        path = self._paths[index]
        if path == self._paths[-1]:
            return self._last
        with collected_notices():  # They were given at the first reading.
            return self._read(path)

    def _read(self, path: Path) -> Recording:
        recording = read_recording(path, **self._reading)
        return recording if self._share == 1 else split(recording, self._share)[0]
