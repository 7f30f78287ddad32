"""Which rows of a stream a runner gets, and in which unit, however the stream comes back."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from atp.core.errors import InputError
from atp.core.montage import check_limits, find_channels
from atp.core.quoting import listed
from atp.io.assemble import unique_names
from atp.io.read_options import MICROVOLTS_IN, ReadOptions, unit_named
from atp.io.signals.channels import pick_eeg
from atp.io.signals.units import choose_units, spread
from atp.io.source import Signal, Source
from atp.live.runners.base import Input
from atp.live.sources.base import Layout

_KINDS = {"exg": "", "trg": "trigger", "stim": "trigger", "marker": "trigger"}
# The unit is judged on this much signal, which is less than any first decision needs.
JUDGED_SECONDS = 0.25


def _signals(layout: Layout) -> list[Signal]:
    names = unique_names([str(name) for name in layout.channels])
    units, kinds = (
        [str(each).strip() for each in given] if len(given) == len(names) else [""] * len(names)
        for given in (layout.units, layout.kinds)
    )
    return [
        Signal(name, _KINDS.get(kind.lower(), kind.lower()), unit_named(unit))
        for name, kind, unit in zip(names, kinds, units, strict=True)
    ]


def _row_of(name: str, names: Sequence[str]) -> int:
    with suppress(InputError):
        return find_channels([name], names)[0]
    return -1


def first_channels(label: str, wanted: Input, layout: Layout, options: ReadOptions) -> list[str]:
    """The channels that a runner is opened with."""
    signals = _signals(layout)
    names = [signal.name for signal in signals]
    if not wanted.eeg:
        return names
    if not layout.sfreq:
        raise InputError("It states no sampling rate, and EEG needs one. Is it the right stream?")
    rows = pick_eeg(signals, label, options.channels, options.exclude)[0]
    asked = [_row_of(name, names) for name in wanted.channels]
    rows += [row for row in dict.fromkeys(asked) if row >= 0 and row not in rows]
    if not rows:
        raise InputError(f"It has no EEG among {listed(names)}. Name the EEG with --channels.")
    check_limits(len(rows), layout.sfreq)
    return [names[row] for row in rows]


class Rows:
    """Picks `channels` from one connection's samples, with NaN for those that it lacks."""

    def __init__(self, label: str, channels: Sequence[str], layout: Layout) -> None:
        self._label, self._sfreq, signals = label, layout.sfreq, _signals(layout)
        names = [signal.name for signal in signals]
        self._rows = np.array([_row_of(name, names) for name in channels], dtype=np.int64)
        self.missing = [name for name, row in zip(channels, self._rows, strict=True) if row < 0]
        if len(self.missing) == len(channels):
            raise InputError(f"It has none of the channels {listed(list(channels))}.")
        self._signals = [signals[row] for row in self._rows]
        self.gains: np.ndarray | None = None

    def pick(self, samples: np.ndarray) -> np.ndarray:
        picked = samples[self._rows]
        picked[self._rows < 0] = np.nan
        return picked

    def in_microvolts(self, picked: np.ndarray, unit: str | None) -> np.ndarray:
        """The unit is judged as a file's is, on the first samples that are not flat."""
        gains = self.gains
        if gains is None:
            source = Source(
                f"The stream {self._label}",
                "live",
                self._sfreq,
                picked.shape[1],
                self._signals,
                lambda rows, start, stop: picked[list(rows), start:stop],
            )
            if picked.shape[1] < 2 and not unit:
                return np.full_like(picked, np.nan)
            units = choose_units(source, list(range(len(picked))), unit)
            gains = np.array([[MICROVOLTS_IN[each]] for each in units])
            self.gains = gains if unit or spread(picked, source) else None
        with np.errstate(over="ignore"):
            return np.asarray(picked * gains)
