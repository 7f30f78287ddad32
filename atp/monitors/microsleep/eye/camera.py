"""A camera, or a video file played in real time, as a live source of pupil measures."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from atp.io.sensors.opencv import cv2
from atp.io.sensors.video import Video
from atp.live.sources.base import Layout, now
from atp.monitors.microsleep.eye.pupil import STATES, Pupil, frame_measurer

_WAIT_SECONDS = 0.1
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
        time.sleep(min(max(early, 0.0), _WAIT_SECONDS))
        if early > _WAIT_SECONDS:
            return _NOTHING
        self._next = None
        return self._sample(frame, self._begun + seconds)

    def close(self) -> None:
        self._video.close()
