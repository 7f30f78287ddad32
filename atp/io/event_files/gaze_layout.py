"""Whether a table has a row for each gaze sample, and which of its columns matter."""

import re
from dataclasses import dataclass
from functools import partial
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from atp.core.errors import InputError
from atp.io.event_files.cell_values import hit_in, is_area, wanted_rows, word_columns
from atp.io.event_files.column_names import GUESSED, header_score, key_of, role_of, trial_columns
from atp.io.event_files.columns import ColumnRoles, find_columns, times_in
from atp.io.event_files.lost_eyes import LostEyes, lost_eyes
from atp.io.event_files.table import is_parquet
from atp.io.event_files.vendors import apply_layout, column_of
from atp.io.read_options import ReadOptions
from atp.io.tables.blocks import parquet_rows
from atp.io.tables.cells import SECONDS_IN, decimal_mark, time_value
from atp.io.tables.rows import TextRow, split_rows
from atp.io.tables.text import open_text

_SNIFFED_ROWS = 600
# Trackers and videos take 2.5 to 2,500 samples a second, a range that no two units share.
_LONGEST_STEP = 0.4001
# A coder may name the area once a second, but slower than this, even rows may be events.
_LONGEST_CODED_STEP, _LONGEST_PLAIN_STEP = 1.0001, 0.2001
# No eye changes its area this often in the sniffed rows, if they are milliseconds apart.
_MAX_CHANGES = 20
# The fewest even rows that show samples: with a column of areas, and with only plain columns.
_FEWEST_ROWS, _FEWEST_PLAIN_ROWS = 6, 50
_SAMPLE_CLOCKS = ("recordingtimestamp", "recordingtime", "gazetimestamp")
_MESSAGES = (
    "event eventvalue message annotationname content marker trigger sync ttl externalevent "
    "externaleventvalue studioevent portstatus"
)
_SECONDS_FROM_1601 = 11_644_473_600
_EITHER_EYE = re.compile(r"aoiname(right|left)|[lr]aoihit|(right|left)interestarealabel")
_ON = re.compile(r"^(is[ _])?(on|in|look(ing)?[ _]at)[ _](?=.)", re.IGNORECASE)
_NO_AREA_FLAG = re.compile(r"valid|blink|worn|conf|alarm|^(left|right)?(eye)?$|fix|sacc|id$|index")


@dataclass
class GazeLayout:
    """Columns are given by number. `step` is the seconds from one sample to the next."""

    columns: ColumnRoles
    separator: str
    decimal: str
    first_line: int
    unit: str
    step: float
    areas: list[int]
    hits: dict[int, str]
    messages: list[int]
    sensor: int | None
    take: int | None
    trial: int | None
    # The column that marks a message's row, and the one that then holds its text.
    tagged: tuple[int, int] | None
    lost: LostEyes
    # The seconds that make a date of each time.
    shift: float
    confidence: int | None
    wanted: dict[int, set[str]]
    is_guess: bool
    # Whether nothing but the rows' spacing says that they are samples, or what their unit is.
    is_doubtful: bool
    is_time_of_day: bool

    @property
    def needed(self) -> list[int]:
        roles = self.columns.roles
        single = [roles["onset"], roles.get("movement"), self.sensor, self.take, self.confidence]
        single += [self.trial, roles.get("ticks"), *(self.tagged or ()), *self.lost.needed]
        found = [*single, *self.areas, *self.hits, *self.messages, *self.wanted]
        return sorted({at for at in found if at is not None})

    @property
    def has_message_rows(self) -> bool:
        """Trackers give a message a row of its own. In a plain table it shares a sample's row."""
        known = self.columns.layout
        return bool(self.columns.vendor) and not (known.held_messages or self.tagged)


