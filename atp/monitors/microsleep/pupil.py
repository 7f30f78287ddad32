"""Finds the pupil in each frame of a close-up video of one eye, and says how open the eye is.

Frames are brought to one size and one range of grey first, so the same rules serve any camera.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from atp.core.errors import InputError
from atp.io.sensors.video import cv2
from atp.monitors.microsleep.dark_regions import Region, RegionOutline, dark_regions, trace
from atp.monitors.microsleep.plugins import checked_call, plugin_setting

# Grey is out of 255, from the frame's darkest point to its highlights.
_MIN_CONTRAST, _BRIGHTEST_PUPIL, _BRIGHTEST_EDGE = 10, 120, 150
# A lid has flattened an outline whose one end is this much wider than the other.
_FLAT_TAPER = 1.25
# Misfits, in radii: the maximum for a whole pupil, and that of an almost exact ellipse.
_ROUGH, _EXACT = 0.04, 0.015
_LEARNING_RATE = 0.05
# After this many frames without a whole pupil, a convincing one need not resemble the old.
_PATIENCE_FRAMES = 900


class _Appearance(NamedTuple):
    grey: float
    contrast: float
    size: float
    height: float


class PupilMemory:
    """Tells a whole pupil from a part or none, by how it has looked: lashes may be as dark."""

    def __init__(self) -> None:
        self.place: tuple[float, float] | None = None
        self._whole: RegionOutline | None = None
        self._usual: _Appearance | None = None
        self._seen = self._unseen = 0

    @property
    def _is_stale(self) -> bool:
        return self._unseen > min(_PATIENCE_FRAMES, 10 * self._seen)

    def brightest_edge(self) -> int:
        """How far to fill. Just after a whole pupil, there is no need to go far past its iris."""
        if self._usual is None or self._unseen:
            return _BRIGHTEST_EDGE
        return min(_BRIGHTEST_EDGE, round(self._usual.grey + self._usual.contrast) + 30)

    def allows(self, region: Region) -> bool:
        """A cheap test that spares tracing what is both too pale and in the wrong place."""
        usual = self._usual
        if usual is None or self._is_stale or region.grey > _BRIGHTEST_PUPIL:
            return region.grey <= _BRIGHTEST_PUPIL
        return region.grey < usual.grey + 0.4 * usual.contrast or self._is_near(region, usual)

    def _is_near(self, region: Region, usual: _Appearance) -> bool:
        return math.dist((region.x, region.y), self.place or (0, 0)) < 0.8 * usual.size

    def classify(self, outline: RegionOutline) -> str:
        if outline.contrast < _MIN_CONTRAST or outline.solidity < 0.75:
            return "closed"
        region, look, usual = outline.region, _appearance(outline), self._usual
        is_whole = _is_whole(outline)
        if usual is None:
            if is_whole and _is_convincing(outline):
                return "open"
            is_part = _is_dark(outline) and region.score > 0.4 and region.area > 100
            return "partial" if is_part else "closed"
        # Each is 0 for the usual pupil, and 1 for the iris around it.
        paler = (look.grey - usual.grey) / usual.contrast
        fainter = 1 - look.contrast / usual.contrast
        is_alike = paler < 0.4 and fainter < 0.6
        is_near = self._is_near(region, usual)
        is_same_size = 0.6 < look.size / usual.size < 1.6
        # What shows under a curved lid can pass for an ellipse, but for a low one.
        lowest = 0.8 if outline.misfit > _EXACT / 2 else 0.0 if self._is_stale else 0.65
        if is_whole and look.height > lowest * usual.height:
            if is_alike and is_same_size:
                return "open"
            is_relit = is_near and is_same_size
            is_better = paler < 0.4 and look.size > 0.6 * usual.size and outline.misfit < _EXACT
            may_differ = is_relit or is_better or self._is_stale or paler < -0.4
            if may_differ and _is_convincing(outline):
                return "open"
        is_twin = paler < 0.2 and fainter < 0.4 and look.height > 0.4 * usual.height
        fits = 0.4 < outline.box[2] / usual.size < 1.6
        return "partial" if fits and is_alike and (is_near or is_twin) else "closed"

    def learn(self, outline: RegionOutline | None, state: str) -> None:
        self._unseen += 1
        if outline is None:
            return
        self.place = outline.region.x, outline.region.y
        if state == "open":
            look = _appearance(outline)
            if self._usual is None or not 0.5 < look.size / self._usual.size < 2:
                self._usual, self._seen = look, 0
            self._whole, self._seen, self._unseen = outline, self._seen + 1, 0
            rate = max(_LEARNING_RATE, 1 / self._seen)
            pairs = zip(self._usual, look, strict=True)
            self._usual = _Appearance(*(old + rate * (new - old) for old, new in pairs))

    def complete(self, part: RegionOutline) -> tuple[tuple[float, ...], float]:
        """The last whole ellipse, laid against the uncovered edge; and the share shown."""
        left, top, width, height = part.box
        shape = self._whole.ellipse[2:] if self._whole else (width, width, 0.0)
        whole = max(height, self._whole.box[3] if self._whole else width)
        y = top + whole / 2 if part.taper < 1 / _FLAT_TAPER else top + height - whole / 2
        return (left + (width - 1) / 2, y - 0.5, *shape), height / whole


def _appearance(outline: RegionOutline) -> _Appearance:
    return _Appearance(
        outline.region.grey, outline.contrast, max(outline.ellipse[2:4]), outline.box[3]
    )


def _is_whole(outline: RegionOutline) -> bool:
    width, height = outline.box[2:]
    minor, major = sorted(outline.ellipse[2:4])
    flat = _FLAT_TAPER + 2 / height
    is_round = width <= 2 * height and major < 2.5 * minor
    return is_round and 1 / flat < outline.taper < flat and outline.misfit < _ROUGH


def _is_dark(outline: RegionOutline) -> bool:
    """Nearer to the frame's black than to its own surroundings."""
    return outline.contrast > max(outline.region.grey, 2 * _MIN_CONTRAST)


