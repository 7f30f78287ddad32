"""Flood-fills an image from all its dark points at once, and keeps the fills that could be pupils.

Pixels join in order of brightness, so every seed is tried with every range in one pass. A fill is
worth keeping at the range where its edge is steepest, its inside even and its shape compact.
"""

import math
from typing import NamedTuple

import numpy as np

from atp.features.streaming.jit import inline, kernel

# Sums kept for each fill. EDGE counts the pixel sides on its outline, and RISE the steps over them.
_AREA, _X, _Y, _XX, _XY, _YY, _GREY, _EDGE, _RISE = range(9)
_LEAST_AREA = 14
# Of an ellipse with the same moments, the share that the fill covers; and its axes' ratio.
_LEAST_FILL, _LEAST_ROUNDNESS = 0.75, 0.16
_LEAST_SCORE = 0.12
# Grey levels of unevenness that are put down to noise.
_NOISE = 12.0
# A fill that has grown this much is another thing: the iris around a pupil, say.
_OUTGROWN = 2.5
_MOST_REGIONS = 512


class Region(NamedTuple):
    """The pixels connected to the seed that are no brighter than `level`."""

    score: float
    seed_x: float
    seed_y: float
    level: float
    area: float
    x: float
    y: float
    grey: float


def dark_regions(image: np.ndarray, brightest: int, largest: int) -> list[Region]:
    """Regions of an 8-bit image of at most `largest` pixels, none of them over `brightest`."""
    rows = _flood_kernel(image.ravel(), image.shape[1], brightest, largest)
    return [Region(*row) for row in rows.tolist()]


@inline
def _root(parents: np.ndarray, fill: int) -> int:
    while parents[fill] != fill:
        parents[fill] = parents[parents[fill]]
        fill = parents[fill]
    return fill


@inline
def _add(sums: np.ndarray, fill: int, x: int, y: int, grey: int, edge: int, rise: int) -> None:
    sums[fill, _AREA] += 1
    sums[fill, _X] += x
    sums[fill, _Y] += y
    sums[fill, _XX] += x * x
    sums[fill, _XY] += x * y
    sums[fill, _YY] += y * y
    sums[fill, _GREY] += grey
    sums[fill, _EDGE] += edge
    sums[fill, _RISE] += rise


@inline
def _score(sums: np.ndarray, fill: int, floor: int) -> float:
    area = sums[fill, _AREA]
    x, y = sums[fill, _X] / area, sums[fill, _Y] / area
    xx, yy = sums[fill, _XX] / area - x * x + 1 / 12, sums[fill, _YY] / area - y * y + 1 / 12
    spread = math.sqrt(max(xx * yy - (sums[fill, _XY] / area - x * y) ** 2, 1e-9))
    filled = area / (4 * math.pi * spread)
    half = (xx + yy) / 2
    roundness = spread / (half + math.sqrt(max(half * half - spread * spread, 0.0)))
    if filled < _LEAST_FILL or roundness < _LEAST_ROUNDNESS:
        return 0.0
    unevenness = sums[fill, _GREY] / area - floor + _NOISE
    return sums[fill, _RISE] / sums[fill, _EDGE] / unevenness * min(filled, 1.0) ** 4


def _flood(grey: np.ndarray, width: int, brightest: int, largest: int) -> np.ndarray:
    height = len(grey) // width
    starts = np.zeros(257, np.int32)
    for value in grey:
        starts[value + 1] += 1
    starts = np.cumsum(starts)
    order, filled = np.empty(len(grey), np.int64), starts.copy()
    for y in range(1, height - 1):
        for x in range(1, width - 1):
            value = grey[y * width + x]
            if value <= brightest:
                order[filled[value]] = y << 16 | x
                filled[value] += 1

    # No two seeds are neighbours, which bounds their number.
    most = len(grey) // 2 + 1
    owners = np.full(len(grey), -1, np.int32)
    parents, seeds = np.empty(most, np.int32), np.empty(most, np.int32)
    kept, grown_at = np.empty(most, np.int32), np.empty(most, np.int32)
    grown, sums = np.empty(most, np.int32), np.empty((most, 9))
    found = np.empty((_MOST_REGIONS, 8))
    n_fills = n_found = 0
    for level in range(brightest + 1):
        n_grown = 0
        for at in range(starts[level], filled[level]):
            y, x = order[at] >> 16, order[at] & 0xFFFF
            pixel = y * width + x
            fill, edge, rise = -1, 4, 0
            for neighbour in (pixel - 1, pixel + 1, pixel - width, pixel + width):
                rise += grey[neighbour] - level
                if owners[neighbour] < 0:
                    continue
                edge -= 2
                other = _root(parents, owners[neighbour])
                if fill < 0:
                    fill = other
                elif other != fill:
                    # The earlier seed is the darker, and takes the other's pixels.
                    fill, other = min(fill, other), max(fill, other)
                    parents[other] = fill
                    for column in range(9):
                        sums[fill, column] += sums[other, column]
            if fill < 0:
                fill, n_fills = n_fills, n_fills + 1
                parents[fill], seeds[fill], kept[fill], grown_at[fill] = fill, pixel, -1, -1
                sums[fill] = 0.0
            owners[pixel] = fill
            _add(sums, fill, x, y, level, edge, rise)
            if grown_at[fill] != level:
                grown_at[fill], grown[n_grown] = level, fill
                n_grown += 1
        for fill in grown[:n_grown]:
            area = sums[fill, _AREA]
            if parents[fill] != fill or not _LEAST_AREA <= area <= largest:
                continue
            score, row = _score(sums, fill, grey[seeds[fill]]), kept[fill]
            if score < _LEAST_SCORE:
                continue
            if (row < 0 or area > _OUTGROWN * found[row, 4]) and n_found < _MOST_REGIONS:
                row, kept[fill], n_found = n_found, n_found, n_found + 1
            elif row < 0 or score <= found[row, 0]:
                continue
            found[row, 0], found[row, 3], found[row, 4] = score, level, area
            found[row, 2], found[row, 1] = divmod(seeds[fill], width)
            found[row, 5], found[row, 6] = sums[fill, _X] / area, sums[fill, _Y] / area
            found[row, 7] = sums[fill, _GREY] / area
    return found[:n_found]


_flood_kernel = kernel(_flood, allocates=True)