def gaze_layout(path: Path, options: ReadOptions) -> GazeLayout | None:
    """Judged on the first rows. None for any other table, or one that has no header."""
    separator, rows = _beginning(path, options)
    try:
        columns, body = find_columns(
            rows, options.event_columns, path.name, partial(apply_layout, path=path)
        )
    except InputError:
        return None
    keys, onset = [key_of(name) for name in columns.header], columns.roles["onset"]
    if not body or max([onset, *columns.labels]) >= len(keys) or _has_episodes(columns, options):
        return None
    known = columns.layout
    if known.onsets or (known.is_complete and not known.is_samples):
        return None
    sensor, tag = column_of(columns, known.sensor[0]), column_of(columns, known.message_tag[0])
    gaze = [row for row in body if is_gaze_sensor(columns, row.cell(sensor))] or body
    cells = [(row.line, row.cell(onset)) for row in gaze]
    decimal = options.decimal or decimal_mark(cells, separator, path.name)
    # In 950, 1.000, 1.050 the point marks thousands, since samples are in order.
    other = "," if decimal == "." else "."
    if not options.decimal and _goes_back(gaze, onset, decimal) > _goes_back(gaze, onset, other):
        decimal = other
    parsed = [found for _, cell in cells if (found := time_value(cell, decimal))]
    times = np.array([time for time, _ in parsed if abs(time) < 1e20])
    steps = np.diff(np.unique(times))
    if len(steps) < 2:
        return None
    step = float(np.median(steps))
    stated = parsed[0][1] or options.event_unit or columns.units.get("onset")
    fitting = (u for u in ("s", "ms", "us", "ns") if step * SECONDS_IN[u] <= _LONGEST_STEP)
    unit = stated or ("s" if _is_coded(columns, rows, body, step) else next(fitting, "s"))
    may_be_slow = "area" in columns.roles and not columns.labels
    longest = _LONGEST_CODED_STEP if may_be_slow else _LONGEST_PLAIN_STEP
    if unit not in SECONDS_IN or not 1e-5 < step * SECONDS_IN[unit] <= longest:
        return None
    is_even = np.mean(np.abs(steps - step) <= 0.55 * step) > 0.8
    # A sample repeats the duration of its fixation. With one row left of each, it is an episode.
    length = columns.roles.get("duration")
    if (
        columns.vendor == "Tobii"
        and length is not None
        and not (is_even or _has_runs(gaze, length))
    ):
        return None
    messages = [at for key in _MESSAGES.split() for at, each in enumerate(keys) if each == key]
    messages += [at for at, key in enumerate(keys) if key and key == known.held_messages]
    areas, hits, is_guess = _area_columns(
        columns, keys, body, messages, bool(options.event_columns)
    )
    is_tracker = known.is_samples or (keys[onset] in _SAMPLE_CLOCKS and bool(columns.vendor))
    is_tracker |= (
        columns.vendor == "Pupil Cloud" and keys[onset] == "timestamp" and "name" not in keys
    )
    is_slow = step * SECONDS_IN[unit] > _LONGEST_PLAIN_STEP
    # Without a unit, even rows could as well be events that come every few seconds.
    needs_unit = not stated and unit != "s"
    is_doubtful = is_guess or needs_unit or is_slow
    fewest = _FEWEST_PLAIN_ROWS if is_doubtful else _FEWEST_ROWS
    has_runs = all(_has_runs(body, at) for at in areas[:1])
    is_dense = bool(areas or hits) and is_even and len(times) >= fewest and has_runs
    has_hits = bool(hits) and not is_doubtful
    if not (is_tracker or has_hits or (is_dense and not (is_guess and needs_unit))):
        return None
    # A sample has a time. What has an onset is an event, however fast they come.
    if (is_guess or is_slow) and keys[onset].endswith("onset"):
        return None
    is_core = columns.vendor == "Pupil Core"
    return GazeLayout(
        columns,
        separator,
        decimal,
        body[0].line,
        unit,
        step * SECONDS_IN[unit],
        areas,
        hits,
        [at for at in messages if at not in areas][:2],
        sensor,
        columns.roles.get("take", columns.roles.get("subject")),
        next(iter(trial_columns(columns.header)), None),
        None if tag is None else (tag, min(tag + known.message_tag[2], len(keys) - 1)),
        lost_eyes(columns, gaze, decimal),
        _shift_to_date(columns, gaze, SECONDS_IN[unit], decimal),
        keys.index("confidence") if is_core and "confidence" in keys else None,
        wanted_rows(options.event_rows, columns, path.name),
        is_guess and not is_tracker,
        is_doubtful and not is_tracker,
        all(":" in cell and "-" not in cell for _, cell in cells),
    )


def _goes_back(rows: list[TextRow], column: int, decimal: str) -> bool:
    """Or has a cell that is no time with this decimal mark."""
    times = times_in([row for row in rows if row.cell(column)[:1].isdigit()], column, decimal)
    return not np.all(times[1:] >= times[:-1] / 10)


