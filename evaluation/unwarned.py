"""The tests of a closed loop's log, as they would have come out if nobody had been warned.

They replace those of `chance` and `calibration`, on blocks that have `weights`.
Only known time is used: that with no delivered warning. If alarms knew nothing, an event that is
known would be as likely at one known moment as at another, and the test rests on that.
"""

from collections.abc import Sequence

import numpy as np

from atp.core.blocks import LEAD, WAITING, Blocks, Scores
from atp.core.recording import Recording
from atp.core.spans import EPSILON
from atp.core.withholding import TimeWeights
from atp.evaluation.statistics import calibration
from atp.evaluation.statistics.chance import SURROGATES
from atp.predictor import Predictor, engine_of

_RESAMPLES = 2000


def weights_of(
    recording: Recording, predictor: Predictor, target: str, horizon: float
) -> TimeWeights | None:
    """None unless somebody was warned. With nothing withheld, no time stands for the rest."""
    if (log := recording.warning_log) is None:
        return None
    if not log.share:
        return TimeWeights(np.array([-np.inf]), np.array([np.inf]), np.zeros(1), horizon, 0.0)
    model = engine_of(predictor).model
    return log.weights(target, horizon, model.extractor(target).lookback / model.sfreq)


def in_words(weights: TimeWeights, sentences: Sequence[str]) -> list[str]:
    """A verdict's sentences, after one that says what they are about."""
    if not weights.share:
        return [
            "Every warning reached the person, so what would have happened with no warnings "
            "cannot be estimated. Withhold some at random, with --withhold."
        ]
    lead = (
        "Warnings reached the person, so these figures estimate what would have happened with no "
        f"warnings, from the {weights.share:.0%} that were withheld."
    )
    return [lead, *sentences]


def chance_accuracies(blocks: Blocks, alarms: np.ndarray, seed: int) -> np.ndarray:
    """Accuracies with each known event moved to a random known moment, and given its weight."""
    known, weight = blocks.weighted(blocks.weights)
    rng, lengths = np.random.default_rng(seed), known.stop - known.start
    shape = SURROGATES, int(known.has_event.sum())
    piece = rng.choice(len(lengths), shape, p=lengths / lengths.sum())
    opens = known.start[piece] + lengths[piece] * rng.random(shape)
    # A surrogate cannot outlast its span, so one that falls on a real event is that event.
    opens = np.where(known.has_event[piece], known.start[piece], opens) - EPSILON
    alarms = np.sort(alarms)
    caught = alarms.searchsorted(opens + blocks.wait) > alarms.searchsorted(opens)
    sensitivity = np.average(caught, axis=1, weights=weight[piece])
    return (sensitivity + (Scores.of(blocks, alarms).specificity or 0.0)) / 2


def accuracy_interval(blocks: Blocks, alarms: np.ndarray, seed: int) -> tuple[float, float]:
    """The 95% interval. Jeffreys' prior adds half an event that is caught, and half one missed."""
    rng = np.random.default_rng(seed)
    caught, waiting, events, quiet = _resampled(blocks, rng, [alarms])
    # An event that is caught was seen only since its warning was withheld.
    share = blocks.weights.share if blocks.weights else 1.0
    hit, miss = rng.gamma(0.5, size=(2, _RESAMPLES)) / [[share], [1.0]]
    accuracies = ((caught + hit) / (events + hit + miss) + 1 - waiting / quiet) / 2
    low, high = np.quantile(accuracies, (0.025, 0.975)).tolist()
    accuracy = Scores.of(blocks, alarms).accuracy or 0.0
    return min(low, accuracy), max(high, accuracy)


def advantage_interval(
    blocks: Blocks, alarms: np.ndarray, baseline: np.ndarray, seed: int
) -> tuple[float, float]:
    """The 95% interval of our accuracy less a baseline's, paired span by span."""
    totals = _resampled(blocks, np.random.default_rng(seed), [alarms, baseline])
    more_caught, more_waiting = totals[:2] - totals[2:4]
    low, high = np.quantile(
        (more_caught / totals[4] - more_waiting / totals[5]) / 2, (0.025, 0.975)
    )
    return float(low), float(high)


def _resampled(blocks: Blocks, rng: np.random.Generator, alarms: list[np.ndarray]) -> np.ndarray:
    """Each set's events caught and false waiting, then the events and the non-event time.

    They are totals under random weights on the spans (the Bayesian bootstrap).
    """
    known, weight = blocks.weighted(blocks.weights)
    tallies = [known.tally(each) for each in alarms]
    values = [row for each in tallies for row in (each[LEAD] > 0, each[WAITING])]
    span = np.unique(known.span, return_inverse=True)[1]
    by_span = [np.bincount(span, weight * row) for row in (*values, known.has_event, known.quiet)]
    return np.array(by_span) @ rng.exponential(size=(span.max() + 1, _RESAMPLES))


def brier_skill(blocks: Blocks, times: np.ndarray, probabilities: np.ndarray) -> float | None:
    """1 is perfect. 0 is what stating the true overall rate every time would get."""
    known, weight = blocks.weighted(blocks.weights)
    stated, came = calibration.outcomes(known, times, probabilities)
    if came.all() or not came.any():
        return None
    scored = calibration.outcomes(known, times, np.where(np.isfinite(probabilities), times, np.nan))
    each = weight[(known.start - EPSILON).searchsorted(scored[0], side="right") - 1]
    rate = np.average(came, weights=each)
    return float(1 - np.average((stated - came) ** 2, weights=each) / (rate * (1 - rate)))
