"""A worked example of ATP plug-ins."""

from collections.abc import Mapping, Sequence

import numpy as np


def mobility(window: np.ndarray, sfreq: float, channels: Sequence[str]) -> dict[str, float]:
    """A feature: Hjorth's mobility of each channel, in Hz."""
    values = np.diff(window).std(axis=1) / (window.std(axis=1) + 1e-9) * sfreq / (2 * np.pi)
    return dict(zip(channels, values, strict=True))


mobility.window = 0.5


class NearestMean:
    """A scorer: how far a row lies towards the mean pre-event row, in each feature's spread."""

    def __init__(self, names: Sequence[str]) -> None:
        # For non-event and pre-event rows: their count, sum and sum of squares.
        self.sums = np.zeros((2, 3, len(names)))

    def learn(self, rows: np.ndarray, pre: np.ndarray) -> None:
        for kind, chosen in enumerate((rows[~pre], rows[pre])):
            self.sums[kind] += [(chosen**power).sum(axis=0) for power in range(3)]

    def score(self, rows: np.ndarray) -> np.ndarray:
        (_, quiet, squares), (_, before, _) = self.sums / np.maximum(self.sums[:, :1], 1)
        weights = (before - quiet) / (squares - quiet**2 + 1e-9)
        # A matrix product would round differently for different numbers of rows.
        return ((rows - quiet) * weights).sum(axis=1)

    def state(self) -> dict[str, np.ndarray]:
        return {"sums": self.sums}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self.sums = state["sums"]
