"""The flag with which a headset marks invalid samples."""

import re

import numpy as np

from atp.core.quoting import listed
from atp.io.source import Source

# EDF cuts a name to 16 characters.
_VALID = re.compile(r"(eeg|is|data|sample)?valid(ity|ation)?(indic(ato)?r?|flag)?|headbandon")
_INVALID = re.compile(r"(eeg|is|data|sample)?(interpolated?|invalid)(flag)?")


def valid_value(name: str) -> float | None:
    """What a flag of this name reads on a true sample, or None if it is no such flag."""
    plain = re.sub(r"[^a-z]", "", name[:80].lower())
    return 1.0 if _VALID.fullmatch(plain) else 0.0 if _INVALID.fullmatch(plain) else None


def invalid_samples(source: Source) -> np.ndarray:
    """The stored samples that a flag marks invalid, in order."""
    found = np.empty(0, dtype=np.int64)
    for row, signal in enumerate(source.signals):
        if (valid := valid_value(signal.name)) is None or signal.words:
            continue
        parts = []
        # A flag may have been scaled as a voltage, or rounded to a digital step.
        peak = max(np.fmax.reduce(np.abs(source.read([row], *at)[0])) for at in source.pieces())
        for start, stop in source.pieces():
            flags = source.read([row], start, stop)[0]
            is_set = np.abs(flags) > np.nan_to_num(peak) * 1e-2
            parts.append(start + np.flatnonzero(np.isfinite(flags) & (is_set != bool(valid))))
        disowned, name = np.concatenate(parts), listed([signal.name])
        if len(disowned) == source.n_samples:
            source.warn(f"{name} calls every sample invalid, so it was taken to be unused.")
        elif len(disowned):
            source.warn(f"{name} marks {len(disowned):,} samples as made up. They were set to NaN.")
            found = np.union1d(found, disowned)
    return found
