"""Finds the pupil in each frame of a close-up video of one eye, and says how open the eye is.

Frames are brought to one size and one range of grey first, so the same rules serve any camera.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from atp.core.errors import InputError
from atp.io.sensors.opencv import cv2
from atp.monitors.microsleep.eye.dark_regions import Region, dark_regions
from atp.monitors.microsleep.eye.outline import Outline, trace
from atp.monitors.microsleep.eye.pupil_memory import PupilMemory
from atp.monitors.microsleep.stages import guarded, stage

STATES = ("open", "partial", "closed")
_WORKING_PIXELS = 176 * 176
_SMALLEST_SIDE = 16
_LARGEST_PUPIL = 0.25
_REGIONS_TRIED = 4
_LASH = np.ones((3, 3), np.uint8)
_GLINT = np.ones((7, 7), np.uint8)


class Pupil(NamedTuple):
    """One frame: `open`, `partial` or `closed`, and the pupil's ellipse in the frame's pixels.

    `angle` is that of the major axis, in degrees clockwise from the x axis. `visible` is the height
    that shows, as a share of the last whole pupil's. A closed eye has NaN for the ellipse.
    """

    state: str
    x: float = math.nan
    y: float = math.nan
    major: float = math.nan
    minor: float = math.nan
    angle: float = math.nan
    visible: float = 0.0


class PupilTracker:
    """Give `push` each frame in turn. A result depends on that frame and earlier ones alone."""

    def __init__(self) -> None:
        self._shape: tuple[int, ...] = ()
        self._memory = PupilMemory()

    def push(self, frame: np.ndarray) -> Pupil:
        """`frame` is (height, width) grey, or (height, width, 3) in OpenCV's blue, green, red."""
        frame = _checked(frame)
        if frame.shape[:2] != self._shape:
            self._shape, self._memory = frame.shape[:2], PupilMemory()
        image = _prepared(frame)
        regions = dark_regions(
            image, self._memory.brightest_edge(), int(_LARGEST_PUPIL * image.size)
        )
        regions = [each for each in regions if self._memory.allows(each)]
        regions.sort(key=lambda each: -self._weight(each, image.shape))
        best, state = None, "closed"
        for region in regions[:_REGIONS_TRIED]:
            # Once a pupil is found, only one inside it can be better: then the first was the iris.
            if best and state == "open" and not _is_inside(region, best):
                continue
            outline = trace(image, region)
            found = self._memory.judge(outline) if outline else "closed"
            if found == "open" or (found == "partial" and best is None):
                best, state = outline, found
        self._memory.learn(best, state)
        if best is None:
            return Pupil("closed")
        ellipse, visible = (best.ellipse, 1.0) if state == "open" else self._memory.complete(best)
        x, y, across, along, angle = ellipse
        wider, taller = frame.shape[1] / image.shape[1], frame.shape[0] / image.shape[0]
        scale = math.sqrt(wider * taller)
        return Pupil(
            state,
            (x + 0.5) * wider - 0.5,
            (y + 0.5) * taller - 0.5,
            max(across, along) * scale,
            min(across, along) * scale,
            (angle + 90 * (along > across)) % 180,
            visible,
        )

    def _weight(self, region: Region, shape: tuple[int, ...]) -> float:
        """Favours the centre at first, the last pupil afterwards, and anything over a speck."""
        x, y = self._memory.place or (shape[1] / 2, shape[0] / 2)
        distance = math.hypot(region.x - x, region.y - y) / math.hypot(*shape)
        return region.score * math.sqrt(min(region.area, 150)) / (1 + 2 * distance)


def frame_measurer(tracker: Any = None) -> Callable[[np.ndarray], Pupil]:
    """The `push` of a new tracker: ATP's own, compiled and ready, or a plug-in's."""
    if tracker is None:
        PupilTracker().push(np.zeros((_SMALLEST_SIDE, _SMALLEST_SIDE), np.uint8))
        return PupilTracker().push
    plugin = stage("tracker")("tracker", tracker)
    push = guarded(plugin, plugin.code, lambda made: made.push)()
    return guarded(plugin, push, _as_pupil)


def _as_pupil(given: Pupil) -> Pupil:
    if given.state not in STATES or not 0 <= given.visible <= 1:
        raise ValueError(f"state must be one of {STATES}, and visible from 0 to 1")
    return Pupil(given.state, *map(float, given[1:]))


def _is_inside(region: Region, outline: Outline) -> bool:
    left, top, width, height = outline.box
    is_smaller = 0.03 < region.area / outline.region.area < 0.6
    return is_smaller and 0 < region.x - left < width and 0 < region.y - top < height


def _checked(frame: np.ndarray) -> np.ndarray:
    frame = np.asarray(frame)
    is_image = frame.ndim in (2, 3) and frame.shape[2:] in ((), (1,), (3,), (4,))
    if not is_image or min(frame.shape[:2]) < _SMALLEST_SIDE or frame.dtype.kind not in "uif":
        raise InputError(
            f"A frame must be numbers of shape (height, width) or (height, width, 3), at least "
            f"{_SMALLEST_SIDE} pixels each way, not {frame.dtype} of shape {frame.shape}."
        )
    if frame.dtype != np.uint8:
        values = np.nan_to_num(frame.astype(np.float32), posinf=0, neginf=0)
        frame = cv2.normalize(values, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
    return frame


def _prepared(frame: np.ndarray) -> np.ndarray:
    """Grey, at the working size and full contrast, without glints, lashes and noise."""
    if frame.shape[2:] in ((3,), (4,)):
        frame = cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY)
    scale = math.sqrt(_WORKING_PIXELS / (frame.shape[0] * frame.shape[1]))
    size = max(4, round(frame.shape[1] * scale)), max(4, round(frame.shape[0] * scale))
    while frame.shape[1] >= 1.7 * size[0]:
        frame = cv2.resize(frame, (frame.shape[1] // 2, frame.shape[0] // 2))
    image = cv2.GaussianBlur(cv2.resize(frame, size), (3, 3), 0)
    image = cv2.morphologyEx(image, cv2.MORPH_OPEN, _GLINT)
    image = cv2.morphologyEx(image, cv2.MORPH_CLOSE, _LASH)
    counts = np.cumsum(cv2.calcHist([image], [0], None, [256], [0, 256]))
    black, white = counts.searchsorted((_SMALLEST_SIDE, 0.95 * image.size)).tolist()
    gain = 255 / max(white - black, 16)
    return cv2.GaussianBlur(cv2.addWeighted(image, gain, image, 0, -black * gain), (3, 3), 0)
