"""The tables of samples that are known by their columns, as their makers describe them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, groupby

from atp.core.errors import InputError, listed
from atp.io.tables.cells import looks_like_time
from atp.io.tables.rows import TextRow


@dataclass(frozen=True)
class SampleLayout:
    """A table has this layout if its names, with commas between them, match `sign`."""

    name: str = "table"
    sign: str = ""
    # The column of times, where there are several.
    clock: str = ""
    # A pattern for columns that are neither EEG nor a clock, whatever their names suggest.
    unused: str = ""
    # A column of markers that the header may lack.
    late_column: str = ""
    # The columns of codes, times and durations, in which colons part the events of one row.
    events: tuple[str, ...] = ()
    # Its lowest rate in Hz. Few amplifiers are slower, though a table made from one may be.
    slowest: float = 64


LAYOUTS = (
    SampleLayout("Emotiv", r"(^|,)EEG\.Counter(,|$)"),
    # Its time is split over two columns, and its counter serves better than either.
    SampleLayout("Emotiv", r"^COUNTER,INTERPOLATED,", unused=r"TIME_STAMP_m?s"),
    SampleLayout("Mind Monitor", r"(^|,)RAW_TP9(,|$)"),
    # It may write the header before the first marker has come.
    SampleLayout("muselsl", r"^timestamps,TP9,(?!.*Marker)", late_column="Marker0"),
    SampleLayout("muselsl", r"^timestamps,TP9(,|$)"),
    SampleLayout("Muse Direct", r"^timestamps,.*eeg_6,(?!.*eeg_7).*acc_1", unused=r"eeg_[56]"),
    # Early Mentalab files count in 0.1 ms. Others use these names too.
    SampleLayout(sign=r"^TimeStamp,ch1,ch2,ch3,ch4", slowest=125),
    SampleLayout("iMotions", r"(^|,)EventSource,(.*,)?UTCTimestamp", clock="UTCTimestamp"),
    SampleLayout(
        "OpenViBE",
        r"(?i)^(?=.*event id)(?=.*event date)(?=.*event duration)",
        events=("event id", "event date", "event duration"),
    ),
)
_LABELS = re.compile(r"(?<![a-z])labels:\s*([^,;\t|\n\"]+)", re.IGNORECASE)
_EEG_TAG = re.compile(r"(.*/)?(notch_filtered_)?eeg", re.IGNORECASE)
_MARKER_TAG = re.compile(r"marker|annotation", re.IGNORECASE)
_MUSE_CHANNELS = ("TP9", "AF7", "AF8", "TP10")
_TAGGED_COLUMNS, _SENSOR_COLUMNS = 3, 80


def layout_of(names: list[str]) -> SampleLayout:
    header = ",".join(name[:40] for name in names[:400])
    return next((each for each in LAYOUTS if re.search(each.sign, header)), SampleLayout())


def listed_names(preamble: str) -> list[str]:
    """The names in `labels:COUNTER INTERPOLATED AF3 ...`, as Emotiv's older files give them."""
    found = _LABELS.search(preamble)
    return found[1].split() if found else []


def sensor_column(rows: list[TextRow]) -> int | None:
    """The column that says `EEG` on some rows, and names other sensors on those between."""
    for at in range(min(len(rows[0].cells), _SENSOR_COLUMNS)):
        tags = [tag for tag, _ in groupby(row.cell(at) for row in rows)]
        if len(tags) > 2 and all(tags) and any(map(_EEG_TAG.fullmatch, tags)):
            return at
    return None


def tag_column(rows: list[TextRow]) -> int | None:
    """In a table with no header, the column that names each row's sensor, as `/muse/eeg` does."""
    for at in range(_TAGGED_COLUMNS):
        tagged = [row for row in rows if _EEG_TAG.fullmatch(row.cell(at))]
        if not (tagged[1:] and all(looks_like_time(row.cell(at + 1)) for row in tagged[:2])):
            continue
        above = (row for row in rows if row.line < tagged[0].line and not row.is_comment)
        names = [row.cells for row in above if not any(map(looks_like_time, row.cells))]
        if not any(sum(map(bool, cells)) >= sum(map(bool, tagged[0].cells)) for cells in names):
            return at
    return None


def untagged(
    beginning: list[TextRow], rows: Iterator[TextRow], at: int, file: str
) -> Iterator[TextRow]:
    """The same as a plain table: a header, the EEG's rows, and a row for each marker."""
    # A Muse may send its EEG a second time, filtered, under a longer name.
    tagged = (row for row in beginning if _EEG_TAG.fullmatch(row.cell(at)))
    first = min(tagged, key=lambda row: len(row.cell(at)))
    tag, width = first.cell(at), max(n for n, cell in enumerate(first.cells) if cell) - at
    names = [f"Ch{n + 1}" for n in range(width)]
    if re.search("muse|person", tag, re.IGNORECASE) and len(_MUSE_CHANNELS) <= width <= 8:
        numbers = count(1)
        names = [*_MUSE_CHANNELS, *(f"AUX{next(numbers)}" for _ in names[4:])]
    yield from (row for row in beginning if row.line < first.line and row.is_comment)
    yield TextRow(0, [*["Timestamp", "Other"][:at], *names, "Marker"])
    for row in rows:
        found, values = row.cell(at), row.cells[at + 1 :]
        if found == tag:
            # A cell too many must stay one, and not pass for a marker.
            yield TextRow(row.line, [*row.cells[:at], *values[:width], "", *values[width:]])
        elif _EEG_TAG.fullmatch(found) and ("notch" in found) == ("notch" in tag):
            raise InputError(
                f"{file} mixes the rows of several headsets: {listed([tag, found])}. Save each "
                "one's rows as a file of its own."
            )
        elif _MARKER_TAG.search(found) and row.line > first.line:
            last = found.rpartition("/")[2]
            text = "".join(values[:1]).strip("'") if _MARKER_TAG.search(last) else last
            yield TextRow(row.line, [*row.cells[:at], *[""] * width, text or last])
