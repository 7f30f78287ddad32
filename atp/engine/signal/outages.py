"""Decides, from the samples alone, which channels are lost and when they are back."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from atp.core.montage import most_lost
from atp.features.streaming.jit import kernel
from atp.features.streaming.state import Stateful, require

# A channel is lost once its faults have gone on this long, and back after this long without one.
_OUT_AFTER_SECONDS, _BACK_AFTER_SECONDS = 2.0, 5.0
_NEVER = 2**52


@kernel
def _follow(
    flags: np.ndarray,
    first: int,
    rules: np.ndarray,
    absent: np.ndarray,
    timers: np.ndarray,
    out: np.ndarray,
    bad: np.ndarray,
) -> int:
    """Set `bad` from sample `first` on. Stops at a sample that changes `out`, and returns it."""
    out_after, back_after, most = rules[0], rules[1], rules[2]
    since_first, clean = timers[0], timers[1]
    for i in range(first, len(flags)):
        n_faulty = 0
        for channel in range(len(out)):
            n_faulty += flags[i, channel]
        # A fault that all channels share says nothing against any one of them.
        if n_faulty == len(out):
            bad[i] = True
            continue
        changed, is_bad, n_out = False, False, 0
        for channel in range(len(out)):
            faulty = flags[i, channel]
            clean[channel] = 0 if faulty else min(clean[channel] + 1, back_after)
            since_first[channel] = 0 if clean[channel] == back_after else since_first[channel] + 1
            stays = out[channel] and clean[channel] < back_after
            is_out = absent[channel] or stays or (faulty and since_first[channel] > out_after)
            changed |= is_out != out[channel]
            is_bad |= faulty and not is_out
            out[channel] = is_out
            n_out += is_out
        # Losing the sample at a change restarts every filter.
        bad[i] = changed or is_bad or n_out > most
        if changed:
            return i
    return len(flags)


class Outages(Stateful):
    """`absent` channels are always out. Without `carry_on`, no other ever is."""

    state_fields = ("timers", "out")

    def __init__(self, absent: Sequence[bool], sfreq: float, carry_on: bool) -> None:
        out_after = round(_OUT_AFTER_SECONDS * sfreq) if carry_on else _NEVER
        back_after = round(_BACK_AFTER_SECONDS * sfreq)
        self._rules = np.array([out_after, back_after, most_lost(len(absent))], dtype=np.int64)
        self._absent = np.array(absent, dtype=bool)
        # For each channel, the samples since its first recent fault, and since its last.
        self.timers = np.array([[0], [back_after]], dtype=np.int64).repeat(len(absent), axis=1)
        self.out = self._absent.copy()
        self._summarise()
        self.follow(np.zeros((0, len(absent)), dtype=bool), 0, np.zeros(0, dtype=bool))

    def follow(self, flags: np.ndarray, first: int, bad: np.ndarray) -> int:
        """`flags` is (samples, channels), and true at a fault. See `_follow`."""
        stop = _follow(flags, first, self._rules, self._absent, self.timers, self.out, bad)
        self._summarise()
        return stop

    def _summarise(self) -> None:
        self.channels = tuple(np.flatnonzero(self.out).tolist())
        self.is_clear = not self.timers[0].any()
        self.leave_too_few = len(self.channels) > self._rules[2]

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(((self.timers >= 0) & (self.timers <= _NEVER)).all(), "timers")
        self.out = self._absent | self.out & (self.timers[0] > 0)
        self._summarise()
