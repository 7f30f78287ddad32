"""What a column's name suggests: its role, its unit, or the area that it flags."""

import re
import unicodedata
from enum import IntEnum
from functools import lru_cache
from itertools import takewhile

from atp.io.tables.cells import time_unit_named

# For each role, the names it goes by, best first: plain ones, then those of trackers and coders.
_NAMES = {
    "onset": "onset start begin beginning from starttimestamp eventstarttrialtime "
    "eventstartrawtime eventstartvideotime currentfixstart timerelativesf timerelativehmsf "
    "recordingtimestamp recordingtime gazetimestamp time timestamp timestamps t latency alarm "
    "onsets times alarms beginn anfang zeit debut inicio timerelative timerelativehms "
    "worldtimestamp computertimestamp eyetrackertimestamp systemtimestamp devicetimestamp "
    "entertime entrytime datetimeabsolutedmyhmsf rectime",
    "duration": "duration dur length durations dauer duree duracion durationsf currentfixduration "
    "dwelltime",
    "end": "end stop offset finish to until ende fin endtimestamp stoptimestamp eventendtrialtime "
    "eventendrawtime eventendvideotime currentfixend exittime",
    "label": "label trialtype eventtype behavior behaviour event description annotation type "
    "name labels marker condition category kind code trigger value class tier eventname message",
    "area": "aoi aoiname aoilabel aois aoihit areaofinterest areaname area surfacename surface "
    "interestarea interestarealabel ialabel currentfixinterestarealabel aoinamebinocular "
    "aoinameright aoinameleft roi roiname gazeaoi gazetarget gazearea gazezone glancelocation "
    "glancetarget fixatedaoi fixationaoi aoisgazedat laoihit raoihit baoihit "
    "rightinterestarealabel leftinterestarealabel aoiid",
    "status": "status behaviortype phase edge",
    "movement": "eyemovementtype gazeeventtype categorybinocular categoryright categoryleft",
    "subject": "subject",
    "observation": "observationid",
    "take": "recordingid recordingname recordingsessionlabel observation recording "
    "participantname participant participantid",
}
_ROLES = {
    name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())
}
_FILLER_WORDS = {"time", "in", "of", "event", "hh", "mm", "ss", "fff", "sss", "unix", "utc", "at"}
_LAST_WORDS = ("onset", "start", "end", "stop", "duration", "dur", "label")
# Ranks from here on are guesses from a part of the name.
GUESSED = 50
_OF_COMPONENT = re.compile(r"\w+\.(?:(started|OnsetTime)|stopped|OffsetTime)", re.IGNORECASE)
_TRIAL = re.compile(r"(trial|block|run)(index|id|n|no|nr|num|number)?")
_HITS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        r"AOI[ _]?hit[ _]*[\[(](?:.* - )?(.+?)[\])](?:\.\d+)?",
        r"AOI\.hit\.\.(?:.*\.\.\.)?(.+)\.",
        r"AOI ?\[(.+)\] ?hit",
        r"(?:AOI[ _]?)?hit[ _:.]+(.+)",
        r"(?:AOI[ _:.]+)?(.+?)[ _.]hit",
        r"(?:AOI|in[ _]AOI|gaze[ _]on)[ _:.]+(?!size|name|label|id$|group|scope|order|index)(.+)",
    )
]
_ON_SURFACE = re.compile(
    r"on_su?rf|(?:gaze|fixation) (?:detected )?[oi]n (surface|reference image|face)", re.IGNORECASE
)
_WITH_STIMULUS = re.compile(r"AOI[ _]?hit[ _]*[\[(](.* - .+?)[\])](?:\.\d+)?", re.IGNORECASE)


def header_score(cells: list[str]) -> int:
    """How many roles the cells name, if an onset is among them."""
    roles = {named[0] for cell in cells[:200] if (named := role_of(cell))}
    roles -= {"take", "movement"}
    return len(roles) + any(map(hit_area, cells[:200])) if "onset" in roles else 0


def key_of(name: str) -> str:
    """The name in small letters, without its unit and punctuation."""
    return "".join(_words(name[:60])[0])


def unit_of(name: str) -> str | None:
    return _words(name[:60])[1]


