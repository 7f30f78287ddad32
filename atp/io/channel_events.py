"""Events from a channel such as EOG, EMG or a pedal: which rows and detector, live or in a file."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from atp.core.errors import InputError, listed, printable, quoted
from atp.core.events.bad_spans import UNTRACKED
from atp.core.recording import Event, Recording, pick_channels
from atp.features.onsets.base import LONGEST_HOLD, Detector, Edge
from atp.features.onsets.eyes import BlinkDetector, GlanceDetector
from atp.features.onsets.levels import BurstDetector, CrossingDetector
from atp.io.channels import channel_types, rows_named
from atp.io.read_options import ReadOptions
from atp.io.source import RawChannel

# Each kind's detector, and the lowest rate in Hz at which it can see its events.
_KINDS: dict[str, tuple[type[Detector], float]] = {
    "glances": (GlanceDetector, 50),
    "blinks": (BlinkDetector, 50),
    "bursts": (BurstDetector, 100),
    "crossings": (CrossingDetector, 0),
}
# These match a name in capitals, with "EOG" and all punctuation turned into spaces.
_VERTICAL = re.compile(
    r"\b(V|VEO|[LR]V|V[LR]|U|D|UP|UPPER|DOWN|LOWER|ABOVE|BELOW|[IS]O\d?)\b|VERT|BLINK"
)
_HORIZONTAL = re.compile(r"\b(H|HEO|[LR]H|H[LR]|[LR]OC|LO\d|E[12]|L|R|LEFT|RIGHT)\b|HOR")
_SIDE = re.compile(r"\b((?P<left>L|LH|HL|LOC|LO1|E1|LEFT)|R|RH|HR|ROC|LO2|E2|RIGHT)\b")
_FRONTAL = re.compile(r"(FP|AF|FT|F)(Z|\d+)")


@dataclass(frozen=True)
class EventChannel:
    """The signal that --events-from names: the sum of `rows`, each times its sign."""

    name: str
    rows: list[int]
    signs: list[int]
    types: list[str]
    kind: str
    level: float | None
    # What was assumed, and whether the user should check it.
    note: str
    is_doubtful: bool

    def detector(self, sfreq: float) -> Detector:
        detector, lowest = _KINDS[self.kind]
        if sfreq < lowest:
            raise InputError(
                f"Finding {self.kind} needs {lowest:g} Hz or more, and {quoted(self.name)} is at "
                f"{sfreq:g} Hz. For a slow signal, give --event-kind crossings."
            )
        return detector(sfreq, self.level)

    def signal(self, samples: np.ndarray) -> np.ndarray:
        """From the samples of `rows`."""
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(
                sum(sign * row for sign, row in zip(self.signs, samples, strict=True))
            )


def signed_rows(text: str | None, names: list[str], file: str) -> dict[int, int]:
    """The rows of `A`, `A-B` or `-A`, with their signs. A name may itself hold a minus."""
    if text is None:
        return {}
    # Exact names come first, since a loose match takes `F7-A1` for F7.
    cuts = [(text, ""), *((text[: at.start()], text[at.end() :]) for at in re.finditer("-", text))]
    folded = {name.strip().casefold() for name in names} | {""}
    cuts.sort(key=lambda parts: not all(part.strip().casefold() in folded for part in parts))
    for parts in cuts:
        with suppress(InputError):
            rows = [rows_named([part], names, file, "") for part in parts]
            if any(rows) and rows[0] != rows[1]:
                return {row: sign for some, sign in zip(rows, (1, -1), strict=True) for row in some}
    raise InputError(
        f"{file} has no channel {quoted(text)}. Give --events-from one of these, or a difference "
        f"of two such as F7-F8: {listed(names, 80)}."
    )


def event_channel(signals: Sequence[RawChannel], options: ReadOptions, file: str) -> EventChannel:
    """The kind is the user's, or else is judged by the channels' types and names."""
    name, names = str(options.events_from), [signal.name for signal in signals]
    signed, all_types = signed_rows(name, names, file), channel_types(signals)
    rows, signs = list(signed), list(signed.values())
    used, types = [names[row] for row in rows], [all_types[row] for row in rows]
    judged = _kind_of(used, types)
    if not (kind := options.event_kind or judged or "glances" * ("eog" in types)):
        raise InputError(
            f"{file}: the name {quoted(name)} does not say what to look for. Give --event-kind "
            "glances, blinks, bursts or crossings."
        )
    if (level := options.event_level) is not None and level <= 0 and kind != "crossings":
        raise InputError(f"--event-level is a size for {kind}, and must be over 0, not {level:g}.")
    note = f"Events are {kind} found in {printable(name)}"
    note += (
        ", with a threshold set by its noise." if level is None else f", at a level of {level:g}."
    )
    if kind == "glances":
        # The cornea is positive, so a look to the left raises a channel on the left.
        rises_left = _side(used[0]) < 0 or (len(used) > 1 and _side(used[1]) > 0 == _side(used[0]))
        signs = [-sign for sign in signs] if rises_left else signs
        side = "right" if signs[0] > 0 else "left"
        note += f" A rise of {printable(used[0])} is a look to the {side}."
    if is_doubtful := not (options.event_kind or judged):
        note += " It was taken to be horizontal. If it is vertical, give --event-kind blinks."
    return EventChannel(name, rows, signs, types, kind, level, note, is_doubtful)


def _words(name: str) -> str:
    return re.sub(r"EOG|[\W_]", " ", name[:80].upper())


def _sites(name: str) -> list[str]:
    """The frontal sites in a name such as `F7` or `F7-F8`."""
    return [word for word in _words(name).split() if _FRONTAL.fullmatch(word)]


def _side(name: str) -> int:
    """-1 for a channel on the left, 1 for one on the right, and 0 if its name does not say."""
    if sites := _sites(name):
        return 0 if sites[0][-1] == "Z" else 1 - 2 * (int(sites[0][-1]) % 2)
    found = _SIDE.search(_words(name))
    return 0 if found is None else -1 if found["left"] else 1


def _kind_of(names: list[str], types: list[str]) -> str | None:
    if "emg" in types:
        return "bursts"
    if not {"eog", "eeg"} & set(types):
        return "crossings"
    words, sites = " ".join(map(_words, names)), [site for name in names for site in _sites(name)]
    if "eog" in types and _VERTICAL.search(words):
        return "blinks"
    if ("eog" in types and _HORIZONTAL.search(words)) or {-1, 1} <= set(map(_side, sites)):
        return "glances"
    is_above_eyes = any(site.startswith(("FP", "AF")) for site in sites)
    return "blinks" if is_above_eyes else None


def find_events(
    recording: Recording,
    names: list[str],
    channel: EventChannel,
    left_out: list[Event],
    warn: Callable[[str], None],
) -> list[Event]:
    """The channel's events, and a span for each stretch in which it alone is missing.

    `names` are those of its rows in the recording, and `left_out` the bad spans and breaks.
    """
    picked, detector = pick_channels(recording, names), channel.detector(recording.sfreq)
    # The signal may jump at a break, so that must be too long to hold a value over.
    minimum = LONGEST_HOLD + 3 / recording.sfreq
    picked.bad_spans = [Event(s.onset, max(s.duration, minimum), s.label) for s in left_out]
    edges = [edge for part in picked.chunks() for edge in detector.push(channel.signal(part))]
    found = list(_events_of(edges, recording.duration))
    events = [each for each in found if each.label != UNTRACKED]
    unknown = [
        span
        for span in found
        if span.label == UNTRACKED and _has_eeg(recording, picked.bad_spans, span)
    ]
    name = quoted(channel.name)
    if unknown:
        warn(
            f"{name} is missing in {len(unknown):,} stretches, so their events are unknown. "
            f"They are left out ({sum(span.duration for span in unknown):.4g} s)."
        )
    if not events:
        warn(f"No {channel.kind} were found in {name}. Check --event-kind and --event-level.")
    elif (unended := sum(edge.kind == "unended" for edge in edges)) > len(events) / 5:
        warn(
            f"{unended:,} of {len(events):,} glances in {name} had no look back, so they are point "
            "events. Looks away and back may be confused: check them with `atp inspect --out`."
        )
    return events + unknown


def _has_eeg(recording: Recording, left_out: list[Event], span: Event) -> bool:
    """Whether there is EEG at the end of a stretch in which the channel is missing."""
    stop = min(span.onset + span.duration, recording.duration)
    if any(each.onset < stop <= each.onset + each.duration + LONGEST_HOLD for each in left_out):
        return False
    return bool(np.isfinite(recording.crop(max(0, stop - 1 / recording.sfreq), stop).data).any())


def _events_of(edges: list[Edge], duration: float) -> Iterator[Event]:
    """An episode that is cut off lasts beyond the cut, so that this is not taken for its end."""
    start: Edge | None = None
    unknown: float | None = None
    for edge in edges:
        if edge.kind == "start":
            start = edge
        elif edge.kind == "unknown":
            unknown = edge.time
        else:
            if start:
                length = 0.0 if edge.kind == "unended" else round(edge.time - start.time, 6)
                yield Event(start.time, length, start.label)
            if unknown is not None:
                yield Event(unknown, edge.time - unknown, UNTRACKED)
            start, unknown = None, None
    if start:
        yield Event(start.time, duration + 1 - start.time, start.label)
    if unknown is not None and unknown < duration:
        yield Event(unknown, duration - unknown, UNTRACKED)
