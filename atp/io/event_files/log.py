"""What every reader of an event file returns, and the joining of looks into glances."""

import unicodedata
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from atp.core.errors import listed, notice
from atp.core.recording import Event
from atp.io.read_options import ReadOptions

# A shorter loss of gaze hides few events, and is often between trials, which NaN would predict.
MIN_UNTRACKED = 5.0


@dataclass
class EventLog:
    """`events` are in seconds, in the order written. Their markers are not yet paired."""

    name: str
    events: list[Event] = field(default_factory=list)
    # What a tracker logged beside the gaze. These are no events, but may serve for --sync.
    messages: list[Event] = field(default_factory=list)
    # The spans in which the tracker recorded, where its export shows them.
    tracked: list[tuple[float, float]] = field(default_factory=list)
    # Files in which a tracker keeps such messages apart.
    companions: list[Path] = field(default_factory=list)
    # "samples" as stored, or one of --event-origin's words, where the file's kind settles it.
    origin: str | None = None
    # The Unix time of this clock's 0, where the file or one beside it says.
    zero: float | None = None
    # The program that wrote it, if it keeps a clock of its own.
    vendor: str = ""
    is_from_mne: bool = False
    is_sidecar: bool = False
    clock_name: str = ""
    is_time_of_day: bool = False
    has_unit: bool = True
    # Whether a column of durations, if there is one, has its own unit.
    has_duration_unit: bool = True
    has_lengths: bool = False
    # Whether looks have been joined into glances, and a clock that was set back repaired.
    has_glances: bool = False
    resets_undone: bool = False
    # The label that every row has, where a finer one was taken instead.
    common_label: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def warn(self, message: str) -> None:
        self.notes.append(f"{self.name}: {message}")
        self.warnings.append(self.notes[-1])
        notice(self.notes[-1])


# The label of a look that is known to be on no area.
ELSEWHERE = ""
# Most blinks are over within this time, and so is any saccade.
USUAL_GAP = 0.3
# A shorter stay on another area is the gaze passing over it, or noise at its edge.
_MIN_LOOK = 0.06
_BRIEF = 0.1
_ROUNDING = 1e-6


def plain_label(label: str) -> str:
    """A label without the typing mistakes that would make it another."""
    plain = " ".join(unicodedata.normalize("NFKC", label).casefold().split())
    return plain.strip(".,;:!*_ ") or plain


def glances_of(
    looks: list[Event],
    options: ReadOptions,
    note: Callable[[str], None],
    warn: Callable[[str], None],
    usual_gap: float = USUAL_GAP,
) -> list[Event]:
    """A short gap is bridged unless a look elsewhere began in it. Point events are kept."""
    gap = usual_gap if options.glance_gap is None else options.glance_gap
    shortest = options.min_glance or 0.0
    # An area's commonest spelling is used for all of them.
    spelt = {
        plain_label(label): label
        for label, _ in Counter(e.label for e in looks).most_common()[::-1]
    }
    looks = sorted({Event(e.onset, e.duration, spelt[plain_label(e.label)]) for e in looks})
    stays = [look.onset for look in looks if look.duration >= max(_MIN_LOOK, shortest)]
    spans: dict[str, list[list[float]]] = {}
    pieces = [look for look in looks if look.duration and look.label != ELSEWHERE]
    for look in pieces:
        earlier, end = spans.setdefault(look.label, []), look.onset + look.duration
        if earlier and _is_bridged(earlier[-1][1], look.onset, gap, stays):
            earlier[-1][1] = max(earlier[-1][1], end)
        else:
            earlier.append([look.onset, end])
    joined = [
        Event(onset, round(end - onset, 9), label)
        for label, found in spans.items()
        for onset, end in found
    ]
    kept = [glance for glance in joined if glance.duration >= shortest - _ROUNDING]
    account = (
        f"{len(pieces):,} looks at an area became {len(kept):,} glances: "
        f"{len(pieces) - len(joined):,} were joined to the one before across up to {gap:g} s "
        "(--glance-gap)"
    )
    dropped = f"{len(joined) - len(kept):,} glances under {shortest:g} s were dropped"
    account += f", and {dropped} (--min-glance)." if shortest else "."
    (warn if len(kept) < len(pieces) else note)(account)
    brief = sum(glance.duration < _BRIEF - _ROUNDING for glance in kept)
    if brief and options.min_glance is None:
        warn(
            f"{brief:,} glances last under {_BRIEF:g} s, as when the gaze only crosses an "
            f"area. To drop them, give --min-glance {_BRIEF:g}."
        )
    return sorted(kept + [e for e in looks if not e.duration and e.label != ELSEWHERE])


def split_overlaps(looks: list[Event], mark: str, log: EventLog) -> list[Event]:
    """A look at `Dash-Speed` is on both. The mark may be part of a name too, as in `Rear-view`,
    so a name is split only beside one that is also looked at alone."""
    names = {look.label for look in looks if look.label != ELSEWHERE}
    if not mark or not any(mark in name for name in names):
        return looks
    parts = {name: [word.strip() for word in name.split(mark)] for name in names}
    known: list[list[str]] = []
    areas: dict[str, list[str]] = {}
    for name in sorted(names, key=lambda each: (len(parts[each]), each)):
        found = _split_beside(parts[name], known)
        known += [each for each in found if each not in known]
        areas[name] = [mark.join(each) for each in found] if found[1:] else [name]
    if joined := sorted(name for name in names if areas[name][1:]):
        log.notes.append(f"These are areas that overlap, and count for each: {listed(joined)}.")
    if whole := sorted(name for name in names if mark in name and not areas[name][1:]):
        log.warn(f"These were each read as one area, though they may be several: {listed(whole)}.")
    return [
        Event(look.onset, look.duration, area)
        for look in looks
        for area in areas.get(look.label, [look.label])
    ]


def _split_beside(words: list[str], known: list[list[str]]) -> list[list[str]]:
    for area in sorted(known, key=len, reverse=True):
        for at in range(len(words) - len(area) + 1):
            if words[at : at + len(area)] == area:
                before, after = words[:at], words[at + len(area) :]
                return [*_split_beside(before, known), area, *_split_beside(after, known)]
    return [words] if any(words) else []


def without(
    spans: list[tuple[float, float]], holes: list[tuple[float, float]]
) -> list[tuple[float, float]]:
    """What is left of the spans outside the holes. Both are in order, and do not overlap."""
    left, ends = [], [stop for _, stop in holes]
    for start, stop in spans:
        for first, last in islice(holes, bisect_right(ends, start), None):
            if first >= stop:
                break
            left += [(start, first)] * (first > start)
            start = last
        left += [(start, stop)] * (start <= stop)
    return left


def requested_glances(
    events: list[Event],
    options: ReadOptions,
    note: Callable[[str], None],
    warn: Callable[[str], None],
) -> list[Event]:
    """Episodes that are not known to be gaze are joined or dropped only if the user asks."""
    if options.glance_gap is None and options.min_glance is None:
        return events
    return glances_of(events, options, note, warn, usual_gap=0.0)


def _is_bridged(end: float, onset: float, gap: float, stays: list[float]) -> bool:
    between = bisect_left(stays, onset - _ROUNDING) - bisect_left(stays, end - _MIN_LOOK / 2)
    return onset <= end + _ROUNDING or (onset - end <= gap + _ROUNDING and between <= 0)
