"""Draws an eye as an infrared camera close to it would see it."""

import numpy as np

from atp.io.sensors.opencv import cv2

_SKIN, _WHITE, _IRIS, _PUPIL, _LASHES = 175, 205, 105, 30, 70
# Shapes are placed to a sixteenth of a pixel.
_BITS = 4


def draw_eye(
    rng: np.random.Generator,
    opening: float,
    gaze: tuple[float, float] = (0.0, 0.0),
    size: tuple[int, int] = (160, 120),
) -> np.ndarray:
    """A colour frame. `opening` runs from 0, shut, to 1, and the lid meets the pupil near 0.7.

    The pupil's radius is a tenth of the frame's height. It is `gaze` heights from the centre.
    """
    width, height = size
    x, y = width / 2 + gaze[0] * height, height / 2 + gaze[1] * height
    eye = np.full((height, width), _WHITE, np.uint8)
    for dx, dy, radius, grey in (
        (0, 0, 0.25, _IRIS),
        (0, 0, 0.1, _PUPIL),
        (0.04, 0.03, 0.015, 255),
    ):
        centre = _fixed(np.array([x + dx * height, y + dy * height])).tolist()
        cv2.circle(eye, centre, round(radius * height * 2**_BITS), grey, -1, cv2.LINE_AA, _BITS)
    across = np.linspace(-1, 1, 41)
    columns, arch = width / 2 + 0.58 * height * across, height * (1 - across**2)
    upper = np.column_stack([columns, height / 2 + arch * (0.24 - 0.5 * opening)])
    lower = np.column_stack([columns, height / 2 + arch * 0.24])
    gap = np.zeros_like(eye)
    cv2.fillPoly(gap, [_fixed(np.vstack([upper, lower[::-1]]))], 1, shift=_BITS)
    frame = np.where(gap, eye, np.uint8(_SKIN))
    cv2.polylines(frame, [_fixed(upper)], False, _LASHES, max(1, height // 60), cv2.LINE_AA, _BITS)
    # The light falls off to one side, as the face curves away from it.
    lit = cv2.GaussianBlur(frame, (3, 3), 0) * np.linspace(0.7, 1.1, width, dtype=np.float32)
    lit += 3 * rng.standard_normal(lit.shape, np.float32)
    return np.asarray(cv2.cvtColor(lit.clip(0, 255).astype(np.uint8), cv2.COLOR_GRAY2BGR))


def _fixed(points: np.ndarray) -> np.ndarray:
    return np.round(points * 2**_BITS).astype(np.int32)
