"""A discriminant for each kind of feature, and their blend."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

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


def discriminants(
    kinds: Sequence[tuple[np.ndarray, KindSettings]],
    covariance: np.ndarray,
    shifts: np.ndarray,
    uses: np.ndarray,
    independent: bool,
) -> np.ndarray:
    """A row of weights for each row of `uses`, which says how much each of `shifts` counts.

    With `independent`, events weigh the same, and kinds are taken to be unrelated.
    """
    n_events = uses.sum(axis=1)
    means = uses @ shifts / n_events[:, None]
    squares = (uses / n_events[:, None]) ** 2
    weights = np.zeros_like(means)
    # Kinds of one size are stacked, since NumPy's calls would cost more than their arithmetic.
    for size in {len(columns) for columns, _ in kinds}:
        columns = np.array([each for each, _ in kinds if len(each) == size])
        ridge, margin, doubt = np.array([r for at, r in kinds if len(at) == size]).T[:, :, None]
        own = np.array([covariance[_run(at)][:, _run(at)] for at in columns])
        added = ridge * covariance.diagonal()[columns].mean(axis=1, keepdims=True) + 1e-6
        precision = np.linalg.inv(own + added[:, None] * np.eye(size))
        mean, each = means[:, columns].swapaxes(0, 1), shifts[:, columns].swapaxes(0, 1)
        direction = mean @ precision
        # The mean shift's squared length, and the part of it that chance would give.
        length, lengths = dots(direction, mean), dots(each @ precision, each)
        if independent:
            noise = ((uses @ lengths[:, :, None])[:, :, 0] / n_events - length) / (n_events - 1)
        else:
            apart = lengths[:, None] - 2 * direction @ each.swapaxes(1, 2) + length[:, :, None]
            noise = np.maximum(dots(squares, apart), 0.0)
            noise /= np.maximum(1 - squares.sum(axis=1), 1e-6)
        evidence = np.maximum(length - margin * noise, 0.0) + doubt * noise
        variance = dots(direction @ own, direction) + 1e-6 * length + 1e-300
        weights[:, columns] = (direction * (evidence / variance)[:, :, None]).swapaxes(0, 1)
    return weights if independent else _blended([each for each, _ in kinds], covariance, weights)


def _run(columns: np.ndarray) -> np.ndarray | slice:
    """The same ascending columns, in the form that is quickest to take."""
    first, last = columns[0], columns[-1]
    return slice(first, last + 1) if last - first == len(columns) - 1 else columns


def _blended(
    kinds: Sequence[np.ndarray], covariance: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Weigh the kinds again, so that several which say the same do not outvote one that differs."""
    members = np.zeros((len(covariance), len(kinds)))
    for kind, columns in enumerate(kinds):
        members[columns, kind] = 1.0
    together = np.stack(
        [(weights[:, at] @ covariance[_run(at)] * weights) @ members for at in kinds], 1
    )
    factors = np.zeros((len(weights), len(kinds)))
    for factor, products in zip(factors, together, strict=True):
        strength = np.sqrt(np.maximum(products.diagonal(), 0.0))
        if (used := strength > 1e-9 * strength.max() + 1e-100).any():
            strength = strength[used]
            alike = products[np.ix_(used, used)] / np.outer(strength, strength)
            alike = _OVERLAP * alike + (1 - _OVERLAP) * np.eye(len(alike))
            wanted = (strength / strength.max()) ** _SHARPNESS
            factor[used] = solve_non_negative(alike, wanted) / strength
    return weights * (factors @ members.T)


def solve_non_negative(matrix: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The x >= 0 with the least x'Mx - 2 x'w, for a small positive definite M.

    SciPy's `nnls` gives the same, but takes longer to import than a whole fit does.
    """
    free = np.ones(len(wanted), dtype=bool)
    for turn in range(100 * len(wanted)):
        found = np.zeros(len(wanted))
        found[free] = np.linalg.solve(matrix[free][:, free], wanted[free])
        wrong = np.flatnonzero(np.where(free, found, matrix @ found - wanted) < -1e-12)
        if not len(wrong):
            break
        # Swapping all at once is quick, but only one at a time is sure to end (Murty's rule).
        free[wrong if turn < len(wanted) else wrong[0]] ^= True
    return np.maximum(found, 0.0)


def dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("...j,...j->...", left, right)
