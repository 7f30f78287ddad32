"""An EDF channel of codes, read apart: MNE would resample it, or skip its scaling."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from atp.io.formats.edf_header import EdfChannel
from atp.io.guard import guarded
from atp.io.source import Signal, Source

_PIECE = 2_000_000


def add_code_channel(
    source: Source, signal: Signal, channel: EdfChannel, alone: Any, is_stim: bool
) -> None:
    """Read `signal` from `alone`, a Raw of just that channel at its own rate."""
    names = [each.name for each in source.signals]
    gain, step, offset = channel.gain, channel.step, channel.offset
    row, ratio = [*names, signal.name].index(signal.name), alone.info["sfreq"] / source.sfreq
    source.signals[row : row + 1] = [replace(signal, hold=max(1.0, 1 / ratio))]
    others = source.read

    def physical(start: int, stop: int) -> np.ndarray:
        with guarded(source.name, source.format):
            return np.asarray(alone.get_data(start=start, stop=stop)[0] / gain)

    @cache
    def is_whole() -> bool:
        """Whether the values are whole numbers, as nearly as the digital steps allow."""
        pieces = (physical(at, at + _PIECE) for at in range(0, alone.n_times, _PIECE))
        return abs(step) <= 1 and all(
            np.all(np.abs(v - v.round()) < 0.6 * abs(step)) for v in pieces
        )

    def codes(start: int, stop: int) -> np.ndarray:
        edges = np.floor(np.arange(start, stop + 1) * ratio + 1e-6).astype(np.int64)
        values = physical(edges[0], max(edges[-1], edges[-2] + 1))
        if is_whole():
            values = values.round()
        elif is_stim:
            # Writers often give a trigger channel the EEG's range. Its codes are then the digits.
            values = np.mod(((values - offset) / step).round(), 2**17)
        if ratio <= 1:
            return np.asarray(values[edges[:-1] - edges[0]])
        # A pulse shorter than one sample of the EEG must not fall between two.
        high, low = (
            pick.reduceat(values, edges[:-1] - edges[0]) for pick in (np.maximum, np.minimum)
        )
        return np.where(high >= -low, high, low)

    def read(rows: Sequence[int], start: int, stop: int) -> np.ndarray:
        if row not in rows:
            return others(rows, start, stop)
        return np.array(
            [codes(start, stop) if each == row else others([each], start, stop)[0] for each in rows]
        )

    source.read = read