def _is_convincing(outline: RegionOutline) -> bool:
    """Whether an ellipse is a pupil on its own evidence."""
    area, is_exact = outline.region.area, outline.misfit < _EXACT
    if area < 70:
        is_round = min(outline.ellipse[2:4]) > 0.7 * max(outline.ellipse[2:4])
        return is_exact and is_round and _is_dark(outline) and outline.region.score > 0.4
    return _is_dark(outline) or (is_exact and area > 120 and outline.solidity > 0.85)


STATES = ("open", "partial", "closed")
_WORKING_PIXELS = 176 * 176
_SMALLEST_SIDE = 16
_LARGEST_PUPIL = 0.25
_REGIONS_TRIED = 4
_LASH = np.ones((3, 3), np.uint8)
_GLINT = np.ones((7, 7), np.uint8)


class Pupil(NamedTuple):
    """The pupil in one frame of video.

    Parameters
    ----------
    state : {"open", "partial", "closed"}
    x, y, major, minor, angle : float
        Its ellipse: the centre and axes in pixels, and the major axis in degrees clockwise from
        the x axis. NaN if the eye is closed.
    visible : float
        The height that shows, as a share of the last whole pupil's.

    Examples
    --------
    >>> Pupil("closed").visible
    0.0
    """

    state: str
    x: float = math.nan
    y: float = math.nan
    major: float = math.nan
    minor: float = math.nan
    angle: float = math.nan
    visible: float = 0.0


class PupilTracker:
    """Finds a dark pupil in close-up video of one eye, from each frame and earlier ones alone.

    Examples
    --------
    >>> y, x = np.mgrid[:120, :160]
    >>> pupil = PupilTracker().push(np.where(np.hypot(x - 80, y - 60) < 15, 20, 180))
    >>> pupil.state, round(pupil.x), round(pupil.y)
    ('open', 80, 60)
    """

    def __init__(self) -> None:
        self._shape: tuple[int, ...] = ()
        self._memory = PupilMemory()

    def push(self, frame: np.ndarray) -> Pupil:
        """Take the next frame, and return its `Pupil`.

        Parameters
        ----------
        frame : array of shape (height, width) or (height, width, 3)
            Grey, or OpenCV's blue, green and red, on any scale.

        Returns
        -------
        Pupil
        """
        frame = _checked(frame)
        if frame.shape[:2] != self._shape:
            self._shape, self._memory = frame.shape[:2], PupilMemory()
        image = _prepared(frame)
        largest = int(_LARGEST_PUPIL * image.size)
        regions = dark_regions(image, self._memory.brightest_edge(), largest)
        regions = [each for each in regions if self._memory.allows(each)]
        regions.sort(key=lambda each: -self._weight(each, image.shape))
        best, state = None, "closed"
        for region in regions[:_REGIONS_TRIED]:
            # Once a pupil is found, only one inside it can be better: then the first was the iris.
            if best and state == "open" and not _is_inside(region, best):
                continue
            outline = trace(image, region)
            found = self._memory.classify(outline) if outline else "closed"
            if found == "open" or (found == "partial" and best is None):
                best, state = outline, found
        self._memory.learn(best, state)
        if best is None:
            return Pupil("closed")
        ellipse, visible = (best.ellipse, 1.0) if state == "open" else self._memory.complete(best)
        x, y, across, along, angle = ellipse
        wider, taller = frame.shape[1] / image.shape[1], frame.shape[0] / image.shape[0]
        scale = math.sqrt(wider * taller)
        x, y = (x + 0.5) * wider - 0.5, (y + 0.5) * taller - 0.5
        major, minor = max(across, along) * scale, min(across, along) * scale
        return Pupil(state, x, y, major, minor, (angle + 90 * (along > across)) % 180, visible)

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
    plugin = plugin_setting("tracker")("tracker", tracker)
    push = checked_call(plugin, plugin.code, lambda made: made.push)()
    return checked_call(plugin, push, _as_pupil)


def _as_pupil(given: Pupil) -> Pupil:
    if given.state not in STATES or not 0 <= given.visible <= 1:
        raise ValueError(f"state must be one of {STATES}, and visible from 0 to 1")
    return Pupil(given.state, *map(float, given[1:]))


def _is_inside(region: Region, outline: RegionOutline) -> bool:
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
