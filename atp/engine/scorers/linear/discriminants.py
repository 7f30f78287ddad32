"""A discriminant for each kind of feature, and their blend."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit

from atp.engine.scorers.linear.covariance import MAX_SMALL, Covariance

# How far the blend believes that two kinds say the same, and how much it favours the better.
_OVERLAP, _SHARPNESS = 0.8, 1.25
# The log odds that a kind holds a precursor: before any event, and the share of its log
# likelihood ratio that is added. With all of it, some kind would often be sure by chance.
_PRIOR_LOG_ODDS, _TEMPERING = -5.0, 0.4


class KindSettings(NamedTuple):
    """How a kind is fitted and trusted.

    Its evidence is what is left after `margin` times that which noise alone would give. Even with
    none, it keeps `doubt` times the latter. A kind that `is_matrix` has the log powers of some
    sources, and then the correlation of each pair.
    """

    ridge: float
    margin: float = 1.0
    doubt: float = 0.1
    is_matrix: bool = False


# Each kind's columns, and its settings.
Kinds = Sequence[tuple[np.ndarray, KindSettings]]


def discriminants(
    kinds: Kinds, covariance: Covariance, shifts: np.ndarray, uses: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Weights (models, features), in which each kind's discriminant counts by its own evidence.

    Also gives, for each of those, its kind's log likelihood ratio of a shift against none.
    `covariance` is that of non-event time, `shifts` (events, features) has each event's mean
    pre-event row less that time's, and `uses` (models, events) says how much each event counts.
    """
    n_events = uses.sum(axis=1)
    means = uses @ shifts / n_events[:, None]
    squares = (uses / n_events[:, None]) ** 2
    weights, log_ratios = np.zeros((2, *means.shape))
    # Small kinds are padded and stacked, as NumPy's calls cost more than their arithmetic.
    for size in {max(len(columns), MAX_SMALL) for columns, _ in kinds}:
        some = [kind for kind in kinds if max(len(kind[0]), MAX_SMALL) == size]
        real, sizes = np.concatenate([at for at, _ in some]), np.array([len(at) for at, _ in some])
        is_real = np.arange(sizes.max()) < sizes[:, None]
        columns = np.zeros(is_real.shape, dtype=int)
        columns[is_real] = real
        ridge, margin, doubt = np.array([rule[:3] for _, rule in some]).T.copy()[:, :, None]
        precision, added = covariance.precisions(columns, sizes, ridge[:, 0])
        mean, each = means[:, columns].swapaxes(0, 1), shifts.T[columns].swapaxes(1, 2)
        direction = mean @ precision
        # The mean shift's squared length, and the part of it that chance would give.
        length = dots(direction, mean)
        noise = _noise(length, dots(each @ precision, each), direction, each, squares)
        evidence = np.maximum(length - margin * noise, 0.0) + doubt * noise
        direction *= (evidence / _variance(direction, length, added))[:, :, None]
        weights[:, real] = direction.swapaxes(0, 1)[:, is_real]
        # By chance, length over noise is a chi-square over its degrees of freedom.
        kept = (precision * -added[:, None]).reshape(len(some), -1)
        diagonal = kept[:, :: is_real.shape[1] + 1]
        diagonal += is_real
        freedom = diagonal.sum(axis=1) ** 2 / (dots(kept, kept) + 1e-300)
        excess = np.maximum(length / (margin * noise + 1e-12), 1.0)
        log_ratios[:, real] = (freedom * (excess - 1 - np.log(excess)).T / 2).repeat(sizes, axis=1)
    return weights, log_ratios


def _variance(direction: np.ndarray, length: np.ndarray, added: np.ndarray) -> np.ndarray:
    """That of a discriminant's score. Its `length` is the variance with the ridge `added`."""
    return (1 + 1e-6) * length - added * dots(direction, direction) + 1e-300


def _noise(
    length: np.ndarray, lengths: np.ndarray, dual: np.ndarray, each: np.ndarray, squares: np.ndarray
) -> np.ndarray:
    """The squared error (kinds, models) of a mean shift, from how its events scatter about it."""
    apart = lengths[:, None] - 2 * dual @ each.swapaxes(1, 2) + length[:, :, None]
    return np.maximum(dots(squares, apart), 0.0) / np.maximum(1 - squares.sum(axis=1), 1e-6)


