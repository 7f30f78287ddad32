"""Whose recording each one is: from BIDS, or from the user's pattern or table."""

import os
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path, PurePath

from atp.core.errors import InputError, listed, notice, quoted
from atp.io.tables.rows import split_rows
from atp.io.tables.text import open_text

# A pattern, a table's path, or each recording's person.
People = str | os.PathLike[str] | Mapping[str, object]

_BIDS = re.compile(r"(?:^|[/_])(sub-[^\W_]+)(?=[/_.]|$)")
_SESSION = re.compile(r"[/_](ses-[^\W_]+)(?=[/_.]|$)")
_RECORDING_COLUMNS = ("recording", "file", "filename", "path")
_PERSON_COLUMNS = ("person", "participantid", "participant", "subject", "subjectid", "driver")
_TABLES = (".csv", ".tsv", ".txt")


def bids_person(path: str) -> str | None:
    """`sub-01` from a file's name, or else from the nearest folder so named."""
    found = _BIDS.findall(path)
    return found[-1] if found else None


def bids_session(path: str) -> str | None:
    """`ses-1` in the same way. A BIDS run that names no session is of the person's only one."""
    if (person := bids_person(path)) is None:
        return None
    own = path[path.index(person) :]
    found = _SESSION.findall(own)
    return found[-1] if found else "" if "_run-" in own else None


def people_of(paths: Mapping[str, str], given: People | None) -> dict[str, str | None]:
    """The person of each recording, from its name and path. None where BIDS does not say."""
    people = _as_spelt(paths, given)
    spellings: dict[str, str] = {}
    for name, person in people.items():
        # Taken for two, one person would be in their own training data under other-people.
        plain = unicodedata.normalize("NFKC", person or "").casefold().strip(". ")
        if person and spellings.setdefault(plain, person) != person:
            notice(
                f"{quoted(person)} is taken to be the same person as {quoted(spellings[plain])}."
            )
            people[name] = spellings[plain]
    return people


def _as_spelt(paths: Mapping[str, str], given: People | None) -> dict[str, str | None]:
    if given is None:
        return {name: bids_person(path) for name, path in paths.items()}
    if isinstance(given, Mapping):
        rows = [(str(recording), str(person)) for recording, person in given.items()]
        return _looked_up(paths, rows, "`person`")
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"person is a pattern, a table or a dict, not {type(given).__name__}.")
    if is_table(given):
        return _looked_up(paths, _read_table(Path(given)), Path(given).name)
    return _matched(paths, os.fspath(given))


def is_table(given: str | os.PathLike[str]) -> bool:
    text = os.fspath(given)
    is_plain_name = text.lower().endswith(_TABLES) and not re.search(r"[({]", text)
    return is_plain_name or os.path.isfile(text)


def _matched(paths: Mapping[str, str], pattern: str) -> dict[str, str | None]:
    expression = _expression(pattern)
    people: dict[str, str | None] = {}
    for name, path in paths.items():
        parts = PurePath(path).parts
        # As few of its folders as will match, since higher ones are not the user's naming.
        tails = ("/".join(parts[-count:]) for count in range(1, len(parts) + 1))
        match = next(filter(None, map(expression.search, tails)), None)
        group = "person" if "person" in expression.groupindex else min(1, expression.groups)
        people[name] = match[group] if match else None
    if missing := [name for name, person in people.items() if not person]:
        raise InputError(
            f"--person {quoted(pattern)} finds no person in {listed(missing, 4)}. Give a pattern "
            "such as '{person}_*', which fits p01_monday.edf, or a table of recordings and people."
        )
    return people


def _expression(pattern: str) -> re.Pattern[str]:
    if "{person}" in pattern:
        escaped = re.escape(pattern).replace(r"\*", "[^/]*").replace(r"\?", "[^/]")
        named = escaped.replace(r"\{person\}", "(?P<person>[^/]+?)", 1)
        return re.compile(rf"^{named.replace(re.escape('{person}'), '(?P=person)')}(\.\w+)*$")
    try:
        return re.compile(pattern)
    except re.error as error:
        raise InputError(
            f"--person {quoted(pattern)} is neither a file nor a regular expression ({error}). "
            "Mark the person's part of a file name, as in '{person}_*'."
        ) from None


def _read_table(path: Path) -> list[tuple[str, str]]:
    def plain(cells: list[str]) -> list[str]:
        return [re.sub(r"[\W_]", "", cell).lower() for cell in cells]

    def columns(cells: list[str]) -> list[int]:
        header = plain(cells)
        kinds = (_RECORDING_COLUMNS, _PERSON_COLUMNS)
        found = ([header.index(name) for name in names if name in header] for names in kinds)
        return [each[0] for each in found if each]

    if not path.is_file():
        raise InputError(f"There is no table of people at {path}. Check --person.")
    with open_text(path, None) as file:
        rows = list(split_rows(file, path.name, lambda cells: len(columns(cells)))[1])
    for at, row in enumerate(rows):
        if len(found := columns(row.cells)) == 2:
            body = [each for each in rows[at + 1 :] if each.cells != row.cells]
            return [(each.cell(found[0]), each.cell(found[1])) for each in body]
    raise InputError(
        f"{path.name} needs a column named recording, with each file's name, and one named person."
    )


def _looked_up(
    paths: Mapping[str, str], rows: list[tuple[str, str]], table: str
) -> dict[str, str | None]:
    """A row names a recording by the end of its path, with or without the extension."""
    by_key: dict[str, set[str]] = {}
    for recording, person in rows:
        if person and person.lower() not in ("n/a", "#n/a"):
            by_key.setdefault(PurePath(recording.replace("\\", "/")).as_posix(), set()).add(person)
    people: dict[str, str | None] = {}
    for name, path in paths.items():
        parts = PurePath(path).parts
        tails = [PurePath(*parts[at:]).as_posix() for at in range(len(parts))]
        keys = [each for tail in tails for each in (tail, re.sub(r"\.\w+(\.gz)?$", "", tail))]
        found = next((by_key[key] for key in (name, *keys) if key in by_key), set())
        if len(found) > 1:
            raise InputError(
                f"{table} gives {listed([name])} to {listed(sorted(found))}. Keep one."
            )
        people[name] = min(found, default=None)
    if missing := [name for name, person in people.items() if person is None]:
        raise InputError(f"{table} names no person for {listed(missing, 4)}. Add a row for each.")
    return people