def _is_coded(columns: ColumnRoles, rows: list[TextRow], body: list[TextRow], step: float) -> bool:
    """Whether steps of about 1 are a coder's seconds, rather than a tracker's milliseconds."""
    if columns.vendor or step > _LONGEST_CODED_STEP:
        return False
    areas = [row.cell(columns.roles.get("area")) for row in body]
    return len(rows) < _SNIFFED_ROWS or sum(a != b for a, b in pairwise(areas)) > _MAX_CHANGES


def is_gaze_sensor(columns: ColumnRoles, cell: str) -> bool:
    """Whether a row with this in its column of sensors is the eye tracker's."""
    return bool(re.search(columns.layout.sensor[1], cell, re.IGNORECASE))


def _shift_to_date(columns: ColumnRoles, rows: list[TextRow], tick: float, decimal: str) -> float:
    """Windows counts in 100 ns from 1601. Its clock is coarse, so many rows are asked."""
    if "filetime" not in columns.roles:
        return 0.0
    dates, times = (times_in(rows, columns.roles[role], decimal) for role in ("filetime", "onset"))
    shifts = (dates * SECONDS_IN["100 ns"] - _SECONDS_FROM_1601 - times * tick)[dates > 1e17]
    return float(np.nanmedian(shifts)) if np.isfinite(shifts).any() else 0.0


def _beginning(path: Path, options: ReadOptions) -> tuple[str, list[TextRow]]:
    if is_parquet(path):
        return "", parquet_rows(path, _SNIFFED_ROWS)
    with open_text(path, options.encoding, quietly=True) as file:
        separator, rows = split_rows(file, path.name, header_score, options.decimal)
        return separator, list(islice(rows, _SNIFFED_ROWS))


def _has_episodes(columns: ColumnRoles, options: ReadOptions) -> bool:
    """A sample's row may give the duration of its fixation, but not under a plain name."""
    if re.search(r"(^|,)\s*(end|duration)\s*=", options.event_columns or "", re.IGNORECASE):
        return True
    onset = key_of(columns.name_of("onset"))
    if onset in _SAMPLE_CLOCKS:
        return False
    lengths = [role_of(columns.name_of(r)) for r in ("end", "duration") if r in columns.roles]
    is_plain = any(named and named[1] < GUESSED for named in lengths)
    return is_plain or (bool(lengths) and bool(re.search("start|onset|begin", onset)))


def _area_columns(
    columns: ColumnRoles, keys: list[str], body: list[TextRow], messages: list[int], is_chosen: bool
) -> tuple[list[int], dict[int, str], bool]:
    """The columns that name areas, those that flag one each, and whether they are a guess."""

    def is_flag(at: int) -> bool:
        return all(hit_in(row.cell(at)) is not None for row in body if row.cells != columns.header)

    hits = {at: area for at, area in columns.hits.items() if is_flag(at)}
    if "area" in columns.roles and not (hits and is_flag(columns.roles["area"])):
        eyes = [at for at, key in enumerate(keys) if _EITHER_EYE.fullmatch(key)]
        return list(dict.fromkeys([columns.roles["area"], *eyes])), hits, False
    if hits:
        return [], hits, False
    labels = [at for at in columns.labels if not (columns.vendor and at in messages)]
    if labels and (is_chosen or not columns.vendor):
        at = labels[0]
        if is_chosen and is_flag(at):
            return [], {at: columns.hits.get(at, columns.header[at])}, False
        return [at], {}, True
    others = set(range(len(keys))) - set(columns.roles.values()) - set(messages)
    flags = [at for at in sorted(others) if not _NO_AREA_FLAG.search(keys[at]) and is_flag(at)]
    if columns.vendor:
        return [], {}, True
    filled = [at for at in flags if any(row.cell(at) for row in body)]
    words = word_columns(columns, body)
    words = words * (len(words) == 1)
    if filled and not any(len({row.cell(at) for row in body}) > 1 for at in words):
        return [], {at: _ON.sub("", columns.header[at]) for at in filled}, True
    return words or _empty_so_far(others, keys, body), {}, True


def _empty_so_far(columns: set[int], keys: list[str], body: list[TextRow]) -> list[int]:
    """The only column with nothing in it yet, as before the first glance."""
    empty = [at for at in columns if keys[at] and not any(is_area(row.cell(at)) for row in body)]
    return empty if len(empty) == 1 else []


def _has_runs(body: list[TextRow], column: int) -> bool:
    alike = [one.cell(column) == two.cell(column) for one, two in pairwise(body)]
    return bool(np.mean(alike) >= 0.5)