def likely_discriminants(
    kinds: Kinds, covariance: Covariance, shifts: np.ndarray, uses: np.ndarray, spreads: np.ndarray
) -> np.ndarray:
    """`discriminants`, with each kind's times the probability that it holds a precursor at all.

    Otherwise the chance evidence of twenty kinds outweighs a weak change in one. A matrix kind is
    read in two ways, each by its likelihood: its sources change in power, or mixtures of them do.
    `spreads` take the features back to their own units.
    """
    powers = [(at[: _side(len(at))] if rule.is_matrix else at, rule) for at, rule in kinds]
    weights, log_ratios = discriminants(powers, covariance, shifts, uses)
    matrices = [(at, rule.ridge) for at, rule in kinds if rule.is_matrix]
    for size in {len(at) for at, _ in matrices}:
        at, ridge = map(np.array, zip(*(m for m in matrices if len(m[0]) == size), strict=True))
        precision, added = covariance.precisions(at, np.full(len(at), size), ridge)
        mixed, theirs = _class_filters(at, precision, added, shifts, uses, spreads)
        own = log_ratios[:, at[:, 0]]
        weights[:, at] += expit(theirs - own)[:, :, None] * (mixed - weights[:, at])
        log_ratios[:, at] = np.maximum(own, theirs)[:, :, None]
    return weights * expit(_PRIOR_LOG_ODDS + _TEMPERING * log_ratios)


def _side(entries: int) -> int:
    """That of a symmetric matrix with this many different entries."""
    return int((2 * entries) ** 0.5)


@cache
def _entries(side: int) -> np.ndarray:
    """The rows and the columns of a matrix kind's entries."""
    return np.hstack([np.diag_indices(side), np.triu_indices(side, 1)])


def _class_filters(
    columns: np.ndarray,
    precision: np.ndarray,
    added: np.ndarray,
    shifts: np.ndarray,
    uses: np.ndarray,
    spreads: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Weights (models, kinds, size) for matrix kinds, and log likelihood ratios (models, kinds).

    The eigenvectors of the matrix's mean shift are its common spatial patterns. Noise alone
    spreads the eigenvalues up to a known edge, so only what lies beyond that is kept.
    """
    side, shares = _side(columns.shape[1]), uses / uses.sum(axis=1, keepdims=True)
    rows, others = _entries(side)
    # A pair stands twice in the matrix.
    twice = np.where(rows == others, 1.0, 2**0.5)
    each = (shifts[:, columns] * (spreads[columns] * twice)).swapaxes(0, 1)
    mean = shares @ each
    noise = _noise(dots(mean, mean), dots(each, each), mean, each, shares**2)
    edge = 2 * np.sqrt(noise / side + 1e-12)[:, :, None]
    matrix = np.zeros((*noise.shape, side, side))
    matrix[:, :, others, rows] = mean / twice
    values, vectors = np.linalg.eigh(matrix)
    beyond = np.maximum(np.abs(values) / edge, 1.0)
    kept = np.sqrt(beyond**2 - 1)
    matrix = (vectors * (np.sign(values) * edge * kept)[:, :, None]) @ vectors.swapaxes(2, 3)
    shift = matrix[:, :, rows, others] / np.where(spreads > 0, spreads, np.inf)[columns][:, None]
    direction = shift @ precision
    length = dots(direction, shift)
    factor = length / _variance(direction, length, added)
    log_ratios = side * (beyond * kept - np.arccosh(beyond)).max(axis=2)
    return (direction * factor[:, :, None]).swapaxes(0, 1), log_ratios.T


def blended(kinds: Sequence[np.ndarray], covariance: Covariance, weights: np.ndarray) -> np.ndarray:
    """Weigh the kinds again, so that several which say the same do not outvote one that differs."""
    kind_of = np.zeros(weights.shape[1], dtype=np.int64)
    for kind, columns in enumerate(kinds):
        kind_of[columns] = kind
    together = covariance.of_scores(weights, kind_of)
    factors = np.zeros((len(weights), len(kinds)))
    for factor, products in zip(factors, together, strict=True):
        strength = np.sqrt(np.maximum(products.diagonal(), 0.0))
        if (used := strength > 1e-9 * strength.max() + 1e-100).any():
            strength = strength[used]
            alike = products[used][:, used] / (strength * strength[:, None])
            alike = _OVERLAP * alike + (1 - _OVERLAP) * np.eye(len(alike))
            wanted = (strength / strength.max()) ** _SHARPNESS
            values, axes = np.linalg.eigh(alike)
            roots = np.sqrt(np.maximum(values, 1e-9))
            factor[used] = nnls((axes * roots).T, wanted @ axes / roots, maxiter=1000)[0] / strength
    return weights * factors[:, kind_of]


def dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("...j,...j->...", left, right)
