"""Matches the sync events of two clocks, though either may miss some, and fits the drift."""

import re
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import pairwise

import numpy as np

from atp.core import limits
from atp.core.errors import InputError, listed, quoted
from atp.core.events.labels import is_named
from atp.core.recording import Event
from atp.io.clocks.pauses import Stretches

# Crystals differ by a tenth of this. Video at 29.97 frames a second, taken for 30, by half.
MAX_DRIFT = 2e-3
_JITTER_SECONDS = 0.1
# A pause's stated length may be out by this much.
_PAUSE_SLACK_SECONDS = 1.0
_ANCHORS, _MAX_MISSES = 3, 8
# Fewer could agree by chance, where nothing marks the place at which the clocks part.
_FEWEST_AFTER_JUMP = 4

SyncPair = tuple[int, int]


@dataclass(frozen=True)
class Pulses:
    """Sync events in order. Those with different `codes` are never the same event."""

    times: np.ndarray
    codes: np.ndarray


@dataclass
class PulseMatcher:
    """`ours` are in elapsed seconds. `pieces` numbers the unbroken stretch that each is in.

    `hint` is the rough shift from their clock to ours, which settles a tie.
    """

    theirs: Pulses
    ours: Pulses
    pieces: np.ndarray
    jitter: float
    hint: float | None = None
    pairs: list[SyncPair] = field(default_factory=list)
    # Whether some match was left undecided, or would have been nearly as good one event on.
    has_tie: bool = False
    is_even: bool = False

    def __post_init__(self) -> None:
        steps = np.concatenate([np.diff(self.theirs.times), np.diff(self.ours.times)])
        self._spacing = float(np.median(steps)) if len(steps) else np.inf
        self.jitter = min(max(_JITTER_SECONDS, self.jitter), self._spacing / 4)

    def match(self, groups: np.ndarray) -> list[SyncPair]:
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
        return np.asarray(self.jitter + MAX_DRIFT * seconds + slack * is_paused)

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

    def _best_chain(self, low: int, high: int, first: int, stop: int) -> list[SyncPair]:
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
            # A chain wholly before or after this one is of another stretch, and no alternative.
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
    ) -> tuple[np.ndarray, np.ndarray, list[SyncPair]]:
        """From every start at once: the pairs found, the last of them, and all of the first's."""
        theirs, ours = self.theirs.times[:high], self.ours.times
        lasts, counts = starts.copy(), np.ones(len(starts), dtype=np.int64)
        trying, alive = starts[:, 1] + 1, np.arange(len(starts))
        chain = [(int(starts[0, 0]), int(starts[0, 1]))]
        while len(alive):
            (i, j), at = lasts[alive].T, trying[alive]
            goes_on = (at < stop) & (at - j <= _MAX_MISSES) & (i + 1 < high)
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


_CODE = re.compile(r"(\d{1,9})(?:\.0)?\D*$")


def sync_events(events: list[Event], names: str, file: str) -> list[Event]:
    """By a whole label, a pattern with `*`, or else a label's first or last word: `SYNC 12`."""
    counts = Counter(event.label for event in events)
    chosen: set[str] = set()
    for name in (each.strip().casefold() for each in names.split(",")):
        word = re.compile(rf"{re.escape(name)}[\s_:].*|.*\s{re.escape(name)}")
        found = {label for label in counts if is_named(label, name)}
        found = found or {
            label for label in counts if "*" in name and fnmatchcase(label.casefold(), name)
        }
        chosen |= found or {label for label in counts if word.fullmatch(label.casefold())}
    if not chosen:
        present = listed([f"{label} ({count})" for label, count in counts.most_common()])
        raise InputError(
            f"{file} has no sync event {quoted(names)}. It has: {present or 'none'}. Give --sync "
            "the label in the event file, then = and the label in the recording; and --sync-file "
            "or --trigger if they are kept elsewhere."
        )
    pulses = sorted({event.onset: event for event in events if event.label in chosen}.values())
    if len(pulses) > limits.MAX_SYNC_EVENTS:
        raise InputError(
            f"{file} has {len(pulses):,} sync events, and the limit is {limits.MAX_SYNC_EVENTS:,}. "
            "Give --sync a rarer one."
        )
    return pulses


def as_pulses(theirs: list[Event], ours: list[Event], elapsed: np.ndarray) -> tuple[Pulses, Pulses]:
    """Codes tell events apart only where both sides have the same ones."""
    known: dict[str, int] = {}

    def code(event: Event) -> int:
        found = _CODE.search(event.label)
        return known.setdefault(str(int(found[1])) if found else event.label.casefold(), len(known))

    one, other = (np.array([code(event) for event in side]) for side in (theirs, ours))
    if max(np.isin(one, other).mean(), np.isin(other, one).mean()) < 0.8:
        one, other = one * 0, other * 0
    return Pulses(np.array([event.onset for event in theirs]), one), Pulses(elapsed, other)


