"""A stream's last seconds as the dashboard draws them, and each channel's quality."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from atp.io.session_log import Open, SampleBlock

TRACE_SECONDS, _QUALITY_SECONDS = 5.0, 1.0
_POINTS, _USUAL_TRACES = 250, 8
_JUMP_MICROVOLTS, _NOISY_MICROVOLTS = 1000.0, 150.0
# Mains hum of this amplitude is as large as the EEG under it.
_HUM_MICROVOLTS, _MAINS_HZ = 50.0, (50.0, 60.0)


def describe_stream(
    opened: Open, blocks: Sequence[SampleBlock], chosen: Sequence[int] | None
) -> dict[str, Any]:
    """Every channel's quality, and traces of the `chosen` rows, or else of a few, evenly spread.

    A point stands for several samples, and has their mean, lowest and highest. Any one of them
    alone would alias: hum would be drawn as a slow rhythm, or not at all.
    """
    times = np.concatenate([block.times for block in blocks])
    recent = times > times[-1] - TRACE_SECONDS
    samples, times = np.hstack([block.samples for block in blocks])[:, recent], times[recent]
    if chosen is None:
        chosen = np.linspace(0, len(samples) - 1, min(len(samples), _USUAL_TRACES)).round().tolist()
    rows = np.flatnonzero(np.isin(np.arange(len(samples)), chosen))
    stride = -(-len(times) // _POINTS)
    # Points keep to the same samples from frame to frame, or the traces would shimmer.
    first = -round(times[0] * opened.sfreq) % stride if opened.eeg else 0
    starts = np.arange(first, len(times), stride)
    with np.errstate(all="ignore"):
        drawn = samples[rows]
        known = np.isfinite(drawn)
        centred = drawn - (np.where(known, drawn, 0).sum(1) / known.sum(1))[:, None]
        full = 100.0 if opened.eeg else np.where(known, abs(centred), 0).max(1, keepdims=True)
        heights = np.clip(100 * centred / np.maximum(full, 1e-12), -150, 150)
        points = {
            "heights": np.add.reduceat(heights, starts, 1) / np.diff(starts, append=len(times)),
            "lows": np.minimum.reduceat(heights, starts, 1),
            "highs": np.maximum.reduceat(heights, starts, 1),
        }
        latest = samples[:, times > times[-1] - _QUALITY_SECONDS]
        words = channel_quality(latest, opened.eeg, opened.sfreq)
    return {
        "eeg": opened.eeg,
        "times": times[starts].round(3).tolist(),
        "traces": [
            {
                "channel": opened.channels[row],
                "row": int(row),
                **{name: json_list(each[index], whole=True) for name, each in points.items()},
            }
            for index, row in enumerate(rows)
        ],
        "quality": [list(each) for each in zip(opened.channels, words, strict=True)],
    }


def channel_quality(samples: np.ndarray, eeg: bool, sfreq: float) -> list[str]:
    is_known = np.isfinite(samples)
    if not eeg:
        return ["good" if each else "missing" for each in is_known.any(axis=1)]
    steps = np.abs(np.diff(samples, axis=1, prepend=np.nan))
    faults = {
        "missing": ~is_known.all(axis=1),
        "flat": (steps == 0).mean(axis=1) > 0.8,
        "jumping": (steps > _JUMP_MICROVOLTS).any(axis=1),
        "hum": _hum(samples, sfreq) > _HUM_MICROVOLTS,
        "noisy": samples.std(axis=1) > _NOISY_MICROVOLTS,
    }
    return [str(word) for word in np.select(list(faults.values()), list(faults), "good")]


def _hum(samples: np.ndarray, sfreq: float) -> np.ndarray:
    """Each channel's amplitude at the stronger of the mains frequencies that the rate can hold."""
    count, mains = samples.shape[1], [each for each in _MAINS_HZ if each < sfreq / 2]
    if count < sfreq * _QUALITY_SECONDS / 2:
        return np.zeros(len(samples))
    window = np.hanning(count)
    waves = np.exp(2j * np.pi * np.outer(np.arange(count) / sfreq, mains))
    tapered = (samples - samples.mean(axis=1, keepdims=True)) * window
    return np.asarray(2 * np.abs(tapered @ waves).max(axis=1, initial=0.0) / window.sum())


def json_list(values: np.ndarray, whole: bool = False) -> list[Any]:
    """The values as JSON can hold them: None for what is not finite.

    Few digits are quick to encode, and the loop cannot run while they are encoded.
    """
    known = np.isfinite(values)
    finite = np.where(known, values, 0.0)
    cells = (finite.round().astype(int) if whole else finite.round(4)).astype(object)
    cells[~known] = None
    return list(cells.tolist())
