"""Sync events without a partner: lost on one side, or a sign that the clocks part."""

from collections import deque
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from atp.core.errors import InputError
from atp.io.clocks.sync.matching import Matcher
from atp.io.clocks.sync.stretches import Stretches

_FEWEST_TO_TRUST = _RECENT_MATCHES = 3
_OVERLAP_SECONDS = 0.5


def no_coincidence(
    matcher: Matcher, i: np.ndarray, j: np.ndarray, groups: np.ndarray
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
    matcher: Matcher,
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
