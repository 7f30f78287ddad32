"""Runs the pupil tracker over a whole video, or live on a camera or a played file."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from time import sleep
from typing import Any

import numpy as np

from atp.core.errors import notice
from atp.io.output import write_csv
from atp.io.sensors.video import Video, VideoWriter, cv2
from atp.live.sources.base import READ_SECONDS, Layout, now
from atp.monitors.microsleep.pupil import STATES, Pupil, frame_measurer
from atp.monitors.microsleep.tracks import Blink, EyeClosure

COLUMNS = ("frame", "time", *Pupil._fields, "perclos")
_COLOURS = {"open": (0, 220, 0), "partial": (0, 190, 255), "closed": (60, 60, 255)}


@dataclass
class EyeVideo:
    """A tracked video. `rows` has `COLUMNS`, timed from the first frame, which is at `origin`."""

    name: str
    origin: float = 0.0
    complete: bool = True
    rows: list[tuple[Any, ...]] = field(default_factory=list)
    blinks: list[Blink] = field(default_factory=list)
    closure: EyeClosure = field(default_factory=EyeClosure)

    def column(self, name: str) -> np.ndarray:
        at = COLUMNS.index(name)
        return np.array([row[at] for row in self.rows])

    def write(self, path: Path) -> None:
        write_csv(path, COLUMNS, self.rows)

    def summary(self) -> dict[str, Any]:
        states, seen = Counter(self.column("state").tolist()), self.closure.seen
        return {
            "video": self.name,
            "frames": len(self.rows),
            "duration": seen,
            "complete": self.complete,
            "states": {state: states[state] for state in STATES},
            "perclos": self.closure.closed / seen if seen else None,
            "blinks": [blink._asdict() for blink in self.blinks],
        }


def track_video(
    video: Video,
    stamps: np.ndarray | None = None,
    tracker: Any = None,
    overlay: Path | None = None,
    advance: Callable[[float], None] = lambda frames: None,
) -> EyeVideo:
    """Track every frame, with `stamps` for the video's own times. Ctrl-C keeps those so far."""
    measure, result = frame_measurer(tracker), EyeVideo(video.path.name)
    writer = VideoWriter(overlay, video.fps) if overlay else None
    step = 1 / video.fps if stamps is None else float(np.median(np.diff(stamps)))
    try:
        for number, time, frame in video:
            if stamps is not None:
                last = min(number, len(stamps) - 1)
                time = float(stamps[last]) + (number - last) * step
            if not result.rows:
                result.origin = time
            time, pupil = time - result.origin, measure(frame)
            if blink := result.closure.push(time, pupil.visible):
                result.blinks.append(blink)
            result.rows.append((number, time, *pupil, result.closure.perclos))
            if writer:
                writer.write(_drawn(frame, number, pupil))
            advance(1)
    except KeyboardInterrupt:
        if not result.rows:
            raise
        video.complete = False
        notice(f"Stopped after {len(result.rows):,} frames, which were kept.")
    finally:
        if writer:
            writer.close()
    if blink := result.closure.finish(step):
        result.blinks.append(blink)
    result.complete = video.complete
    _report_doubts(result, stamps)
    return result


def _report_doubts(result: EyeVideo, stamps: np.ndarray | None) -> None:
    frames = result.rows[-1][0] + 1
    if stamps is not None and (len(stamps) < frames or (len(stamps) > frames and result.complete)):
        notice(
            f"{result.name} has {frames:,} frames, but there are {len(stamps):,} timestamps. They "
            "were matched from the first, and any frames left over were spaced evenly."
        )
    if result.closure.closed > 0.8 * result.closure.seen:
        notice(
            f"Most frames of {result.name} show no pupil, and count as closed. If the eye is open, "
            "look at `atp pupil --overlay`: it needs a close view of one eye with a dark pupil."
        )


def _drawn(frame: np.ndarray, number: int, pupil: Pupil) -> np.ndarray:
    scale, colour = frame.shape[1] / 320, _COLOURS[pupil.state]
    thickness = max(1, round(scale))
    if np.isfinite(pupil[1:6]).all():
        ellipse = (pupil.x, pupil.y), (pupil.major, pupil.minor), pupil.angle
        cv2.ellipse(frame, ellipse, colour, thickness, cv2.LINE_AA)
    corner, size = (round(6 * scale), frame.shape[0] - round(8 * scale)), max(0.35, 0.5 * scale)
    text, font = f"{number} {pupil.state}", cv2.FONT_HERSHEY_SIMPLEX
    cv2.putText(frame, text, corner, font, size, colour, thickness, cv2.LINE_AA)
    return frame


_NOTHING = np.empty((len(Pupil._fields), 0)), np.empty(0)


class _EyeSource:
    """Gives the fields of `Pupil` as channels, with the state as its place in `STATES`."""

    def __init__(self, tracker: Any) -> None:
        self._measure = frame_measurer(tracker)

    def _sample(self, frame: np.ndarray, stamp: float) -> tuple[np.ndarray, np.ndarray]:
        state, *rest = self._measure(frame)
        return np.array([STATES.index(state), *rest])[:, None], np.array([stamp])


class Camera(_EyeSource):
    def __init__(self, index: int, tracker: Any = None) -> None:
        super().__init__(tracker)
        self._index = index
        self._capture: Any = None

    def open(self) -> Layout | None:
        self._capture = cv2.VideoCapture(self._index)
        # Many cameras state a rate that they do not keep, so none is claimed.
        return Layout(Pupil._fields, 0.0) if self._capture.isOpened() else None

    def read(self) -> tuple[np.ndarray, np.ndarray]:
        is_read, frame = self._capture.read()
        if not is_read:
            raise OSError("the camera gave no frame")
        return self._sample(frame, now())

    def close(self) -> None:
        if self._capture is not None:
            self._capture.release()

    def not_found(self) -> str:
        return f"Camera {self._index} cannot be opened. Check that it is plugged in and not in use."


class PlayedVideo(_EyeSource):
    def __init__(self, path: str, tracker: Any = None) -> None:
        super().__init__(tracker)
        self._video = Video(path)
        self._frames: Iterator[tuple[int, float, np.ndarray]] = iter(self._video)
        self._next: tuple[int, float, np.ndarray] | None = None
        self._begun: float | None = None

    def open(self) -> Layout | None:
        return Layout(Pupil._fields, self._video.fps)

    def read(self) -> tuple[np.ndarray, np.ndarray]:
        self._next = self._next or next(self._frames, None)
        if self._next is None:
            raise EOFError
        _, seconds, frame = self._next
        if self._begun is None:
            self._begun = now() - seconds
        early = self._begun + seconds - now()
        sleep(min(max(early, 0.0), READ_SECONDS))
        if early > READ_SECONDS:
            return _NOTHING
        self._next = None
        return self._sample(frame, self._begun + seconds)

    def close(self) -> None:
        self._video.close()
