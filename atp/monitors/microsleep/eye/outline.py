"""The shape of a dark region, and how it stands out from what surrounds it."""

import math
from typing import NamedTuple

import numpy as np

from atp.io.sensors.opencv import cv2
from atp.monitors.microsleep.eye.dark_regions import Region

_ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)
_CIRCLE = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])
# Outside is sampled this far beyond the outline: pixels, to clear the blur, and a share of it.
_MARGIN, _MARGIN_SHARE = 2.0, 0.15
# Any ellipse is as wide this far below its top as above its bottom. A lid spoils that.
_CAP = 0.15


class Outline(NamedTuple):
    """`ellipse` is x, y, width, height and angle. `box` is left, top, width and height.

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


def trace(image: np.ndarray, region: Region) -> Outline | None:
    mask = np.zeros((image.shape[0] + 2, image.shape[1] + 2), np.uint8)
    seed = int(region.seed_x), int(region.seed_y)
    reach = region.level - int(image[seed[1], seed[0]])
    flags = 4 | cv2.FLOODFILL_FIXED_RANGE | cv2.FLOODFILL_MASK_ONLY | 1 << 8
    area, _, _, box = cv2.floodFill(image, mask, seed, 0, 255, reach, flags)
    left, top, width, height = box
    if area > 1.2 * region.area or min(width, height) < 3:
        return None
    filled = mask[top + 1 : top + height + 1, left + 1 : left + width + 1].copy()
    # Glints and lashes bite into a pupil, and its hull mends that.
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
    return Outline(region, ellipse, box, misfit, area / sum(widths), taper, contrast)
