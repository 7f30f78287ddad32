"""How sure a score is: shifted surrogates for chance, and resampled spans for intervals."""

import numpy as np

from atp.core.blocks import LEAD, WAITING, Blocks, tally
from atp.core.spans import EPSILON

SURROGATES = 999
_RESAMPLES = 2000


def chance_accuracies(blocks: Blocks, alarms: np.ndarray, seed: int) -> np.ndarray:
    """Accuracies of the same alarms, shifted at random around the scored time joined end to end.

    A shift keeps their rate and their bunching, and breaks only their link with the events. Each
    block has its own: under one shift for all, 6 to 7% of null results had p < 0.05.
    """
    lengths = blocks.stop - blocks.start
    stops = np.cumsum(lengths)
    starts, total = stops - lengths, stops[-1]
    quiet_stops = np.where(blocks.has_event, starts + blocks.quiet, stops)
    block = (blocks.start - EPSILON).searchsorted(alarms, side="right") - 1
    inside = (block >= 0) & (alarms < blocks.stop[block] - EPSILON)
    joined = np.sort((alarms - blocks.start[block] + starts[block])[inside])
    two_turns = np.concatenate((joined - total, joined))
    events, quiet = blocks.has_event.sum(), blocks.quiet.sum()
    accuracies, rng = np.empty(SURROGATES), np.random.default_rng(seed)
    # Many at a time for speed, but not all, since a long recording has many blocks.
    for some in np.array_split(accuracies, 20):
        back = rng.uniform(0, total, (len(some), len(starts)))
        start, quiet_stop, stop = ((each - back).ravel() for each in (starts, quiet_stops, stops))
        counted = tally(two_turns, start, quiet_stop, stop, blocks.wait).reshape(-1, *back.shape)
        predicted = np.count_nonzero(counted[LEAD], axis=1)
        some[:] = (predicted / events + 1 - counted[WAITING].sum(axis=1) / quiet) / 2
    return accuracies


def p_value(accuracy: float, chance: np.ndarray) -> float:
    return float((1 + np.count_nonzero(chance >= accuracy - 1e-9)) / (1 + len(chance)))


def accuracy_interval(blocks: Blocks, alarms: np.ndarray, seed: int) -> tuple[float, float]:
    """The 95% interval. Sensitivity has Jeffreys' prior, so that a perfect score keeps a width."""
    rng, counted = np.random.default_rng(seed), blocks.tally(alarms)
    predicted, events = np.count_nonzero(counted[LEAD]), blocks.has_event.sum()
    sensitivity = rng.beta(predicted + 0.5, events - predicted + 0.5, _RESAMPLES)
    waiting, quiet = _resampled(blocks, rng, counted[WAITING], blocks.quiet)
    low, high = _middle_95((sensitivity + 1 - waiting / quiet) / 2)
    accuracy = float(predicted / events + 1 - counted[WAITING].sum() / blocks.quiet.sum()) / 2
    return min(low, accuracy), max(high, accuracy)


def advantage_interval(
    blocks: Blocks, alarms: np.ndarray, baseline: np.ndarray, seed: int
) -> tuple[float, float]:
    """The 95% interval of our accuracy less a baseline's, paired span by span."""
    ours, theirs = blocks.tally(alarms), blocks.tally(baseline)
    more_hits, events, more_waiting, quiet = _resampled(
        blocks,
        np.random.default_rng(seed),
        np.sign(ours[LEAD]) - np.sign(theirs[LEAD]),
        blocks.has_event,
        ours[WAITING] - theirs[WAITING],
        blocks.quiet,
    )
    return _middle_95((more_hits / events - more_waiting / quiet) / 2)


def _resampled(blocks: Blocks, rng: np.random.Generator, *values: np.ndarray) -> np.ndarray:
    """Totals of each value under random weights on the spans (the Bayesian bootstrap)."""
    span = np.unique(blocks.span, return_inverse=True)[1]
    by_span = np.array([np.bincount(span, weights=each) for each in values])
    draws = [
        by_span @ rng.exponential(size=(by_span.shape[1], 100)) for _ in range(_RESAMPLES // 100)
    ]
    return np.hstack(draws)


def _middle_95(values: np.ndarray) -> tuple[float, float]:
    low, high = np.quantile(values, (0.025, 0.975))
    return float(low), float(high)
