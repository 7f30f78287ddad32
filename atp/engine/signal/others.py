"""A stream's rows that are not EEG: held over short gaps, and regressed out of the EEG if EOG."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from atp.core.errors import listed
from atp.core.recording import type_in_name
from atp.core.signals import HOLD_SECONDS, row_named
from atp.engine.signal.screening import Segment
from atp.features.streaming.jit import kernel
from atp.features.streaming.state import Stateful, require

# A signal that has been missing for this long is a problem.
_LOST_SECONDS = 2.0
# The regression is on the changes between blocks this long, where eye movements outweigh the
# brain's activity. It forgets over the second time, and is not used before the third.
_BLOCK_SECONDS, _MEMORY_SECONDS, _SETTLING_SECONDS = 0.1, 300.0, 2.0
# It is the EOG's electrode that moved, and not the eyes, if the weights expect a change of over
# so many µV in the EEG, and so many times the largest that came. EOG may be in any unit.
_MIN_FAULT, _FAULT_RATIO = 100.0, 4.0


@kernel
def _regress(  # type: ignore[no-untyped-def]
    eeg, eog, position, block, settling, fade, glitch, sums, products, weights, removed, last
):
    """Take the EOG's share out of `eeg`, in place, and learn it from each block that ends.

    `sums` (2, EEG + EOG) has this block's and the last one's. NaN marks one that is not whole.
    """
    n_eeg, n_eog = len(eeg), len(eog)
    for i in range(eeg.shape[1]):
        for k in range(n_eog):
            sums[0, n_eeg + k] += eog[k, i]
            if not np.isnan(eog[k, i]):
                step, largest = eog[k, i] - last[k], 0.0
                for c in range(n_eeg):
                    largest = max(largest, abs(weights[k, c]))
                # The EEG has been screened, so it has no share of a jump.
                for c in range(n_eeg if abs(step) * largest <= glitch else 0):
                    removed[c] += weights[k, c] * step
                last[k] = eog[k, i]
        for c in range(n_eeg):
            sums[0, c] += eeg[c, i]
            eeg[c, i] -= removed[c]
        if (position + i + 1) % block:
            continue
        is_whole = True
        for c in range(n_eeg + n_eog):
            sums[1, c] = sums[0, c] - sums[1, c]
            is_whole = is_whole and not np.isnan(sums[1, c])
        expected = seen = 0.0
        for c in range(n_eeg):
            change = 0.0
            for k in range(n_eog):
                change += weights[k, c] * sums[1, n_eeg + k]
            expected, seen = max(expected, abs(change)), max(seen, abs(sums[1, c]))
        is_fault = expected > max(_MIN_FAULT * block, _FAULT_RATIO * seen)
        for k in range(n_eog if is_whole and not is_fault else 0):
            for c in range(n_eeg + n_eog):
                products[k, c] = fade * products[k, c] + sums[1, n_eeg + k] * sums[1, c]
        # One Gauss-Seidel sweep a block follows the least-squares weights.
        for k in range(n_eog if position + i >= settling else 0):
            for c in range(n_eeg):
                rest = products[k, c]
                for j in range(n_eog):
                    rest -= products[k, n_eeg + j] * weights[j, c] * (j != k)
                weights[k, c] = rest / (1.001 * products[k, n_eeg + k] + 1e-300)
        for c in range(n_eeg + n_eog):
            sums[1, c], sums[0, c] = sums[0, c], 0.0


class EogRegression(Stateful):
    """Subtracts from each EEG channel its running least-squares fit to the EOG.

    It is the EOG's changes that are subtracted, so a change of weights leaves no step.
    """

    state_fields = ("sums", "products", "weights", "removed", "last", "fed")

    def __init__(self, n_eeg: int, n_eog: int, sfreq: float, glitch: float = 1000.0) -> None:
        block = max(1, round(_BLOCK_SECONDS * sfreq))
        fade = 1 - block / sfreq / _MEMORY_SECONDS
        self._rules = block, round(_SETTLING_SECONDS * sfreq), fade, float(glitch)
        self.sums = np.full((2, n_eeg + n_eog), np.nan)
        self.products, self.weights = np.zeros((n_eog, n_eeg + n_eog)), np.zeros((n_eog, n_eeg))
        self.removed, self.last, self.fed = np.zeros(n_eeg), np.full(n_eog, np.nan), 0
        self.apply(np.empty((n_eeg, 0)), np.empty((n_eog, 0)), 0)  # Compile before the first chunk.

    def apply(self, eeg: np.ndarray, eog: np.ndarray, position: int) -> np.ndarray:
        if position != self.fed:
            self.sums[:], self.last[:], self.removed[:] = np.nan, np.nan, 0.0
        cleaned, self.fed = eeg.copy(), position + eeg.shape[1]
        state = self.sums, self.products, self.weights, self.removed, self.last
        _regress(cleaned, np.ascontiguousarray(eog), position, *self._rules, *state)
        return cleaned

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        kept = self.products, self.weights, self.removed
        require(all(np.isfinite(each).all() for each in kept), "weights")


class OtherSignals(Stateful):
    """Takes the `names` from a stream of `channels`. One that the stream lacks is always missing.

    With `n_eeg`, those named as EOG are regressed out of that many channels of EEG.
    """

    state_fields: ClassVar[tuple[str, ...]] = ("last", "last_at")

    def __init__(
        self, names: Sequence[str], channels: Sequence[str], sfreq: float, n_eeg: int, glitch: float
    ) -> None:
        self.names, self._sfreq = list(names), sfreq
        self._rows = np.array([row_named(name, channels) for name in names])
        # Each signal's last value, and the number of that sample.
        self.last, self.last_at = np.full(len(names), np.nan), np.zeros(len(names), dtype=np.int64)
        self.n_missing = np.zeros(len(names), dtype=np.int64)
        self._eog = [at for at, name in enumerate(names) if type_in_name(name) == "eog"]
        self.regression = EogRegression(n_eeg, len(self._eog), sfreq, glitch) if n_eeg else None
        if self.regression:
            self.state_fields += ("regression",)  # type: ignore[misc]

    def held(self, samples: np.ndarray, position: int) -> np.ndarray:
        """The signals among samples that begin at `position`, with NaN only in long gaps."""
        values, numbers = samples[self._rows], position + np.arange(samples.shape[1])
        is_known = (np.abs(values) < 1e30) & (self._rows >= 0)[:, None]
        at = np.maximum.accumulate(np.where(is_known, numbers, self.last_at[:, None]), axis=1)
        is_new = np.logical_or.accumulate(is_known, axis=1)
        values = np.take_along_axis(values, np.maximum(at - position, 0), axis=1)
        values = np.where(is_new, values, self.last[:, None])
        self.last, self.last_at = values[:, -1].copy(), at[:, -1].copy()
        values[numbers - at > HOLD_SECONDS * self._sfreq] = np.nan
        self.n_missing += np.isnan(values).sum(axis=1)
        return values

    def joined(self, segment: Segment, held: np.ndarray, position: int) -> Segment:
        """The segment with its part of the signals that were `held` from `position` on."""
        samples, first = segment.samples, segment.position - position
        signals = held[:, first : first + samples.shape[1]]
        if self.regression:
            samples = self.regression.apply(samples, signals[self._eog], segment.position)
        return Segment(samples, segment.position, segment.out, signals)

    def problems(self, position: int) -> dict[str, str]:
        is_lost = position - self.last_at > _LOST_SECONDS * self._sfreq
        if not (lost := [name for name, gone in zip(self.names, is_lost, strict=True) if gone]):
            return {}
        return {"signals": f"Carrying on without {listed(lost)}: no values are arriving."}
