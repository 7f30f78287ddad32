"""Reads and writes video through OpenCV, or fails with the name of the extra that brings it."""

import math
import os
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from atp.core.errors import InputError, existing_file, notice
from atp.core.extras import how_to_install

# The decoders' own messages would hide ours, which name the file and the remedy.
os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")
os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT")
try:
    cv2: Any = import_module("cv2")
except ImportError as error:
    raise InputError(f"Eye video needs OpenCV ({error}). {how_to_install('eye')}") from None


_USUAL_FPS = 30.0
# A decoder can recover after damage, so the end is this many failures in a row.
_RETRIES = 50
_CODECS = {".mp4": "mp4v", ".avi": "MJPG"}
# FFmpeg would draw a text file as a terminal shows it.
_TEXT_CODECS = (b"ansi", b"bint", b"xbin")


class Video:
    """Iterating gives (number, seconds, frame) once. Then `complete` says if all were read."""

    def __init__(self, path: str | Path) -> None:
        self.path = existing_file(path)
        # An absolute path cannot be taken for a URL.
        self._capture = cv2.VideoCapture(str(self.path.resolve()), cv2.CAP_FFMPEG)
        codec = (int(self._capture.get(cv2.CAP_PROP_FOURCC)) % 2**32).to_bytes(4, "little")
        if not self._capture.isOpened() or codec in _TEXT_CODECS:
            raise self._unreadable()
        fps, count = map(self._capture.get, (cv2.CAP_PROP_FPS, cv2.CAP_PROP_FRAME_COUNT))
        self.fps: float = fps if 0.1 <= fps <= 10_000 else _USUAL_FPS
        self.stated_frames = int(count) if 0 < count < 1e9 else 0
        self.complete = True

    def __iter__(self) -> Iterator[tuple[int, float, np.ndarray]]:
        number, read, failures, time = -1, 0, 0, -math.inf
        try:
            while failures < _RETRIES:
                is_read, frame = self._capture.read()
                if not is_read:
                    failures += 1
                    continue
                number, read = number + failures + 1, read + 1
                stamp = self._capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
                time = stamp if stamp > time else time + (failures + 1) / self.fps
                failures = 0
                yield number, time, frame
        finally:
            self.close()
        if not read:
            raise self._unreadable()
        self._report(read, number + 1, time)

    def close(self) -> None:
        self._capture.release()

    def _report(self, read: int, reached: int, time: float) -> None:
        # Some containers only estimate the count, from their duration.
        if max(reached, time * self.fps + 1) < self.stated_frames - 1.5:
            self.complete = False
            notice(
                f"{self.path.name} is cut off or damaged: it ends after {read:,} of the "
                f"{self.stated_frames:,} frames that it states. The frames read were kept. "
                "Copy the file again if a whole one exists."
            )
        elif read < reached:
            self.complete = False
            notice(f"{self.path.name} is damaged: {reached - read:,} frames could not be decoded.")

    def _unreadable(self) -> InputError:
        self.close()
        return InputError(
            f"Cannot read {self.path.name} as video: it is empty, damaged or of another kind. "
            "An MP4 that was cut off loses its index, and must be copied again or repaired. "
            "Otherwise convert it to MP4 or AVI."
        )


class VideoWriter:
    """Takes its size from the first frame."""

    def __init__(self, path: Path, fps: float) -> None:
        if path.suffix.lower() not in _CODECS:
            raise InputError(f"Cannot write the video {path}: end the name in .mp4 or .avi.")
        # MPEG-4 cannot store a rate with many decimals.
        self._path, self._fps, self._writer = path, round(min(fps, 600), 2), None

    def write(self, frame: np.ndarray) -> None:
        if self._writer is None:
            codec = cv2.VideoWriter_fourcc(*_CODECS[self._path.suffix.lower()])
            name, size = str(self._path.resolve()), frame.shape[1::-1]
            writer = cv2.VideoWriter(name, cv2.CAP_FFMPEG, codec, self._fps, size)
            if not writer.isOpened():
                raise InputError(f"Cannot write {self._path}. Check that its folder is writable.")
            self._writer = writer
        self._writer.write(frame)

    def close(self) -> None:
        if self._writer is not None:
            self._writer.release()
