"""Numbers and times as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime

from atp.core.errors import InputError, quoted

SECONDS_IN = {
    "s": 1.0,
    "ms": 1e-3,
    "us": 1e-6,
    "ns": 1e-9,
    "min": 60.0,
    "0.1 ms": 1e-4,
    "100 ns": 1e-7,
}

_MISSING = {"", "n/a", "na", "n.a.", "nan", "none", "null", "-", "--", "–", "#n/a", "?"}
_TIME_UNITS = {
    "s": "s sec secs second seconds ss.msec",
    "ms": "ms msec msecs millis millisecond milliseconds",
    "us": "us µs μs usec usecs µsec μsec micros microsec microsecond microseconds",
    "ns": "ns nsec nanos nanosecond nanoseconds",
    "min": "min mins minutes",
    "samples": "sample samples samp",
}
_UNIT_OF_WORD = {word: unit for unit, words in _TIME_UNITS.items() for word in words.split()}
_LONGEST_CELL = 64
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group} '\u2019]\d{{3}})+(\{mark}\d*)?")
    for mark, group in ((".", ","), (",", "."))
}
_CLOCK = re.compile(r"([+-]?)(?:(\d+):)?(\d+):([0-5]?\d(?:[.,]\d+)?) ?([AP]M)?", re.IGNORECASE)
_DATE_TIME = re.compile(r"\d{4}[-/]\d\d[-/]\d\d[ T]\d")
# As BeGaze and Datavyu write milliseconds. Two digits there would be frames.
_FOURTH_PART = re.compile(r"(\d+:\d\d:\d\d):(\d{3})$")
_DAY_FIRST = re.compile(r"^(\d\d)[.-](\d\d)[.-](\d{4})(?= \d)")
# As iMotions writes a date and time: 20260304_100002500.
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)[_T ](\d\d)(\d\d)(\d\d)[._]?(\d{0,9})$")
_WITH_UNIT = re.compile(r"(.*[\d.]) ?([a-zµμ]+)\.?", re.IGNORECASE)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def time_unit_named(word: str) -> str | None:
    return _UNIT_OF_WORD.get(word.lower())


def number(cell: str, decimal: str = ".") -> float | None:
    """The finite number in a cell, or None if it holds anything else."""
    text = _plain(cell)
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-{decimal}]", "", text)
    text = text.replace(decimal, ".")
    return float(text) if _NUMBER.fullmatch(text) and math.isfinite(float(text)) else None


def time_value(cell: str, decimal: str = ".") -> tuple[float, str | None] | None:
    """A time and the unit that its own spelling gives it, or None if the cell is not a time.

    Clock times count from midnight and dates from 1970, both in seconds.
    """
    if (value := number(cell, decimal)) is not None:
        return value, None
    text = _plain(cell)
    if ":" in text:
        text = _DAY_FIRST.sub(r"\3-\2-\1", _FOURTH_PART.sub(r"\1.\2", text))
    else:
        text = _COMPACT.sub(r"\1-\2-\3 \4:\5:\6.\g<7>0", text)
    if clock := _CLOCK.fullmatch(text):
        sign, hours, minutes, seconds, half = clock.groups()
        if half and hours is None:
            hours, minutes, seconds = minutes, seconds.replace(",", "."), "0"
        hour = int(hours or 0) % 12 + 12 * (half.upper() == "PM") if half else int(hours or 0)
        total = 3600 * hour + 60 * float(minutes) + float(seconds.replace(",", "."))
        return -total if sign == "-" else total, "s"
    if _DATE_TIME.match(text):
        try:
            moment = datetime.fromisoformat(text.replace("/", "-"))
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), "s"
        except (ValueError, OverflowError):
            return None
    if (spelt := _WITH_UNIT.fullmatch(text)) and (unit := time_unit_named(spelt[2])):
        value = number(spelt[1], decimal)
        return None if value is None else (value, unit)
    return None


def looks_like_time(cell: str) -> bool:
    return any(time_value(cell, decimal) is not None for decimal in ".,")


def decimal_mark(
    cells: Iterable[tuple[int, str]], separator: str, file: str, are_counts: bool = False
) -> str:
    """The decimal mark of a table, from its numeric cells and their line numbers.

    Cells that `are_counts`, such as milliseconds, are seldom under a thousand with three decimals.
    """
    proven: set[str] = set()
    doubtful: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        marks = [mark for mark in ".," if mark in cell]
        if not marks or ":" in cell:
            continue
        values = {mark: time_value(cell, mark) for mark in ".,"}
        fitting = [mark for mark, value in values.items() if value is not None]
        if fitting and (len(marks) == 2 or cell.count(marks[0]) > 1):
            return fitting[0]
        if len(fitting) == 2 and values["."] != values[","]:
            doubtful.setdefault(marks[0], (line, cell))
        elif marks[0] in fitting:
            proven.add(marks[0])
    has_point = "." in proven or "." in doubtful
    # Spreadsheets separate with semicolons exactly where the comma is the decimal mark.
    if "," in proven or ("," in doubtful and separator == ";" and not has_point):
        mark, other = ",", "."
    else:
        mark, other = ".", ","
    if are_counts and mark in doubtful and mark not in proven:
        other = mark
    if other not in doubtful:
        return mark
    line, cell = doubtful[other]
    raise InputError(
        f"{file}, line {line}: the {other!r} in {quoted(cell)} could mark decimals or thousands. "
        "Say which is the decimal mark: --decimal , or --decimal ."
    )


def _plain(cell: str) -> str:
    """Without a spreadsheet's text markers, and with typographic signs and spaces made plain."""
    if len(cell) > _LONGEST_CELL:
        return ""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("–", "-")
    return cell.strip().lstrip("'=").strip('"')
