"""Lines of delimited text as rows of cells, whichever separator they use."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple, TextIO

from atp.core import limits
from atp.core.errors import InputError

# In order of trust: a comma may be a decimal mark, and a space part of a name.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_NO_SEPARATOR = "\x1f"
_SNIFFED_LINES = 200
_SHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_NUMERIC = re.compile(r"\s*[+-]?\d[\d.,:]*\s*")
_INVISIBLE = str.maketrans("", "", "\0\x1a\ufeff\u200b\u200e\u200f")


class TextRow(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""

    @property
    def is_comment(self) -> bool:
        first = self.cells[0]
        return first.startswith(("#", "%", "//", "```")) and not _SHEET_ERROR.fullmatch(first)


def split_rows(
    file: TextIO, name: str, header_score: Callable[[list[str]], int], decimal: str | None = None
) -> tuple[str, Iterator[TextRow]]:
    """The separator, and the rows that are not empty, with their cells trimmed.

    `header_score` counts the cells of a row that are column names the caller knows.
    """
    lines = _lines(file, name)
    beginning = list(islice(lines, _SNIFFED_LINES))
    if beginning and (declared := re.fullmatch(r'"?sep=([^\n"])"?\s*', beginning[0], re.I)):
        separator, beginning[0] = declared[1], "\n"
    else:
        separator = _separator(beginning, header_score, decimal)
    return separator, rows_of(chain(beginning, lines), separator, name)


def _lines(file: TextIO, name: str) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: file.readline(limits.MAX_LINE_CHARACTERS + 1), "")):
        if len(line) > limits.MAX_LINE_CHARACTERS:
            raise InputError(
                f"{name}, line {number + 1}: over {limits.MAX_LINE_CHARACTERS:,} characters, the "
                "limit for a line. A table needs one row for each sample or event."
            )
        is_plain = line.isascii() and "\0" not in line and "\x1a" not in line
        yield line if is_plain else line.translate(_INVISIBLE)


def rows_of(lines: Iterable[str], separator: str, name: str, first: int = 1) -> Iterator[TextRow]:
    """The rows of lines whose separator is known. They are numbered from `first`."""
    ended, width = False, 0
    taken: list[str] = []

    def feed() -> Iterator[str]:
        nonlocal ended
        for line in lines:
            taken.append(line)
            yield line.strip() + "\n" if separator == " " else line
        ended = True

    reader = csv.reader(feed(), delimiter=separator, skipinitialspace=True)
    line = first
    while True:
        cells: list[str] | None = []
        problem = None
        try:
            if (cells := next(reader, None)) is None:
                return
        except csv.Error as error:
            problem = str(error)
        if ended:
            problem = "a quotation mark is never closed"
        if (
            separator == "\t"
            and (problem or taken[1:])
            and _are_rows(taken, separator, width, ended)
        ):
            # Tab-separated text seldom quotes its cells, so such a mark is part of a word.
            yield from _unquoted(taken, line)
        elif problem or len(cells or ()) > limits.MAX_TABLE_COLUMNS:
            problem = problem or f"over {limits.MAX_TABLE_COLUMNS:,} columns, the limit"
            raise InputError(
                f"{name}, line {line}: {problem}. Save it as a table with one row a sample or "
                "event."
            )
        elif len(taken) > 1 and _are_rows(taken, separator, width, ended):
            raise InputError(
                f"{name}, line {line}: a quotation mark opens here and closes on line "
                f"{line + len(taken) - 1}, which would make one row of them all. Remove the marks, "
                "or put each such cell in quotes with its own marks doubled."
            )
        elif any(cells := list(map(str.strip, cells or ()))):
            width = len(cells)
            yield TextRow(line, cells)
        line += len(taken)
        taken.clear()


def _are_rows(lines: list[str], separator: str, width: int, is_last: bool) -> bool:
    """Whether lines that a quotation joins are rows of their own, and not one cell's text."""
    fewest = max(width - 1 if width else lines[0].count(separator), 1)

    def is_row(line: str) -> bool:
        numbers = [bool(_NUMERIC.fullmatch(cell)) for cell in line.split(separator)]
        is_wide = len(numbers) > fewest and (separator == "\t" or any(numbers))
        return is_wide or (numbers[0] and len(numbers) > 1 and separator != " ")

    return sum(map(is_row, lines)) > (0 if is_last else 1)


def _unquoted(lines: list[str], first: int) -> Iterator[TextRow]:
    for line, text in enumerate(lines, first):
        cells = [re.sub(r'^"(.*)"$', r"\1", cell.strip()) for cell in text.split("\t")]
        if any(cells):
            yield TextRow(line, cells)


def _separator(
    lines: list[str], header_score: Callable[[list[str]], int], decimal: str | None
) -> str:
    lines = [line[:20_000].strip("\n ") for line in lines if line.strip() and line[0] not in "%"]
    named, even = {}, {}
    for separator in _SEPARATORS:
        rows = [_split(line, separator) for line in lines]
        named[separator] = max((header_score(row) for row in rows[:50] if row[1:]), default=0)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        even[separator] = max(widths.values(), default=0)
    # In `1, 2, 3` the spaces only follow the separator.
    if sum(bool(re.search(r"\d[,;] +[\d/-]", line)) for line in lines) > len(lines) / 2:
        named[" "] = even[" "] = 0
    # The words of a title can look like names, so spaces count only where nothing else divides.
    marks = [each for each in _SEPARATORS[:-1] if even[each]]
    if any(named[each] for each in marks):
        return max(marks, key=lambda each: (named[each], even[each] >= max(even.values()) / 2))
    # Cells may hold spaces, as a tracker's names do, but never tabs.
    if even["\t"] > len(lines) / 2 and even["\t"] >= even[" "] * 0.7 and not _is_padded(lines):
        return "\t"
    if any(header_score([line]) for line in lines[:50]) and even[" "] < len(lines) - 1:
        return _NO_SEPARATOR
    if named[" "] > 1 and even[" "] > len(lines) / 2:
        return " "
    marks = [each for each in marks if each != decimal and even[each] >= len(lines) / 3]
    best = max((even[each] for each in marks), default=0)
    fallback = " " if even[" "] > len(lines) / 2 else _NO_SEPARATOR
    return next((each for each in marks if even[each] >= 0.7 * best), fallback)


def _is_padded(lines: list[str]) -> bool:
    """Whether tabs only indent or end the lines."""
    return not any("\t" in line.strip() for line in lines)


def _split(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]
