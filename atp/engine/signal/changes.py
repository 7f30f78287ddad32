"""Compares the signal with its usual level: its levels, and the correlations of its channels."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from atp.core.errors import listed
from atp.core.montage import UsualSignal
from atp.engine.signal.correlations import (
    MIN_SWAP,
    common_share,
    correlate,
    distances,
    is_still_swapped,
    move,
    own_share_rises,
    swapped_pair,
)
from atp.engine.signal.levels import (
    BAND,
    BRIDGED,
    HIGH,
    N_LEVELS,
    NOISIER,
    WIDE,
    WINDOW_SECONDS,
    Levels,
)
from atp.features.streaming.state import Stateful, require

# The windows that a shared change must last, and that a session's own usual is taken from.
_RECENT = 6
# After that, the usual follows the signal over five minutes.
# While nothing is amiss, that is done, and correlations are compared, at every third window.
_EVERY = 3
_FOLLOWING = _EVERY * WINDOW_SECONDS / 300.0
# Until then, limits are wider by this much if the fit is all that is known, or the other channels.
_FIT_MARGIN, _PEER_MARGIN = math.log(1.3), math.log(2.0)
# Recent windows that differ by less than this can be taken for the usual.
_SETTLED = math.log(2.5)
# No EEG has a BAND this loud in most channels. A usual that has was taken with the cap off.
_NO_EEG = math.log(50.0)
# A channel with no usual is held to the others, and to this at least, in µV.
_UNKNOWN = math.log(3.0)

# A gain is at least this large, and all levels agree on it to within `_AGREEMENT`.
_MIN_GAIN, _AGREEMENT = math.log(1.7), math.log(1.3)
# A gain this large needs only two windows. Any other shared change of level must be this large.
_LARGE = math.log(4.0)
_GAIN_LEVELS = [BAND, WIDE, HIGH]

# The RMS change in correlations that is reported, plus the second over the root of the channels.
_UNLIKE, _UNLIKE_IF_FEW = 0.17, 0.3
_UNLIKE_WINDOWS = 5
# So is this change in the share that all channels have in common, which a reference sets.
_SHARE_CHANGE, _SHARE_FLOOR = math.log(1.8), 0.03
# A gain leaves correlations as they were, to within this.
_ALIKE = 0.2
# The rise in noise that makes a channel faulty if it lasts these windows, as muscle seldom does.
_NOISE, _NOISE_WINDOWS = math.log(3.0), 4
# A smaller rise is enough if recent windows differ by under the second. Muscle is less steady.
_STEADY_NOISE, _STEADY = math.log(1.7), math.log(1.25)
# Bridged channels fall short of a correlation of 1 by no more than this, or this share of usual.
_BRIDGE, _BRIDGE_SHARE = 0.01, 1 / 15
# Channels that are always one signal, as after a projection, differ by less than this.
_ROUNDING = 1e-9


class Findings(NamedTuple):
    """All that a screener acts on. `faulty` has pairs of a channel and its cause."""

    faulty: tuple[tuple[int, int], ...] = ()
    gain: float = 0.0
    shift: float = 0.0
    is_unlike: bool = False


class Changes(Stateful):
    """Follows `levels`, and every few seconds judges the channels together.

    `usual` is that of the fit, if it was this person's. `gain` is the log of the factor that the
    signal must be divided by. `shift` is that of a shared change of level that is no gain.
    """

    state_fields = (
        *("levels", "recent", "usual", "correlations", "usual_correlations", "windows"),
        *("is_own", "gain", "shift", "unlike_for", "swapped", "suspect", "suspect_for"),
    )

    def __init__(
        self,
        picks: np.ndarray,
        names: Sequence[str],
        sfreq: float,
        usual: UsualSignal | None,
        absent: Sequence[bool],
    ) -> None:
        self._names, n = names, len(names)
        self.levels = Levels(picks, absent, sfreq)
        # The last windows' levels, as recorded. NaN stands for unknown throughout.
        self.recent = np.full((_RECENT, N_LEVELS, n), np.nan)
        self.correlations = np.full((n, n), np.nan)
        self.usual, self.usual_correlations = map(
            np.copy, usual or (self.recent[0], self.correlations)
        )
        self.windows = self.unlike_for = 0
        # Whether the usual is this session's own.
        self.is_own = False
        self.gain = self.shift = 0.0
        self.swapped = np.full(2, -1, dtype=np.int64)
        # The channel that was too noisy in the last window, if any, and for how many.
        self.suspect, self.suspect_for = -1, 0
        self.findings = Findings()
        for kernel in move, correlate, distances, own_share_rises, common_share:
            kernel()  # Compile before the first live chunk.
        self._expect()

    def push(self, chunk: np.ndarray, glitch: float) -> int:
        """Take samples up to one that changes a cause, the gain or a problem. Says how many."""
        taken, before = 0, self.findings
        while taken < chunk.shape[1] and self.findings == before:
            taken += self.levels.push(chunk[:, taken:], glitch * math.exp(self.gain))
            if self.levels.is_full:
                self._review(*self.levels.take_window())
            self._list_findings()
        return taken

    @property
    def _causes(self) -> list[int]:
        return [cause for _, cause in self.findings.faulty]

    def _list_findings(self) -> None:
        faulty = tuple(each for each in enumerate(self.levels.causes.tolist()) if each[1] >= 0)
        self.findings = Findings(faulty, self.gain, self.shift, self.unlike_for == _UNLIKE_WINDOWS)

    @property
    def problems(self) -> dict[str, str]:
        """For each shared change that holds now, its cause and remedy."""
        said, usual = {}, "before" if self.is_own else "in the fit"
        if self.gain:
            said["gain"] = (
                f"Every channel is {_times(self.gain)} than it was, so ATP is scaling the signal "
                "back: check the amplifier's gain and the unit, and that the cap is on."
            )
        if self.shift:
            said["level"] = (
                f"Most channels are about {_times(self.shift)} than {usual}, so alarms cannot be "
                "trusted: check the cap, the reference and the ground."
            )
        if self.swapped[0] >= 0:
            pair = " and ".join(listed([self._names[channel]]) for channel in self.swapped.tolist())
            said["swapped"] = f"{pair} seem to have changed places: check their cables."
        elif self.unlike_for == _UNLIKE_WINDOWS:
            said["reference"] = (
                f"The channels do not move together as they did {usual}, so alarms cannot be "
                "trusted: check the reference and the order of the channels, or fit again."
            )
        return said

    def measured(self) -> UsualSignal | None:
        """The usual signal so far, in a stream that began with none. None if it is too short."""
        if self.windows < 2:
            return None
        self._settle()
        return UsualSignal(self.usual.copy(), self.usual_correlations.copy())

    def _review(self, levels: np.ndarray, samples: np.ndarray) -> None:
        causes = self.levels.causes
        is_measured = ~np.isnan(levels[BAND]) & ((causes < 0) | (causes >= BRIDGED))
        if not is_measured.any():
            return
        now = np.empty_like(self.correlations)
        correlate()(samples, np.where(is_measured, np.exp(-levels[BAND]), 0.0), now)
        rises, own_rises = levels - (self.gain + self.usual), np.empty(len(causes))
        highest = own_share_rises()(now, self.usual_correlations, causes, own_rises)
        self._find_noise(rises[BAND], rises[HIGH], own_rises + rises[BAND])
        # An amplifier's start may swamp every channel alike.
        if self.windows and (highest > 1 - _BRIDGE or BRIDGED in self._causes):
            self._find_bridges(now, rises[BAND])
        if (is_faulty := causes >= 0).any():
            levels[:, is_faulty] = now[is_faulty] = now[:, is_faulty] = np.nan
        oldest, self.recent = self.recent[0], np.concatenate((self.recent[1:], levels[None]))
        self.windows += 1
        move()(self.correlations, now, max(1 / self.windows, 0.3))
        is_steady = self._compare_levels(now)
        if self.is_own and is_steady and not self.unlike_for and self.windows % _EVERY:
            return
        is_steady &= self._compare_correlations(levels[BAND])
        if self.is_own and is_steady:
            # The oldest window, so that a change is found before any of it is taken for usual.
            move()(self.usual, oldest - self.gain, _FOLLOWING)
            # A pair that was all but one stays so, or its return to that would seem a new bridge.
            now[self.usual_correlations > 1 - 3 * _BRIDGE] = np.nan
            move()(self.usual_correlations, now, _FOLLOWING)
        elif is_steady and np.ptp(_median(self.recent[:, BAND].T)) < _SETTLED:
            self._settle()
        self._expect()

    def _settle(self) -> None:
        """From now on, hold each sound channel to what it has been in this session."""
        own = _median(self.recent) - self.gain
        unknown = np.where(np.isnan(self.usual), _median(own.T)[:, None], self.usual)
        self.usual = np.where(np.isnan(own), unknown, own)
        move()(self.usual_correlations, self.correlations, 1.0)
        self.is_own = True

    def _expect(self) -> None:
        levels = self.levels
        levels.expected[:N_LEVELS] = self.usual + self.gain
        # A channel that was loud when its usual was measured is not faint once it is like the rest.
        typical = np.sort(levels.expected[BAND])[(len(self._names) - 1) // 2]
        levels.expected[N_LEVELS] = np.minimum(levels.expected[BAND], typical)
        levels.margin = 0.0 if self.is_own else _FIT_MARGIN
        if not self.is_own and np.isnan(self.usual).all():
            # Only the other channels can tell, and they say nothing of slow waves or a faint one.
            levels.expected[:WIDE], levels.margin = _UNKNOWN, _PEER_MARGIN

    def _compare_levels(self, correlations: np.ndarray) -> bool:
        """Find a change of level that the channels share. False while there may be one."""
        shifts = self.recent - (self.gain + self.usual)
        if not (np.abs(shifts[-1, BAND]) > _MIN_GAIN).any():
            self.shift = 0.0
            return True
        common = _median(shifts[:, BAND].T)
        if not abs(common[-1]) > _MIN_GAIN:
            self.shift = 0.0
            return True
        if common[-1] < -_LARGE and _median(self.usual[BAND]) > _NO_EEG:
            self.usual[:] = self.usual_correlations[:] = self.correlations[:] = np.nan
            self.recent[:], self.is_own, self.windows, self.shift = np.nan, False, 0, 0.0
            self.unlike_for, self.swapped[:] = 0, -1
            return False
        common *= np.sign(common[-1])
        change, _ = distances()(correlations, self.usual_correlations, shifts[-1, BAND])
        for count, least in (2, _LARGE), (_RECENT, _MIN_GAIN):
            if (common[-count:] > 0.7 * least).all():
                lasting = _median(shifts[-count:, _GAIN_LEVELS])
                by_kind = _median(lasting.T)
                gain = float(by_kind[[0, 2]].mean())
                errors = np.abs(lasting[:, ~np.isnan(lasting[0])] - gain)
                is_even = np.ptp(by_kind) < 1.5 * _AGREEMENT and np.median(errors) < _AGREEMENT
                is_level = np.ptp(common[-count:][count > 2 :]) < 2 * _AGREEMENT
                is_shared = (errors < _MIN_GAIN).mean() > 0.8 and change < _ALIKE
                if is_even and is_level and is_shared and abs(gain) > least:
                    self._add_gain(gain)
                    return False
                if count == _RECENT and not self.shift and np.abs(by_kind[[0, 2]]).min() > _LARGE:
                    self.shift = gain
        # A change that has lasted and is neither, such as that of closed eyes, becomes the usual.
        return not self.shift and bool((common > _MIN_GAIN).all())

    def _add_gain(self, gain: float) -> None:
        total = self.gain + gain
        # A unit is a power of ten, and the gain that was there at first is one too.
        nearest = round(total / math.log(10)) * math.log(10)
        is_unit = abs(total - nearest) < (_AGREEMENT if nearest else _MIN_GAIN * 0.8)
        self.gain, self.shift = nearest if is_unit else total, 0.0
        self.recent[:-1] = np.nan

    def _compare_correlations(self, levels: np.ndarray) -> bool:
        """Find swapped channels or a new reference. False while there may be either."""
        now, usual, was_told = self.correlations, self.usual_correlations, self.findings.is_unlike
        unknown = 0.0 * (levels + self.usual[BAND] + usual.diagonal())
        known = unknown == 0
        if self.windows < 3 or (count := np.count_nonzero(known)) < 2:
            return not was_told
        distance, worst = distances()(now, usual, unknown)
        pair = swapped_pair(now, usual, known) if worst > MIN_SWAP else None
        share = _SHARE_FLOOR + common_share()(now, levels + unknown)
        usual_share = _SHARE_FLOOR + common_share()(usual, self.usual[BAND] + unknown)
        unlike = max(
            distance / (_UNLIKE + _UNLIKE_IF_FEW / math.sqrt(count)),
            abs(math.log(share / usual_share)) / _SHARE_CHANGE,
        )
        if pair is not None or unlike > (0.7 if was_told else 1.0):
            self.unlike_for = min(self.unlike_for + 1, _UNLIKE_WINDOWS)
            if pair is not None and self.unlike_for == _UNLIKE_WINDOWS and not was_told:
                self.swapped[:] = pair
        elif not (self.swapped[0] >= 0 and is_still_swapped(now, usual, known, self.swapped)):
            self.unlike_for, self.swapped[:] = 0, -1
        return not self.unlike_for

    def _find_noise(self, band: np.ndarray, high: np.ndarray, own: np.ndarray) -> None:
        """Find noise too weak for single blocks to show, by the rise in HIGH or in the unshared."""
        causes, rises = self.levels.causes, np.maximum(high, own)
        limit = _NOISE + self.levels.margin
        least = _STEADY_NOISE + self.levels.margin
        if not (rises > least).any() and NOISIER not in self._causes:
            self.suspect = -1
            return
        excess = np.full(len(causes), np.nan)
        for channel in np.flatnonzero((rises > least) | (causes == NOISIER)):
            others = np.delete(np.where(causes < 0, rises, np.nan), channel)
            if len(others := np.sort(others[~np.isnan(others)])):
                excess[channel] = rises[channel] - max(others[-max(1, (len(others) + 1) // 4)], 0.0)
        causes[(causes == NOISIER) & (excess < _STEADY_NOISE / 2)] = -1
        highs = np.vstack((self.recent[1:, HIGH] - self.gain - self.usual[HIGH], high))
        is_steady = (np.ptp(highs, axis=0) < _STEADY) & (high > least)
        # Alpha is steady too, but raises BAND more.
        is_steady &= high > band
        # One at a time, since noise in a channel also leaves its nearest neighbour unexplained.
        is_noisy = (causes < 0) & (excess > np.where(is_steady, least, limit)) & (high > _AGREEMENT)
        if self.suspect >= 0 and is_noisy[self.suspect]:
            self.suspect_for += 1
        else:
            self.suspect = int(np.argmax(np.where(is_noisy, excess, 0.0))) if is_noisy.any() else -1
            self.suspect_for = 1
        if self.suspect >= 0:
            is_far = excess[self.suspect] > limit + _AGREEMENT
            if self.suspect_for >= (2 if is_far else _NOISE_WINDOWS):
                causes[self.suspect] = NOISIER

    def _find_bridges(self, now: np.ndarray, rises: np.ndarray) -> None:
        """Of two channels that have become one, the one that changed more is faulty."""
        causes = self.levels.causes
        was_bridged = causes == BRIDGED
        limits = np.minimum(_BRIDGE, (1 - self.usual_correlations) * _BRIDGE_SHARE) - _ROUNDING
        is_close = 1 - now < limits * np.where(was_bridged, 3.0, 1.0)[:, None]
        np.fill_diagonal(is_close, False)
        causes[was_bridged & ~is_close.any(axis=1) & (now.diagonal() > 0)] = -1
        # A large signal that both pick up also brings them together.
        is_close &= (rises < _MIN_GAIN) & (rises < _MIN_GAIN)[:, None]
        moved = np.nansum((now - self.usual_correlations) ** 2, axis=1) + rises**2
        for one, other in np.argwhere(is_close):
            if causes[one] < 0 and causes[other] < 0:
                causes[one if moved[one] > moved[other] else other] = BRIDGED

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(abs(self.gain) < 300 and abs(self.shift) < 300, "gain")
        require(-1 <= self.suspect < len(self._names), "suspect")
        require(self.windows >= 0 and 0 <= self.unlike_for <= _UNLIKE_WINDOWS, "windows")
        require(((self.swapped >= -1) & (self.swapped < len(self._names))).all(), "swapped")
        self._expect()
        self._list_findings()


def _times(shift: float) -> str:
    factor = float(f"{math.exp(abs(shift)):.2g}")
    return f"{factor:,.{int(factor < 10)}f} times {'larger' if shift > 0 else 'smaller'}"


def _median(values: np.ndarray) -> np.ndarray:
    """Along the first axis, without NaN. `np.nanmedian` is slow, and warns if there is none."""
    ordered = np.sort(values.reshape(len(values), -1), axis=0)
    count, columns = (ordered == ordered).sum(axis=0), np.arange(ordered.shape[1])
    middle = ordered[(count - 1) // 2, columns] + ordered[count // 2, columns]
    return (middle / 2).reshape(values.shape[1:])
