"""Judges whether an outline is the whole pupil, a part of it or neither, by how it has looked.

Brightness alone cannot tell: the lashes of a closed eye may be as dark as the pupil.
"""

import math
from typing import NamedTuple

from atp.monitors.microsleep.eye.dark_regions import Region
from atp.monitors.microsleep.eye.outline import Outline

# Grey is out of 255, from the frame's darkest point to its highlights.
_LEAST_CONTRAST, _BRIGHTEST_PUPIL, _BRIGHTEST_EDGE = 10, 120, 150
# A lid has flattened an outline whose one end is this much wider than the other.
_FLAT_TAPER = 1.25
# Misfits, in radii: the most for a whole pupil, and that of an all but exact ellipse.
_ROUGH, _EXACT = 0.04, 0.015
_LEARNING_RATE = 0.05
# After this many frames without a whole pupil, a convincing one need not resemble the old.
_PATIENCE_FRAMES = 900


class _Look(NamedTuple):
    grey: float
    contrast: float
    size: float
    height: float


class PupilMemory:
    def __init__(self) -> None:
        self.place: tuple[float, float] | None = None
        self._whole: Outline | None = None
        self._usual: _Look | None = None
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

    def _is_near(self, region: Region, usual: _Look) -> bool:
        return math.dist((region.x, region.y), self.place or (0, 0)) < 0.8 * usual.size

    def judge(self, outline: Outline) -> str:
        if outline.contrast < _LEAST_CONTRAST or outline.solidity < 0.75:
            return "closed"
        region, look, usual = outline.region, _look(outline), self._usual
        is_whole = _is_whole(outline)
        if usual is None:
            if is_whole and _is_convincing(outline):
                return "open"
            is_part = _is_dark(outline) and region.score > 0.4 and region.area > 100
            return "partial" if is_part else "closed"
        # Each is 0 for the usual pupil, and 1 for the iris around it.
        paler, fainter = (
            (look.grey - usual.grey) / usual.contrast,
            1 - look.contrast / usual.contrast,
        )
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
            if _is_convincing(outline) and (
                is_relit or is_better or self._is_stale or paler < -0.4
            ):
                return "open"
        is_twin = paler < 0.2 and fainter < 0.4 and look.height > 0.4 * usual.height
        fits = 0.4 < outline.box[2] / usual.size < 1.6
        return "partial" if fits and is_alike and (is_near or is_twin) else "closed"

    def learn(self, outline: Outline | None, state: str) -> None:
        self._unseen += 1
        if outline is None:
            return
        self.place = outline.region.x, outline.region.y
        if state == "open":
            look = _look(outline)
            if self._usual is None or not 0.5 < look.size / self._usual.size < 2:
                self._usual, self._seen = look, 0
            self._whole, self._seen, self._unseen = outline, self._seen + 1, 0
            rate = max(_LEARNING_RATE, 1 / self._seen)
            pairs = zip(self._usual, look, strict=True)
            self._usual = _Look(*(old + rate * (new - old) for old, new in pairs))

    def complete(self, part: Outline) -> tuple[tuple[float, ...], float]:
        """The last whole ellipse, laid against the uncovered edge; and the share shown."""
        left, top, width, height = part.box
        shape = self._whole.ellipse[2:] if self._whole else (width, width, 0.0)
        whole = max(height, self._whole.box[3] if self._whole else width)
        y = top + whole / 2 if part.taper < 1 / _FLAT_TAPER else top + height - whole / 2
        return (left + (width - 1) / 2, y - 0.5, *shape), height / whole


def _look(outline: Outline) -> _Look:
    return _Look(outline.region.grey, outline.contrast, max(outline.ellipse[2:4]), outline.box[3])


def _is_whole(outline: Outline) -> bool:
    width, height = outline.box[2:]
    minor, major = sorted(outline.ellipse[2:4])
    flat = _FLAT_TAPER + 2 / height
    is_round = width <= 2 * height and major < 2.5 * minor
    return is_round and 1 / flat < outline.taper < flat and outline.misfit < _ROUGH


def _is_dark(outline: Outline) -> bool:
    """Nearer to the frame's black than to its own surroundings."""
    return outline.contrast > max(outline.region.grey, 2 * _LEAST_CONTRAST)


def _is_convincing(outline: Outline) -> bool:
    """Whether an ellipse is a pupil on its own evidence."""
    area, is_exact = outline.region.area, outline.misfit < _EXACT
    if area < 70:
        is_round = min(outline.ellipse[2:4]) > 0.7 * max(outline.ellipse[2:4])
        return is_exact and is_round and _is_dark(outline) and outline.region.score > 0.4
    return _is_dark(outline) or (is_exact and area > 120 and outline.solidity > 0.85)
