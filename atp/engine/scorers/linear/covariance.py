"""The features' covariance, and the two things that a refit needs of it."""

from typing import NamedTuple

import numpy as np

from atp.features.streaming.jit import kernel
from atp.features.streaming.simd import LANES, load, store

# Larger blocks are inverted sooner by LAPACK, whose calls cost more than small ones' arithmetic.
MAX_SMALL = 64


class Covariance(NamedTuple):
    """`share * products - outer(centre, centre)`, where `products` has only its upper triangle.

    It takes megabytes and changes with every event, so a refit never writes it out.
    """

    products: np.ndarray
    share: float
    centre: np.ndarray

    def matrix(self) -> np.ndarray:
        whole = np.triu(self.products) + np.triu(self.products, 1).T
        return self.share * whole - np.outer(self.centre, self.centre)

    def precisions(
        self, columns: np.ndarray, sizes: np.ndarray, ridges: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For the first `sizes` of each row of ascending `columns`: the inverse, padded with 0.

        Also gives what was first added to each diagonal (kinds, 1): `ridges` times its mean.
        """
        count, size = columns.shape
        side = -(-size // LANES) * LANES
        blocks, added = np.zeros((count, side, side)), np.empty((count, 1))
        _blocks(*self, columns, sizes, ridges, blocks, added)
        for block, n in zip(blocks, sizes, strict=True) if size > MAX_SMALL else ():
            if n > MAX_SMALL:
                block[:n, :n] = np.linalg.inv(block[:n, :n])
        return blocks[:, :size, :size], added

    def of_scores(self, weights: np.ndarray, kind_of: np.ndarray) -> np.ndarray:
        """The covariance (models, kinds, kinds) of the scores that each kind's columns give."""
        count = kind_of.max() + 1
        half, sums = np.zeros((len(weights), count, count)), np.zeros((count, len(kind_of)))
        _add_upper(*self, np.ascontiguousarray(weights), kind_of, sums, half)
        return half + half.swapaxes(1, 2)


@kernel
def _blocks(  # type: ignore[no-untyped-def]
    products, share, centre, columns, sizes, ridges, blocks, added
):
    """Fill in each block with its ridge, and invert the small ones by Gauss-Jordan elimination."""
    side = blocks.shape[1]
    for kind in range(len(blocks)):
        size, trace = sizes[kind], 0.0
        for i in range(np.uint64(size)):
            row = np.uint64(columns[kind, i])
            for j in range(i, np.uint64(size)):
                column = np.uint64(columns[kind, j])
                value = share * products[row, column] - centre[row] * centre[column]
                blocks[kind, i, j] = blocks[kind, j, i] = value
            trace += blocks[kind, i, i]
        added[kind, 0] = ridge = ridges[kind] * trace / size + 1e-6
        for i in range(np.uint64(size)):
            blocks[kind, i, i] += ridge
        n_vectors = (size + LANES - 1) // LANES
        for pivot in range(size if size <= MAX_SMALL else 0):
            inverse, read = 1 / blocks[kind, pivot, pivot], (kind * side + pivot) * side // LANES
            for at in range(read, read + n_vectors):
                store(blocks, at, load(blocks, at) * inverse)
            for other in range(size):
                if other != pivot:
                    factor = blocks[kind, np.uint64(other), np.uint64(pivot)]
                    write = read + (other - pivot) * (side // LANES)
                    for at in range(n_vectors):
                        less = load(blocks, read + at) * factor
                        store(blocks, write + at, load(blocks, write + at) - less)
                    blocks[kind, np.uint64(other), np.uint64(pivot)] = -factor * inverse
            blocks[kind, pivot, pivot] = inverse


@kernel
def _add_upper(  # type: ignore[no-untyped-def]
    products, share, centre, weights, kind_of, sums, half
):
    """Add the upper triangle's part, with half of the diagonal. `sums` is zeros to work in."""
    for model in range(len(weights)):
        for row in range(len(centre)):
            kind, weight = np.uint64(kind_of[row]), weights[model, row]
            plus, minus = weight * share, weight * centre[row]
            sums[kind, row] += (plus * products[row, row] - minus * centre[row]) / 2
            for column in range(np.uint64(row + 1), np.uint64(len(centre))):
                sums[kind, column] += plus * products[row, column] - minus * centre[column]
        for each in range(len(sums)):
            total = 0.0
            for at in range(len(centre)):
                total += sums[each, at] * weights[model, at]
                sums[each, at] = 0.0
                if at + 1 == len(centre) or kind_of[at + 1] != kind_of[at]:
                    half[model, each, kind_of[at]] += total
                    total = 0.0
