"""Finished trials on disk, a line each, so that an interrupted search can carry on."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from atp import __version__
from atp.core.recording import Recording
from atp.engine.presets.base import Preset
from atp.evaluation.tuning.trials import FIGURES


def digest_of(recording: Recording) -> str:
    """Changes with any sample, the rate or a channel's name."""
    digest = hashlib.sha256(repr((recording.sfreq, recording.channels)).encode())
    for chunk in recording.chunks():
        digest.update(np.ascontiguousarray(chunk, dtype=np.float64).data)
    return digest.hexdigest()


class Journal:
    """Figures by their full settings, in a file named after all else on which they depend.

    Without a folder it remembers nothing.
    """

    def __init__(self, folder: Path | None, context: Any) -> None:
        self._known: dict[str, dict[str, Any]] = {}
        self._path = None
        if folder is None:
            return
        name = hashlib.sha256(repr([__version__, context]).encode()).hexdigest()[:32]
        self._path = folder / f"{name}.jsonl"
        folder.mkdir(parents=True, exist_ok=True)
        for line in self._path.read_bytes().splitlines() if self._path.exists() else ():
            try:
                key, figures = json.loads(line)
                if all(isinstance(figures[name], int | float | None) for name in FIGURES):
                    self._known[key] = {name: figures[name] for name in FIGURES}
            except (ValueError, TypeError, KeyError):
                continue  # A kill can cut a line short. That trial runs again.

    def get(self, settings: Preset) -> dict[str, Any] | None:
        return self._known.get(_key(settings)) if self._known else None

    def add(self, settings: Preset, figures: dict[str, Any]) -> None:
        if self._path:
            with self._path.open("a", encoding="utf-8") as file:
                # The line break comes first, to close a line that was cut short.
                file.write("\n" + json.dumps([_key(settings), figures]))


def _key(settings: Preset) -> str:
    return hashlib.sha256(repr((type(settings).__name__, asdict(settings))).encode()).hexdigest()
