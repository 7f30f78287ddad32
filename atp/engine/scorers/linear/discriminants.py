"""A discriminant for each kind of feature, and their blend."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

# How far the blend believes that two kinds say the same, and how much it favours the better.
_OVERLAP, _SHARPNESS = 0.8, 1.25


class KindSettings(NamedTuple):
    """How a kind is fitted and trusted.

    Its evidence is what is left after `margin` times that which noise alone would give. Even with
    none, it keeps `doubt` times the latter.
    """

    ridge: float
    margin: float = 1.0
    doubt: float = 0.1


# Each kind's columns, and its settings.
Kinds = Sequence[tuple[np.ndarray, KindSettings]]


def discriminants(
    kinds: Kinds, covariance: np.ndarray, shifts: np.ndarray, uses: np.ndarray
) -> np.ndarray:
    """Weights (models, features), in which each kind's discriminant counts by its own evidence.

    `covariance` is that of non-event time, `shifts` (events, features) has each event's mean
    pre-event row less that time's, and `uses` (models, events) says how much each event counts.
    """
    n_events = uses.sum(axis=1)
    means = uses @ shifts / n_events[:, None]
    squares = (uses / n_events[:, None]) ** 2
    weights = np.zeros_like(means)
    # Kinds of one size are stacked, since NumPy's calls would cost more than their arithmetic.
    for size in {len(columns) for columns, _ in kinds}:
        columns = np.array([each for each, _ in kinds if len(each) == size])
        ridge, margin, doubt = np.array([r for at, r in kinds if len(at) == size]).T[:, :, None]
        own = np.array([covariance[_as_slice(at)][:, _as_slice(at)] for at in columns])
        added = ridge * covariance.diagonal()[columns].mean(axis=1, keepdims=True) + 1e-6
        precision = np.linalg.inv(own + added[:, None] * np.eye(size))
        mean, each = means[:, columns].swapaxes(0, 1), shifts[:, columns].swapaxes(0, 1)
        direction = mean @ precision
        # The mean shift's squared length, and the part of it that chance would give.
        length, lengths = dots(direction, mean), dots(each @ precision, each)
        apart = lengths[:, None] - 2 * direction @ each.swapaxes(1, 2) + length[:, :, None]
        noise = np.maximum(dots(squares, apart), 0.0) / np.maximum(1 - squares.sum(axis=1), 1e-6)
        evidence = np.maximum(length - margin * noise, 0.0) + doubt * noise
        variance = dots(direction @ own, direction) + 1e-6 * length + 1e-300
        weights[:, columns] = (direction * (evidence / variance)[:, :, None]).swapaxes(0, 1)
    return weights


def _as_slice(columns: np.ndarray) -> np.ndarray | slice:
    """The same ascending columns, in the form that is quickest to take."""
    first, last = columns[0], columns[-1]
    return slice(first, last + 1) if last - first == len(columns) - 1 else columns


def blended(kinds: Sequence[np.ndarray], covariance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weigh the kinds again, so that several which say the same do not outvote one that differs."""
    members = np.zeros((len(covariance), len(kinds)))
    for kind, columns in enumerate(kinds):
        members[columns, kind] = 1.0
    together = np.stack(
        [(weights[:, at] @ covariance[_as_slice(at)] * weights) @ members for at in kinds], 1
    )
    factors = np.zeros((len(weights), len(kinds)))
    for factor, products in zip(factors, together, strict=True):
        strength = np.sqrt(np.maximum(products.diagonal(), 0.0))
        if (used := strength > 1e-9 * strength.max() + 1e-100).any():
            strength = strength[used]
            alike = products[np.ix_(used, used)] / np.outer(strength, strength)
            alike = _OVERLAP * alike + (1 - _OVERLAP) * np.eye(len(alike))
            wanted = (strength / strength.max()) ** _SHARPNESS
            values, axes = np.linalg.eigh(alike)
            roots = np.sqrt(np.maximum(values, 1e-9))
            factor[used] = nnls((axes * roots).T, wanted @ axes / roots, maxiter=1000)[0] / strength
    return weights * (factors @ members.T)


def dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("...j,...j->...", left, right)
