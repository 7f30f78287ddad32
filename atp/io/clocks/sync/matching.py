"""Which sync event on one clock is which on the other, though either may have missed some."""

from dataclasses import dataclass, field

import numpy as np

# Crystals differ by a tenth of this. Video at 29.97 frames a second, taken for 30, by half.
MOST_DRIFT = 2e-3
_JITTER_SECONDS = 0.1
# A pause's stated length may be out by this much.
_PAUSE_SLACK_SECONDS = 1.0
_ANCHORS, _MOST_MISSES = 3, 8
# Fewer could agree by chance, where nothing marks the place at which the clocks part.
_FEWEST_AFTER_JUMP = 4

Pair = tuple[int, int]


@dataclass(frozen=True)
class Pulses:
    """Sync events in order. Those with different `codes` are never the same event."""

    times: np.ndarray
    codes: np.ndarray


@dataclass
class Matcher:
    """`ours` are in elapsed seconds. `pieces` numbers the unbroken stretch that each is in.

    `hint` is the rough shift from their clock to ours, which settles a tie.
    """

    theirs: Pulses
    ours: Pulses
    pieces: np.ndarray
    jitter: float
    hint: float | None = None
    pairs: list[Pair] = field(default_factory=list)
    # Whether some match was left undecided, or would have been nearly as good one event on.
    has_tie: bool = False
    is_even: bool = False

    def __post_init__(self) -> None:
        steps = np.concatenate([np.diff(self.theirs.times), np.diff(self.ours.times)])
        self._spacing = float(np.median(steps)) if len(steps) else np.inf
        self.jitter = min(max(_JITTER_SECONDS, self.jitter), self._spacing / 4)

    def match(self, groups: np.ndarray) -> list[Pair]:
        """Between `groups` of ours, an unknown time has passed. The surest is matched first."""
        if self._agree_in_order(groups):
            self.pairs = [(at, at) for at in range(len(groups))]
            return self.pairs
        numbers, firsts, counts = np.unique(groups, return_index=True, return_counts=True)
        order = np.argsort(-counts, kind="stable") if self.hint is None else range(len(numbers))
        for at in order:
            self._match_between(int(firsts[at]), int(firsts[at] + counts[at]), 1)
        return self.pairs

    def allowed(self, seconds: np.ndarray, is_paused: np.ndarray) -> np.ndarray:
        """How far the shift between the clocks may move in that time."""
        slack = min(_PAUSE_SLACK_SECONDS, self._spacing / 3)
        return np.asarray(self.jitter + MOST_DRIFT * seconds + slack * is_paused)

    def _agree_in_order(self, groups: np.ndarray) -> bool:
        theirs, ours = self.theirs, self.ours
        if len(theirs.times) != len(ours.times) or np.any(theirs.codes != ours.codes):
            return False
        moves, steps = np.diff(ours.times - theirs.times), np.diff(ours.times)
        near = self.allowed(steps, np.diff(self.pieces) > 0)
        if not np.all((np.abs(moves) <= near) | ((np.diff(groups) > 0) & (moves < near))):
            return False
        is_even = len(steps) > 2 and np.ptp(steps) < self.jitter and np.ptp(ours.codes) == 0
        self.is_even = bool(is_even)
        # Equal numbers prove nothing if the user says that the clocks are a whole step apart.
        shift = ours.times[0] - theirs.times[0]
        return not (is_even and self.hint is not None and abs(shift - self.hint) > steps[0] / 2)

    def _match_between(self, first: int, stop: int, fewest: int) -> None:
        """Match ours from `first` to `stop` among theirs that the pairs so far leave free."""
        waiting = [(first, stop, fewest)]
        while waiting:
            first, stop, fewest = waiting.pop()
            low = max((i + 1 for i, j in self.pairs if j < first), default=0)
            high = min((i for i, j in self.pairs if j >= stop), default=len(self.theirs.times))
            if min(stop - first, high - low) < fewest:
                continue
            chain = self._best_chain(low, high, first, stop)
            if len(chain) >= max(fewest, min(2, stop - first, high - low)):
                self.pairs = sorted(self.pairs + chain)
                waiting.append((first, chain[0][1], _FEWEST_AFTER_JUMP))
                waiting.append((chain[-1][1] + 1, stop, _FEWEST_AFTER_JUMP))

    def _best_chain(self, low: int, high: int, first: int, stop: int) -> list[Pair]:
        """Try each of the first few on one side as each on the other, and follow the best."""
        some_ours = {*range(first, min(first + _ANCHORS, stop)), (first + stop) // 2}
        anchors = {(i, j) for j in some_ours for i in range(low, high)}
        anchors |= {
            (i, j) for i in range(low, min(low + _ANCHORS, high)) for j in range(first, stop)
        }
        starts = np.array(sorted(anchors))
        starts = starts[self.theirs.codes[starts[:, 0]] == self.ours.codes[starts[:, 1]]]
        if not len(starts):
            return []
        counts, lasts, _ = self._follow(starts, high, stop)
        shifts = self.ours.times[starts[:, 1]] - self.theirs.times[starts[:, 0]]
        best = int(counts.argmax())
        if self.hint is not None and first == 0 and not self.pairs:
            good = np.flatnonzero(counts >= 0.8 * counts[best])
            nearest = good[np.abs(shifts[good] - self.hint).argmin()]
            best = int(np.where(np.all(lasts == lasts[nearest], axis=1), counts, 0).argmax())
        else:
            # A chain wholly before or after this one is of another stretch, and no rival.
            is_apart = np.all(lasts < starts[best], axis=1) | np.all(starts > lasts[best], axis=1)
            is_apart &= counts[best] >= _FEWEST_AFTER_JUMP
            rival = counts[np.any(lasts != lasts[best], axis=1) & ~is_apart].max(initial=0)
            is_close = rival >= max(3, counts[best] - 2)
            # Evenly spaced events fit at any step, so count for little unless both ends agree.
            ends = (*starts[best], *lasts[best])
            if rival == counts[best] or (is_close and ends != (low, first, high - 1, stop - 1)):
                self.has_tie |= bool(rival > 1 or stop - first == 1)
                return []
            self.is_even |= bool(rival >= max(3, 0.8 * counts[best]))
        chain = self._follow(starts[best : best + 1], high, stop)[2]
        # Past a jump of the clocks, a lone event can still agree by chance.
        while len(chain) > 2 and min(np.subtract(chain[-1], chain[-2])) > 1:
            chain.pop()
        while len(chain) > 2 and min(np.subtract(chain[1], chain[0])) > 1:
            chain.pop(0)
        return chain

    def _follow(
        self, starts: np.ndarray, high: int, stop: int
    ) -> tuple[np.ndarray, np.ndarray, list[Pair]]:
        """From every start at once: the pairs found, the last of them, and all of the first's."""
        theirs, ours = self.theirs.times[:high], self.ours.times
        lasts, counts = starts.copy(), np.ones(len(starts), dtype=np.int64)
        trying, alive = starts[:, 1] + 1, np.arange(len(starts))
        chain = [(int(starts[0, 0]), int(starts[0, 1]))]
        while len(alive):
            (i, j), at = lasts[alive].T, trying[alive]
            goes_on = (at < stop) & (at - j <= _MOST_MISSES) & (i + 1 < high)
            alive, i, j, at = alive[goes_on], i[goes_on], j[goes_on], at[goes_on]
            passed = ours[at] - ours[j]
            due = theirs[i] + passed
            after = np.clip(theirs.searchsorted(due), i + 1, high - 1)
            before = np.maximum(after - 1, i + 1)
            near = np.where(due - theirs[before] < theirs[after] - due, before, after)
            fits = np.abs(theirs[near] - due) <= self.allowed(
                passed, self.pieces[at] > self.pieces[j]
            )
            fits &= self.theirs.codes[near] == self.ours.codes[at]
            lasts[alive[fits]] = np.column_stack([near, at])[fits]
            counts[alive[fits]] += 1
            trying[alive] += 1
            if len(alive) and alive[0] == 0 and fits[0]:
                chain.append((int(near[0]), int(at[0])))
        return counts, lasts, chain
