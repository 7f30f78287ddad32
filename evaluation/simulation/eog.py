"""Simulated EOG: glances and small saccades sideways, and blinks, with drift and mains."""

from collections.abc import Sequence

import numpy as np

from atp.core.recording import Event, OtherRows
from atp.evaluation.simulation.background import samples_between, shaped_noise, wander

EOG_CHANNELS = ("HEOG", "VEOG")
# The map lies to the right and below. These are in the order of `EOG_CHANNELS`.
_MAP_DEGREES, _UV_A_DEGREE = np.array([25.0, -12.0]), 12.0
# The share of a blink's size, at the forehead, that each channel has.
_BLINK_GAINS = np.array([0.25, 2.5])
# The eyes scan the road: the spread of where they rest, and the mean seconds between saccades.
_SCAN_DEGREES, _SCAN_SECONDS = 1.2, 0.8
_NOISE_UV, _DRIFT_UV, _OFFSET_UV, _MAINS_UV = 8.0, 100.0, 1000.0, 10.0


class Eog:
    """`data` is HEOG, which rises with a look to the right, and VEOG, which rises in a blink.

    It is DC-coupled and in µV. `blinks` are those of the EEG, as `Background` has them.
    """

    def __init__(
        self,
        seed: int,
        blinks: np.ndarray,
        sfreq: float,
        mains: float,
        glances: Sequence[Event],
    ) -> None:
        # The first five streams are those of the EEG and the driver.
        rng = np.random.default_rng(seed).spawn(6)[5]
        self._sfreq, n_samples = sfreq, len(blinks)
        noise = shaped_noise(rng, 2, n_samples, sfreq, lambda hz: (hz**2 + 0.3**2) ** -0.25)
        self.data = _NOISE_UV * noise + np.outer(_BLINK_GAINS, blinks)
        for row in self.data:
            row += rng.normal(0, _OFFSET_UV) + _DRIFT_UV * wander(rng, n_samples, sfreq, 20.0)
        if 0 < mains < sfreq / 2:
            self.data += _MAINS_UV * np.sin(2 * np.pi * mains / sfreq * np.arange(n_samples))
        duration = n_samples / sfreq
        times = np.sort(rng.uniform(0, duration, rng.poisson(duration / _SCAN_SECONDS)))
        for start, stop in zip(times, [*times[1:], duration], strict=False):
            self._look(start, stop, rng.normal(0, _SCAN_DEGREES, 2), 0.03)
        self._targets = _MAP_DEGREES * rng.lognormal(0, 0.15, (len(glances), 1))
        for index, glance in enumerate(glances):
            self.add_glance(index, glance.onset, glance.duration)

    def add_glance(self, index: int, onset: float, duration: float, sign: int = 1) -> None:
        """A `sign` of -1 takes the glance away again."""
        degrees = self._targets[index]
        # A saccade takes longer the farther it goes.
        seconds = 0.021 + 0.0022 * float(np.hypot(*degrees))
        self._look(onset, onset + duration, sign * degrees, seconds)

    def _look(self, start: float, stop: float, degrees: np.ndarray, seconds: float) -> None:
        part, times = samples_between(start, stop + seconds, self._sfreq, self.data.shape[1])
        away, back = (np.clip((times - at) / seconds, 0, 1) for at in (start, stop))
        shape = np.sin(np.pi / 2 * away) ** 2 - np.sin(np.pi / 2 * back) ** 2
        self.data[:, part] += np.outer(_UV_A_DEGREE * degrees, shape)


def eog_rows(data: np.ndarray) -> OtherRows:
    """The EOG as a recording keeps it, beside its EEG."""
    types = dict.fromkeys(EOG_CHANNELS, "eog")
    return OtherRows(types, lambda rows, start, stop: data[rows, start:stop])
