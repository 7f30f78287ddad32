"""Band powers and spectra of a stream, by Welch's method."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from atp.features.filters import NO_FILTER, StreamFilter, filter_to_tiles
from atp.features.streaming.jit import kernel
from atp.features.streaming.simd import LANES, load, splat, store
from atp.features.streaming.state import Stateful
from atp.features.streaming.tiles import checked_samples
from atp.features.streaming.windows import SampleWindows

FrequencyBand = tuple[float, float]
# Frequencies transformed in one pass: their eight sums stay in registers.
_PASS = 4
_MAX_BASIS_VALUES = 2**25
# Keeps the logarithm of a silent band finite, in µV².
_MIN_POWER = 1e-20


def decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, _MIN_POWER))


def bin_bands(low: int, high: int) -> dict[str, FrequencyBand]:
    """Bands of 1 Hz about each whole frequency. With `resolution=1` they are the spectrum."""
    return {f"{hertz}Hz": (hertz - 0.5, hertz + 0.5) for hertz in range(low, high + 1)}


@kernel
def _sum_powers(tiles, starts, parts, basis, weights, centred, power, out):  # type: ignore[no-untyped-def]
    """Fill `out` (windows, bands, lanes). `centred` and `power` are working space.

    Few frequencies are wanted, and unlike a batched FFT's, these sums cannot depend on the chunks.
    """
    n_tiles, length, n_bands = len(tiles), len(centred), len(weights)
    for window in range(len(starts)):
        for tile in range(n_tiles):
            for frequency in range(len(power)):
                store(power, frequency, splat(0.0))
            for part in parts:
                first, summed = tile * tiles.shape[1] + starts[window] + part, splat(0.0)
                for i in range(length):
                    summed += load(tiles, first + i)
                mean = summed / length
                for i in range(length):
                    store(centred, i, load(tiles, first + i) - mean)
                for group in range(len(basis)):
                    a = b = c = d = e = f = g = h = splat(0.0)
                    waves = basis[group]
                    for i in range(length):
                        x = load(centred, i)
                        a, b = a + x * waves[i, 0], b + x * waves[i, 1]
                        c, d = c + x * waves[i, 2], d + x * waves[i, 3]
                        e, f = e + x * waves[i, 4], f + x * waves[i, 5]
                        g, h = g + x * waves[i, 6], h + x * waves[i, 7]
                    squares = (a * a + b * b, c * c + d * d, e * e + f * f, g * g + h * h)
                    for slot, square in enumerate(squares):
                        store(
                            power, group * _PASS + slot, load(power, group * _PASS + slot) + square
                        )
            for band in range(n_bands):
                summed = splat(0.0)
                for frequency in range(weights.shape[1]):
                    if weights[band, frequency]:
                        summed += weights[band, frequency] * load(power, frequency)
                store(out, (window * n_bands + band) * n_tiles + tile, summed)


class BandPowers(Stateful):
    """A row of powers in µV² for each window: every channel of one band, then of the next.

    `window`, `step` and `part` are in samples. A window's density is the mean over its parts
    (one, by default), which overlap by half, lose their mean and take a Hann taper. It is sampled
    every `resolution` Hz (by default, as finely as a part resolves). Each sample stands for a cell
    of that width, and a band takes its share of every cell. `sos` filters the signal first.
    With `log_first`, a band's power is the geometric mean over the parts: the mean of their dB.
    """

    state_fields = ("filter", "windows")

    def __init__(
        self,
        channels: Sequence[str],
        sfreq: float,
        bands: Mapping[str, FrequencyBand],
        window: int,
        step: int,
        *,
        part: int | None = None,
        resolution: float | None = None,
        sos: ArrayLike | None = None,
        log_first: bool = False,
    ) -> None:
        part = window if part is None else part
        if not (channels and bands and 4 <= part <= window and 1 <= step <= window):
            raise ValueError("Give channels, bands, and a window no shorter than its step or part.")
        if not all(0 < low < high <= sfreq / 2 for low, high in bands.values()):
            raise ValueError(f"Bands must lie between 0 and {sfreq / 2:g} Hz.")
        self.names = [f"{channel}.{band}" for band in bands for channel in channels]
        self.lookback, self.stride, self._n_channels = window, step, len(channels)
        # Parts are laid from the window's end, so that its newest samples always count.
        self._parts = np.arange(window - part, -1, -(part - part // 2))[::-1].copy()
        self._basis, widths = _transform(bands, sfreq, part, resolution or sfreq / part)
        # The starts of the pieces whose logarithms are averaged. Each is transformed as a window.
        self._pieces = self._parts if log_first else np.zeros(1, self._parts.dtype)
        if log_first:
            self._parts = np.zeros(1, self._parts.dtype)
        self._weights = widths / len(self._parts)
        self.filter = StreamFilter(NO_FILTER if sos is None else sos, len(channels))
        self._filters = sos is not None
        self.windows = SampleWindows(len(channels), window, step)

    def restart(self) -> None:
        """Forget the past, as after a gap."""
        self.filter.restart()
        self.windows.restart()

    def set_lost_channels(self, channels: Sequence[int]) -> None:
        """Channels that are filled in count like any other."""

    def push(self, samples: np.ndarray) -> np.ndarray:
        """The rows that the next (channels, samples) complete."""
        windows, samples = self.windows, checked_samples(samples, self._n_channels)
        if self._filters:
            at = windows.reserve(samples.shape[1])
            filter_to_tiles(self.filter, samples, windows.tiles, at)
            origin, ready = windows.take(samples.shape[1], first=False)
        else:
            origin, ready = windows.add(samples)
        if not ready:
            return np.empty((0, len(self.names)))
        starts = (origin + self.stride * np.arange(ready)[:, None] + self._pieces).ravel()
        powers = np.empty((len(starts), len(self._weights), len(windows.tiles) * LANES))
        spaces = (np.empty((n, LANES)) for n in (self._basis.shape[1], len(self._basis) * _PASS))
        _sum_powers(windows.tiles, starts, self._parts, self._basis, self._weights, *spaces, powers)
        pieces = powers[:, :, : self._n_channels].reshape(ready, len(self._pieces), -1)
        if len(self._pieces) == 1:
            return pieces[:, 0]
        # Piece by piece: NumPy's mean adds in an order that depends on the number of windows.
        return np.asarray(10 ** (sum(decibels(pieces).swapaxes(0, 1)) / len(self._pieces) / 10))


def _transform(
    bands: Mapping[str, FrequencyBand], sfreq: float, part: int, resolution: float
) -> tuple[np.ndarray, np.ndarray]:
    """Tapered waves that give the density, and the Hz that each band takes of each frequency."""
    lows, highs = np.array(list(bands.values())).T[:, :, None]
    centres = resolution * np.arange(math.ceil(highs.max() / resolution) + 1)
    widths = np.minimum(highs, centres + resolution / 2) - np.maximum(
        lows, centres - resolution / 2
    )
    widths[widths < 1e-9 * resolution] = 0.0
    used = widths.any(axis=0)
    if 2 * used.sum() * part > _MAX_BASIS_VALUES:
        raise ValueError("Narrow the bands or shorten the window: that spectrum is too large.")
    frequencies = np.pad(centres[used], (0, -used.sum() % _PASS)).reshape(-1, 1, _PASS)
    samples = np.arange(part)[:, None]
    taper = np.sin(np.pi * samples / part) ** 2
    taper *= math.sqrt(2 / (sfreq * (taper**2).sum()))
    waves = taper * np.exp(2j * np.pi * frequencies * samples / sfreq)
    return waves.view(np.float64), np.ascontiguousarray(widths[:, used])
