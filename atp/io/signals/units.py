"""The unit of a file's samples, judged by their spread: offsets say nothing about it."""

import numpy as np

from atp.io.read_options import MICROVOLTS_IN, unit_named
from atp.io.source import Source

_JUDGED_SECONDS = 30
_JUDGED_VALUES = 4_000_000
# Scalp EEG spreads over 1 to 100 µV in a second; mains and loose leads add up to some thousands.
_PLAUSIBLE_MICROVOLTS = (0.1, 300_000.0)
_USUAL_LIMIT_MICROVOLTS = 5_000.0
_TYPICAL_MICROVOLTS = 30.0


def choose_units(source: Source, rows: list[int], chosen: str | None) -> list[str]:
    """The unit of each row's stored numbers. What was assumed goes into the source's notes."""
    if chosen:
        unit = unit_named(chosen) or chosen
        source.notes.append(f"Samples are in {unit}, as --unit says.")
        return [unit] * len(rows)
    stop = min(source.n_samples, _JUDGED_SECONDS * source.sfreq, _JUDGED_VALUES / len(rows))
    beginning = source.read(rows, 0, int(stop))
    stated = [source.signals[row].unit for row in rows]
    judged = {
        unit: _judge(source, unit, spread(beginning[[each == unit for each in stated]], source))
        for unit in dict.fromkeys(stated)
    }
    return [judged[unit] for unit in stated]


def spread(samples: np.ndarray, source: Source) -> float | None:
    """The median standard deviation of one-second stretches that vary at all."""
    size = min(max(2, round(source.sfreq)), samples.shape[1])
    stretches = samples[:, : samples.shape[1] // size * size].reshape(-1, size)
    with np.errstate(all="ignore"):
        deviations = (stretches - stretches[:, :1]).std(axis=1)
    deviations = deviations[np.isfinite(deviations) & (deviations > 0)]
    return float(np.median(deviations)) if len(deviations) else None


def _judge(source: Source, stated: str | None, size: float | None) -> str:
    unit = stated or "uV"
    low, high = _PLAUSIBLE_MICROVOLTS
    basis = "as the file states" if stated else "by their spread (the file states no unit)"
    if size is None:
        basis = basis if stated else "by default (no unit is stated and the beginning is flat)"
    elif not low <= size * MICROVOLTS_IN[unit] <= high:
        best = min(
            MICROVOLTS_IN,
            key=lambda each: abs(np.log(size) + np.log(MICROVOLTS_IN[each] / _TYPICAL_MICROVOLTS)),
        )
        source.warn(
            f"A spread of {size:.3g} is not EEG in {unit}, so samples were read as {best}. "
            "Give --unit if that is wrong."
        )
        return best
    elif size * MICROVOLTS_IN[unit] > _USUAL_LIMIT_MICROVOLTS:
        source.warn(
            f"Samples were read as {unit}, though a spread of {size * MICROVOLTS_IN[unit]:.0f} uV "
            "is very large for EEG. Give --unit if that is wrong."
        )
        return unit
    source.notes.append(f"Samples are in {unit}, {basis}.")
    return unit
