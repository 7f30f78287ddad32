"""Flood-fills an image from all its dark points at once, and keeps the fills that could be pupils.

Pixels join in order of brightness, so every seed is tried with every range in one pass. A fill is
worth keeping at the range where its edge is steepest, its inside even and its shape compact.
"""

import math
from typing import NamedTuple

import numpy as np

from atp.features.streaming.jit import inline, kernel
from atp.io.sensors.video import cv2

# Sums kept for each fill. EDGE counts the pixel sides on its outline, and RISE the steps over them.
_AREA, _X, _Y, _XX, _XY, _YY, _GREY, _EDGE, _RISE = range(9)
_MIN_AREA = 14
# Of an ellipse with the same moments, the share that the fill covers; and its axes' ratio.
_MIN_FILL, _MIN_ROUNDNESS = 0.75, 0.16
_MIN_SCORE = 0.12
# Grey levels of unevenness that are put down to noise.
_NOISE = 12.0
# A fill that has grown this much is another thing: the iris around a pupil, say.
_OUTGROWN = 2.5
_MAX_REGIONS = 512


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
    if filled < _MIN_FILL or roundness < _MIN_ROUNDNESS:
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
    found = np.empty((_MAX_REGIONS, 8))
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
            if parents[fill] != fill or not _MIN_AREA <= area <= largest:
                continue
            score, row = _score(sums, fill, grey[seeds[fill]]), kept[fill]
            if score < _MIN_SCORE:
                continue
            if (row < 0 or area > _OUTGROWN * found[row, 4]) and n_found < _MAX_REGIONS:
                row, kept[fill], n_found = n_found, n_found, n_found + 1
            elif row < 0 or score <= found[row, 0]:
                continue
            found[row, 0], found[row, 3], found[row, 4] = score, level, area
            found[row, 2], found[row, 1] = divmod(seeds[fill], width)
            found[row, 5], found[row, 6] = sums[fill, _X] / area, sums[fill, _Y] / area
            found[row, 7] = sums[fill, _GREY] / area
    return found[:n_found]


_flood_kernel = kernel(_flood)


_ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)
_CIRCLE = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])
# Outside is sampled this far beyond the outline: pixels, to clear the blur, and a share of it.
_MARGIN, _MARGIN_SHARE = 2.0, 0.15
# Any ellipse is as wide this far below its top as above its bottom. A lid spoils that.
_CAP = 0.15


class RegionOutline(NamedTuple):
    """A region's shape. `ellipse` is x, y, width, height, angle; `box` is left, top, and size.

    `misfit` is the outline's distance from the ellipse, in radii. `taper` is its width near the
    top over that near the bottom. `contrast` is the step in grey that three quarters of it reach.
    """

    region: Region
    ellipse: tuple[float, float, float, float, float]
    box: tuple[int, int, int, int]
    misfit: float
    solidity: float
    taper: float
    contrast: float


def trace(image: np.ndarray, region: Region) -> RegionOutline | None:
    mask = np.zeros((image.shape[0] + 2, image.shape[1] + 2), np.uint8)
    seed = int(region.seed_x), int(region.seed_y)
    reach = region.level - int(image[seed[1], seed[0]])
    flags = 4 | cv2.FLOODFILL_FIXED_RANGE | cv2.FLOODFILL_MASK_ONLY | 1 << 8
    area, _, _, box = cv2.floodFill(image, mask, seed, 0, 255, reach, flags)
    left, top, width, height = box
    if area > 1.2 * region.area or min(width, height) < 3:
        return None
    filled = mask[top + 1 : top + height + 1, left + 1 : left + width + 1].copy()
    # Glints and lashes bite into a pupil, and its hull corrects that.
    cv2.fillConvexPoly(filled, cv2.convexHull(cv2.findNonZero(filled)), 1)
    points = cv2.findContours(filled, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0][0][:, 0]
    if len(points) < 8:
        return None
    (x, y), (across, along), angle = cv2.fitEllipseDirect(points)
    if not 1 < min(across, along) <= max(across, along) < 2 * max(width, height):
        return None
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    turn, radii = np.array([[cos, -sin], [sin, cos]]), np.array([across, along]) / 2
    distance = np.hypot(*((points - (x, y)) @ (turn / radii)).T) - 1
    # Pixels alone put a small outline some way off its ellipse.
    misfit = math.sqrt(distance @ distance / len(distance)) - 0.55 / (min(across, along) + 1)

    x, y = x + left, y + top
    ring = (turn * (radii * (1 + _MARGIN_SHARE) + _MARGIN + 0.5)) @ _CIRCLE
    columns, rows = (ring[0] + (x + 0.5)).astype(int), (ring[1] + (y + 0.5)).astype(int)
    outside = image.take(np.ravel_multi_index((rows, columns), image.shape, mode="clip"))
    contrast = sorted(outside.tolist())[len(outside) // 4] - region.grey

    widths = filled.sum(axis=1).tolist()
    cap = max(2, round(2 * _CAP * height))
    taper = sum(widths[:cap]) / sum(widths[-cap:])
    # The outline runs through the centres of the outermost pixels, half a pixel inside the edge.
    ellipse = x, y, across + 1, along + 1, angle
    return RegionOutline(region, ellipse, box, misfit, area / sum(widths), taper, contrast)