_FEWEST_TO_TRUST = _RECENT_MATCHES = 3
_OVERLAP_SECONDS = 0.5


def reliable_pairs(
    matcher: PulseMatcher, i: np.ndarray, j: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """Which pairs to keep, where a stretch has only one or two."""
    counts, shifts = np.bincount(groups)[groups], matcher.theirs.times[i] - matcher.ours.times[j]
    # A lone pair is what was left between its neighbours, which proves nothing if some get lost.
    is_lossy = len(j) < len(matcher.ours.times) and not np.ptp(matcher.ours.codes)
    kept = (counts > 1) | (not is_lossy) | (counts.max() == 1)
    # Nor can a pause have a negative length.
    for at in np.flatnonzero((np.diff(groups) > 0) & (np.diff(shifts) < -_OVERLAP_SECONDS)):
        for side in (at, at + 1):
            if counts[side] < min(_FEWEST_TO_TRUST, counts.max()):
                kept[groups == groups[side]] = False
    return kept


def doubtful_ends(
    matcher: PulseMatcher,
    i: np.ndarray,
    j: np.ndarray,
    grid: np.ndarray,
    stretches: Stretches,
    refuse: Callable[[str, str], InputError],
) -> list[float]:
    """Where to cut off the end of a stretch, in which events are left over on both sides.

    Theirs `i` match ours `j`, and all of ours are at `grid`.
    """
    theirs, ours, group = matcher.theirs, matcher.ours, stretches.group_of(grid)
    edges = [(-1, -1), *zip(i.tolist(), j.tolist(), strict=True), (len(theirs.times), len(grid))]
    is_covered, padded = np.isin(group, group[j]), np.append(group, -1)
    recent: deque[int] = deque(maxlen=_RECENT_MATCHES)
    cuts = []
    for (low, first), (high, stop) in pairwise(edges):
        free, unmet = np.arange(low + 1, high), np.arange(first + 1, stop)
        recent.append(min(len(free), int(is_covered[unmet].sum())))
        # Between matches a few were only lost. Many make those matches a coincidence.
        if sum(recent) > _RECENT_MATCHES + 1:
            raise refuse(
                f"near {grid[max(first, 0)]:.1f} s, {sum(recent)} sync events on each side do not "
                "agree",
                "Check for a pause or a jump of either clock there",
            )
        if not recent[-1] or padded[first] == padded[stop]:
            continue
        for their, our in [(low, first)] * (first >= 0) + [(high, stop)] * (stop < len(grid)):
            near = unmet[group[unmet] == group[our]]
            rivals = free[np.isin(theirs.codes[free], ours.codes[near])]
            due = grid[our] + theirs.times[rivals] - theirs.times[their]
            # Beside a pause, one lost event explains it if all of theirs fell in that pause.
            is_explained = len(near) == 1 and first >= 0 and stop < len(grid)
            if len(rivals) and not (is_explained and group[our] not in stretches.group_of(due)):
                cuts.append(stretches.after(grid[our]) if our == first else grid[our])
    return cuts


# A few events may have been logged late. More than this share are a poor fit.
_OUTLIER_SHARE = 0.1


@dataclass(frozen=True)
class ClockFit:
    """Ours is `slope` times theirs, plus the offset of the part. `residuals` are in seconds."""

    slope: float
    offsets: dict[int, float]
    residuals: np.ndarray
    # The sum of squares of their times within the parts: the more, the surer the slope.
    time_variation: float
    # The sync events in the part that has fewest.
    fewest: int

    @property
    def freedom(self) -> int:
        return len(self.residuals) - len(self.offsets) - (self.time_variation > 0)

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.sum(self.residuals**2) / max(self.freedom, 1)))


def fit_clocks(theirs: np.ndarray, ours: np.ndarray, parts: np.ndarray) -> ClockFit:
    numbers, which, counts = np.unique(parts, return_inverse=True, return_counts=True)
    their_means, our_means = (np.bincount(which, each) / counts for each in (theirs, ours))
    x, y = theirs - their_means[which], ours - our_means[which]
    time_variation = float(x @ x)
    slope = float(x @ y / time_variation) if time_variation > 0 else 1.0
    offsets = dict(zip(numbers.tolist(), (our_means - slope * their_means).tolist(), strict=True))
    return ClockFit(slope, offsets, y - slope * x, time_variation, int(counts.min()))


def without_outliers(
    theirs: np.ndarray, ours: np.ndarray, parts: np.ndarray, minimum: float
) -> np.ndarray:
    """Which pairs to keep. A dropped one is over `minimum` and far from the others' scatter."""
    kept = np.ones(len(theirs), dtype=bool)
    for _ in range(int(_OUTLIER_SHARE * len(theirs))):
        sizes = np.abs(fit_clocks(theirs[kept], ours[kept], parts[kept]).residuals)
        if sizes.max() <= max(minimum, 7 * np.median(sizes)):
            break
        kept[np.flatnonzero(kept)[sizes.argmax()]] = False
    return kept
