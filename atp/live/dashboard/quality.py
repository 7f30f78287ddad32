"""A stream's last seconds, as traces to draw and a word on each channel."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from atp.io.session_log.calls import Block, Open

TRACE_SECONDS, _JUDGED_SECONDS = 5.0, 1.0
_POINTS, _USUAL_TRACES = 250, 8
_JUMP_MICROVOLTS, _NOISY_MICROVOLTS = 1000.0, 150.0


def describe_stream(
    opened: Open, blocks: Sequence[Block], chosen: Sequence[int] | None
) -> dict[str, Any]:
    """All channels are judged. The `chosen` rows are drawn, or else a few, evenly spread."""
    times = np.concatenate([block.times for block in blocks])
    recent = times > times[-1] - TRACE_SECONDS
    samples, times = np.hstack([block.samples for block in blocks])[:, recent], times[recent]
    if chosen is None:
        chosen = np.linspace(0, len(samples) - 1, min(len(samples), _USUAL_TRACES)).round().tolist()
    rows = np.flatnonzero(np.isin(np.arange(len(samples)), chosen))
    stride = -(-len(times) // _POINTS)
    # Points keep to the same samples from frame to frame, or the traces would shimmer.
    first = -round(times[0] * opened.sfreq) % stride if opened.eeg else 0
    with np.errstate(all="ignore"):
        drawn = samples[rows, first::stride]
        known = np.isfinite(drawn)
        centred = drawn - (np.where(known, drawn, 0).sum(1) / known.sum(1))[:, None]
        full = 100.0 if opened.eeg else np.where(known, abs(centred), 0).max(1, keepdims=True)
        heights = np.clip(100 * centred / np.maximum(full, 1e-12), -150, 150)
        words = judge(samples[:, times > times[-1] - _JUDGED_SECONDS], opened.eeg)
    return {
        "eeg": opened.eeg,
        "times": times[first::stride].round(3).tolist(),
        "traces": [
            {"channel": opened.channels[row], "row": int(row), "heights": plain(line, whole=True)}
            for row, line in zip(rows, heights, strict=True)
        ],
        "quality": [list(each) for each in zip(opened.channels, words, strict=True)],
    }


def judge(samples: np.ndarray, eeg: bool) -> list[str]:
    is_known = np.isfinite(samples)
    if not eeg:
        return ["good" if each else "missing" for each in is_known.any(axis=1)]
    steps = np.abs(np.diff(samples, axis=1, prepend=np.nan))
    faults = {
        "missing": ~is_known.all(axis=1),
        "flat": (steps == 0).mean(axis=1) > 0.8,
        "jumping": (steps > _JUMP_MICROVOLTS).any(axis=1),
        "noisy": samples.std(axis=1) > _NOISY_MICROVOLTS,
    }
    return [str(word) for word in np.select(list(faults.values()), list(faults), "good")]


def plain(values: np.ndarray, whole: bool = False) -> list[Any]:
    """As JSON can hold them: None for what is not finite.

    Few digits are quick to encode, and the loop cannot run while they are encoded.
    """
    known = np.isfinite(values)
    finite = np.where(known, values, 0.0)
    cells = (finite.round().astype(int) if whole else finite.round(4)).astype(object)
    cells[~known] = None
    return list(cells.tolist())
