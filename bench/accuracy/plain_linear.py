"""A plain linear recipe, the rival that preset `default` has to beat.

Average reference; 0.1-4 Hz amplitude at five lags, less that at 1.2 s; log power over 0.5 s in four
bands; robust scaling clipped at 4; shrinkage LDA, refitted after each event; and a threshold chosen
on out-of-fold scores.
"""

import numpy as np
from scipy import signal
from sklearn.covariance import ledoit_wolf

import atp
from atp.core.blocks import Scores, scored_blocks
from atp.core.spans import merged, spans_of
from atp.engine.labelling import label_span
from atp.engine.learner import Learner
from atp.engine.options import Options
from atp.evaluation.replay.stored_rows import alarm_times, replay_rows

_BANDS = [(4, 8), (8, 13), (13, 30), (30, 45)]


def features(recording: atp.Recording, step: int) -> tuple[np.ndarray, np.ndarray]:
    data = recording.data - recording.data[:, :1]
    data = (data - data.mean(axis=0))[:, : recording.n_samples // step * step]

    def steps(band: tuple[float, float]) -> np.ndarray:
        sos = signal.butter(2, band, "bandpass", fs=recording.sfreq, output="sos")
        return signal.sosfilt(sos, data).reshape(len(data), -1, step)

    slow, now = steps((0.1, 4))[:, :, -1], np.arange(12, data.shape[1] // step)
    columns = [slow[:, now - lag] - slow[:, now - 12] for lag in (0, 1, 2, 4, 7)]
    for band in _BANDS:
        power = (steps(band) ** 2).mean(axis=2)
        columns.append(np.log(sum(power[:, now - lag] for lag in range(5))))
    return (now + 1) * step / recording.sfreq, np.ascontiguousarray(np.vstack(columns).T)


class ShrinkageLda:
    def __init__(self, names: list[str]) -> None:
        self.rows, self.pre, self.weights = [], [], None

    def learn(self, rows: np.ndarray, pre: np.ndarray) -> None:
        self.rows.append(rows)
        self.pre.append(pre)
        self.weights = None

    def score(self, rows: np.ndarray) -> np.ndarray:
        if self.weights is None:
            known, pre = np.vstack(self.rows), np.concatenate(self.pre)
            self.quartiles = np.percentile(known, (25, 50, 75), axis=0)
            known = self._scaled(known)
            shift = known[pre].mean(axis=0) - known[~pre].mean(axis=0)
            covariance = ledoit_wolf(known - np.outer(pre, shift))[0]
            weights = np.linalg.solve(covariance, shift)
            self.weights = weights / (known @ weights).std()
        return self._scaled(rows) @ self.weights

    def _scaled(self, rows: np.ndarray) -> np.ndarray:
        lower, median, upper = self.quartiles
        return np.clip((rows - median) / ((upper - lower) / 1.349), -4, 4)

    def state(self) -> dict:
        raise NotImplementedError("The rival is never saved.")

    def restore(self, state: dict) -> None:
        self.state()


def accuracy(recording: atp.Recording) -> float:
    """For `start`, fitted on the first half and run online over the second."""
    settings = Options.from_keywords({"scorer": ShrinkageLda}).targets["start"]
    step, half = round(settings.step * recording.sfreq), recording.duration / 2
    times, rows = features(recording, step)
    spans = spans_of(merged(recording.events), "start", recording.duration)
    examples = (label_span(span, settings, times, rows) for span in spans if span.stop < half)
    learner = Learner("start", settings, [], step / recording.sfreq)
    learner.fit([example for example in examples if example])
    decisions = replay_rows(learner, [span for span in spans if span.stop >= half], times, rows)
    blocks = scored_blocks(spans, settings.horizon, settings.min_span, half)
    return Scores.of(blocks, alarm_times(decisions)).accuracy
