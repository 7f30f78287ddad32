"""The time of each frame of a video, from a table or a NumPy file beside it."""

from pathlib import Path

import numpy as np

from atp.core.errors import InputError
from atp.core.paths import existing_file
from atp.core.quoting import listed
from atp.io.read_options import ReadOptions
from atp.io.sensors.number_table import in_seconds, read_number_table, time_column


def read_frame_times(path: str | Path, options: ReadOptions, fps: float) -> np.ndarray:
    """Seconds on the file's own clock, a row a frame. `fps` settles a unit that is not stated."""
    path = existing_file(path)
    if path.suffix.lower() == ".npy":
        return _times(_array(path), "the array", path.name, fps)

    def pick(names: list[str]) -> list[int]:
        if (column := time_column(names)) is not None:
            return [column]
        # A frame's number comes before its time.
        if len(names) <= 2:
            return [len(names) - 1]
        raise InputError(
            f"{path.name} has no time column among {listed(names)}. Name one `time` or `timestamp`."
        )

    table = read_number_table(path, options, pick)
    ((column, stamps),) = table.columns.items()
    return _times(stamps, table.names[column], path.name, fps)


def _times(stamps: np.ndarray, column: str, file: str, fps: float) -> np.ndarray:
    if len(stamps) > 2 and (np.diff(stamps) == 1).all() and 2 < fps < 500:
        raise InputError(
            f"{file} counts up by 1, so it holds frame numbers, not times. Give a column named "
            "`time`, or leave out --timestamps."
        )
    return in_seconds(stamps, column, file, fps)


def _array(path: Path) -> np.ndarray:
    try:
        stamps = np.load(path, mmap_mode="r", allow_pickle=False).squeeze()
        if stamps.ndim == 1:
            return np.array(stamps).astype(np.float64, casting="same_kind")
    except (ValueError, TypeError, EOFError, AttributeError):
        pass
    raise InputError(f"{path.name} is not a NumPy array of numbers. Save one time for each frame.")
