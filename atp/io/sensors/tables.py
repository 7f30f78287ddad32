"""Timed numbers that are not EEG: an accelerometer's readings, and video frames' timestamps."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from atp.core.errors import InputError, existing_file, listed, notice
from atp.io.channels import rows_named
from atp.io.formats.number_tables import in_seconds, read_number_table, time_column
from atp.io.formats.sample_columns import column_score
from atp.io.read import READERS, TABLE_SUFFIXES, open_source, suffix_of
from atp.io.read_options import ReadOptions
from atp.io.source import RawData
from atp.io.tables.blocks import PARQUET_SUFFIXES, parquet_names
from atp.io.timing import grid_positions, stamped_source, timely_stamps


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


# In order of trust. Each is matched against a name's lower-case letters and digits, less its unit.
_AXIS_NAMES = (
    r"(?!.*(lin|user)).*(acc|gforce|gf)[a-z]*?(?P<axis>[xyz])(axis|g|mg|ms2|raw)?",
    r"(?P<axis>[xyz])(axis)?acc[a-z]*",
    r"acc[a-z]*(?P<axis>\d)",
    r"a(?P<axis>[xyz])(g|mg|ms2|raw)?",
    r"(?P<axis>[xyz])(axis|g|mg|ms2|raw)?",
    # What the headerless files of OpenBCI and BrainFlow hold after their EEG.
    r"other(?P<axis>\d+)",
)
_USUAL_RATE, _MIN_RATE = 50.0, 4.0


class Acceleration(NamedTuple):
    """`values` is (3, samples) in the file's unit. `times` are seconds on the file's clock."""

    times: np.ndarray
    values: np.ndarray


def axis_names(given: object) -> list[str] | None:
    """From `X,Y,Z` or a list of three."""
    if given is None:
        return None
    parts = given.split(",") if isinstance(given, str) else given
    names = [str(each).strip() for each in parts] if isinstance(parts, list | tuple) else []
    if len(names) != 3 or len(set(filter(None, names))) != 3:
        raise InputError(f"The head's columns must be three, such as 9,10,11, not {given!r}.")
    return names


def pick_axes(
    names: Sequence[str], wanted: Sequence[str] | None, source: str, flag: str = "--head-columns"
) -> list[int]:
    """The x, y and z columns: by their names, or as `wanted` gives them by name or number."""
    if wanted:
        is_numbered = all(each.isdecimal() and 0 < int(each) <= len(names) for each in wanted)
        if is_numbered and not set(wanted) <= set(names):
            return [int(each) - 1 for each in wanted]
        return [rows_named([each], list(names), source, flag)[0] for each in wanted]
    if axes := _named_axes(names):
        return axes
    rest = [
        at
        for at, name in enumerate(names)
        if time_column([name]) is None and name != "Sample Index"
    ]
    if len(rest) == 3 and not re.search("gyr|mag", " ".join(names).lower()):
        return rest
    raise InputError(
        f"{source} has no three accelerometer columns among {listed(list(names), 40)}. "
        f"Give x, y and z by name, or by number from 1, with {flag}."
    )


def _named_axes(names: Sequence[str]) -> list[int]:
    bare = [re.sub(r"[(\[].*|[^a-z\d]", "", name[:80].lower()) for name in names]
    for pattern in _AXIS_NAMES:
        found: dict[str, int] = {}
        for at, name in enumerate(bare):
            if match := re.fullmatch(pattern, name):
                found.setdefault(match["axis"], at)
        if len(found) >= 3:
            return [found[axis] for axis in "xyz"] if "x" in found else list(found.values())[:3]
    return []


def read_accelerometer(
    path: str | Path, columns: Sequence[str] | None = None, options: ReadOptions | None = None
) -> Acceleration:
    """Rows that are empty or all zero are no reading, and are left out."""
    path, options = existing_file(path), options or ReadOptions()
    suffix = suffix_of(path)
    is_text = suffix not in READERS or suffix in set(TABLE_SUFFIXES) - set(PARQUET_SUFFIXES)
    times, values = (_from_text if is_text else _from_recording)(path, columns, options)
    is_reading = np.isfinite(values).all(axis=0) & values.any(axis=0)
    times, values = times[is_reading], values[:, is_reading]
    if len(times) < 2:
        raise InputError(
            f"{path.name} has no accelerometer readings: its axes are empty or zero. "
            "Check that the sensor was on, or name the columns with --head-columns."
        )
    if np.median(np.diff(times)) > 1 / _MIN_RATE:
        notice(f"{path.name} has under {_MIN_RATE:g} readings a second, too few to show a nod.")
    low, usual, high = np.quantile(np.hypot.reduce(values), (0.25, 0.5, 0.75))
    if high - low > 0.5 * usual:
        notice(
            f"{path.name}: the readings vary too much in size to be mostly gravity, so pitch and "
            "roll will be wrong. Export raw acceleration, with gravity left in."
        )
    return Acceleration(times, values)


def _from_text(path: Path, wanted: Sequence[str] | None, options: ReadOptions) -> Acceleration:
    axes: list[int] = []

    def pick(names: list[str]) -> list[int]:
        if names == ["Ch1", "Ch2", "Ch3", "Ch4"] and not options.sfreq:
            names[0] = "Time"
        axes.extend(pick_axes(names, wanted, path.name))
        counter = [0] if names[0] == "Sample Index" else []
        clock = time_column(names)
        return [*axes, *counter, *([] if clock is None else [clock])]

    table = read_number_table(
        path, options, pick, lambda row: column_score(row) + len(_named_axes(row))
    )
    values = np.array([table.columns[axis] for axis in axes])
    clock, rate = time_column(table.names), options.sfreq or table.rate
    if clock is not None and not options.sfreq:
        stamps = in_seconds(
            table.columns[clock], table.names[clock], path.name, rate or _USUAL_RATE
        )
        rows, timely = np.arange(len(stamps)), timely_stamps(stamps)
        return Acceleration(np.interp(rows, rows[timely], stamps[timely]), values)
    if not rate:
        raise InputError(
            f"{path.name} has no time column and states no rate. Give it in Hz with --head-sfreq."
        )
    counter = table.columns[0] if table.names[0] == "Sample Index" else None
    source = stamped_source(path.name, "table", [], list(values), rate, None, counter)
    return _from_source(source, [0, 1, 2])


def _from_recording(path: Path, wanted: Sequence[str] | None, options: ReadOptions) -> Acceleration:
    channels = None
    if suffix_of(path) in PARQUET_SUFFIXES:
        names = parquet_names(path)
        channels = [names[axis] for axis in pick_axes(names, wanted, path.name)]
    chosen = ReadOptions(sfreq=options.sfreq, channels=channels, xdf_stream=options.xdf_stream)
    try:
        source = open_source(path, chosen)
    except InputError as error:
        message = str(error).replace("--xdf-stream", "--head-stream")
        raise InputError(message.replace("--sfreq", "--head-sfreq")) from None
    return _from_source(source, pick_axes([s.name for s in source.signals], wanted, path.name))


def _from_source(source: RawData, axes: list[int]) -> Acceleration:
    values = np.hstack([source.read(axes, start, stop) for start, stop in source.pieces()])
    seconds = grid_positions(np.arange(source.n_samples), source.gaps) / source.sfreq
    if source.clock_start is None or source.from_clock is None:
        return Acceleration(seconds + (source.clock_start or 0.0), values)
    # The stream's own clock drifts from its nominal rate, and other streams share the clock.
    clock = source.clock_start + np.linspace(0, 1.1 * seconds[-1] + 1, 10_000)
    return Acceleration(np.interp(seconds, source.from_clock(clock), clock), values)