def role_of(name: str) -> tuple[str, int, str | None] | None:
    """The role that a header names, how well, and the time unit that it states."""
    rest, unit = _words(name[:60])
    # PsychoPy's and E-Prime's columns begin with a component's name, of any number of words.
    if found := _OF_COMPONENT.fullmatch(name[:100]):
        return "onset" if found[1] else "end", GUESSED, unit
    telling = [word for word in rest if word not in _FILLER_WORDS]
    for key in ("".join(rest), "".join(telling), "" if telling else "".join(rest[-1:])):
        if key in _ROLES:
            return (*_ROLES[key], unit)
    if unit and not telling:
        return "onset", GUESSED + 10, unit
    # When the whole recording began or how long it took is the same in every row.
    if telling[:1] in (["recording"], ["export"]):
        return None
    if {"aoi", "roi"} & set(telling) and {"name", "label"} & set(telling[-1:]):
        return "area", GUESSED, None
    timed = [word for word in telling if word != "timestamp"]
    if len(timed) == 2 and timed[1] in _LAST_WORDS:
        return _ROLES[timed[1]][0], GUESSED, unit
    if len(telling) == 1 and rest[-1] == "time":
        return "onset", GUESSED + 20, unit
    return ("onset", GUESSED + 21, unit) if rest[-1:] == ["timestamp"] else None


class OnsetKind(IntEnum):
    """How surely a column's name says that it holds onsets, surest first."""

    ONSET = 0
    START = 1  # `begin`
    CLOCK = 2  # `timestamp`
    NAMED_START = 3  # `cue_onset`
    OTHER_TIME = 4  # `iti_time`


def onset_kind(name: str) -> OnsetKind:
    rank, key = (role_of(name) or ("", GUESSED + 1))[1], key_of(name)
    if rank >= GUESSED:
        return OnsetKind.NAMED_START if rank == GUESSED else OnsetKind.OTHER_TIME
    if name.casefold() == "onset":
        return OnsetKind.ONSET
    is_start = re.search("onset|start|begin|from|anfang|debut|inicio|ent(er|ry)", key)
    return OnsetKind.START if is_start else OnsetKind.CLOCK


def trial_columns(header: list[str]) -> list[int]:
    return [at for at, name in enumerate(header[:200]) if _TRIAL.fullmatch(key_of(name))]


def hit_area(name: str) -> str | None:
    """The area of a column that says whether the gaze is on it, such as `AOI hit [Drive - Map]`."""
    if surface := _ON_SURFACE.fullmatch(name):
        return surface[1] or "surface"
    if len(name) > 300 or key_of(name) in _ROLES:
        return None
    return next((found[1].strip() for form in _HITS if (found := form.fullmatch(name))), None)


def hit_areas(header: list[str]) -> dict[int, str]:
    """The area of each such column. Tobii's stimulus and area may both hold a ` - `."""
    areas = {at: area for at, name in enumerate(header) if (area := hit_area(name))}
    by_stimulus: dict[str, dict[int, list[str]]] = {}
    for at in areas:
        if found := _WITH_STIMULUS.fullmatch(header[at]):
            parts = found[1].split(" - ")
            by_stimulus.setdefault(parts[0], {})[at] = parts
    for named in by_stimulus.values():
        levels = zip(*(parts[:-1] for parts in named.values()), strict=False)
        shared = len(list(takewhile(lambda level: len(set(level)) == 1, levels)))
        areas |= {at: " - ".join(parts[shared:]) for at, parts in named.items()}
    return areas


@lru_cache(maxsize=4096)
def _words(name: str) -> tuple[tuple[str, ...], str | None]:
    name = unicodedata.normalize("NFKC", name)
    # A micro sign is often garbled on its way, and must not leave `s` behind.
    name = re.sub(r"(?<![A-Za-z])(?:[^\x00-\x7f]|\?)+(?=s(ec)?\b)", " u", name)
    # Gazepoint puts the date in its time column's name.
    name = re.sub(r"\(\d{4}/.*", "", name)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    plain = unicodedata.normalize("NFKD", spaced).encode("ascii", "ignore").decode().lower()
    words = re.findall(r"[a-z]+|\d+", re.sub(r"(hh:)?mm:ss\S*|ss\.msec", " s ", plain))
    unit = next(filter(None, map(time_unit_named, words)), None)
    return tuple(word for word in words if not time_unit_named(word)), unit
