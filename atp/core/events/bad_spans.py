"""What a file marks, sorted into events and signal that is to be left out."""

import re
from collections.abc import Callable, Iterable

from atp.core.errors import listed, quoted
from atp.core.events.event import Event
from atp.core.events.labels import is_named
from atp.core.events.pairing import MARKER_TYPE, loose_pairs, paired, parse_marker

BREAK = "boundary"
# What MNE, EEGLAB, ERPLAB and BrainVision write where two takes were joined or a piece was cut.
_BREAK = re.compile(
    rf"({MARKER_TYPE})?(((bad|edge)[ _])?boundary|-99(\.0*)?)|new segment(/.*)?|dc correction/.*",
    re.I,
)
# What MNE writes over samples that only fill a gap.
FILLER = "bad_acq_skip"
# Good signal whose events are not known, as when the tracker was off. Its reader says why.
UNTRACKED = "bad_events_unknown"
_AUTOMATIC_LABELS = (FILLER, UNTRACKED)
# `BAD_blink`, `bad`, `BadInterval` and `Bad Interval/Userdefined`, but not `badge`.
_BAD = re.compile(r"((?i:comment)/)?((?i:bad)(?![A-Za-z])|BAD[a-z]|[Bb]ad[A-Z][a-z])")
# A duration of one sample may have been rounded up when it was written.
_POINT_SAMPLES = 1.1


def is_break(label: str) -> bool:
    return bool(_BREAK.fullmatch(label.strip()))


def is_bad(label: str) -> bool:
    """Whether the label marks signal that a researcher rejected, as opposed to none at all."""
    return not (is_event(label) or is_break(label) or _is_automatic(label))


def _is_automatic(label: str) -> bool:
    return label.lower().endswith(_AUTOMATIC_LABELS)


def is_event(label: str) -> bool:
    """Whether the label tells of something that happened, and not of the signal."""
    return not (is_break(label) or _BAD.match(label.strip()))


def marks_signal(event: Event) -> bool:
    """Whether it is a bad span or a break, or a marker that opens or closes one."""
    return not (is_event(event.label) and is_event(parse_marker(event.label)[0]))


def split_bad_spans(
    marked: Iterable[Event],
    sfreq: float,
    duration: float,
    warn: Callable[[str], None],
    keep_bad: bool = False,
) -> tuple[list[Event], list[Event]]:
    """The events, and the spans of signal to leave out. A break is a span of no duration."""
    events, left_out = [], []
    shortest = _POINT_SAMPLES / sfreq
    marked = [e if e.duration > shortest else Event(e.onset, 0.0, e.label) for e in marked]
    for event in paired(marked, duration, warn):
        if is_break(event.label):
            # EEGLAB gives a cut the length of what was removed, which is not in the file.
            if 0 < round(event.onset * sfreq) < round(duration * sfreq):
                left_out.append(Event(event.onset, 0.0, BREAK))
        elif _is_automatic(event.label) or (is_bad(event.label) and not keep_bad):
            left_out.append(event)
        else:
            events.append(event)
    return events, sorted(set(left_out))


def bad_spans_named(left_out: list[Event], label: str | None) -> list[Event]:
    """Those that `--label` names outright. `*` does not."""
    names = ",".join(name for name in (label or "").split(",") if is_bad(name))
    return [span for span in left_out if names and is_named(span.label, names)]


def pairing_hints(events: list[Event]) -> list[str]:
    """A sentence if some point events would pair up under a label."""
    pairs = loose_pairs(events)
    return [
        f"{listed([text for text in pairs if pairs[text][0] == label])} are point events. For the "
        f"episodes between them, give --label {quoted(label)}."
        for label, _ in list(pairs.values())[:1]
    ]


def describe_bad_spans(left_out: list[Event]) -> list[str]:
    """What was left out, in sentences."""
    bad = [span for span in left_out if is_bad(span.label)]
    sentences = []
    if bad:
        sentences.append(
            f"{len(bad):,} spans marked bad ({sum(span.duration for span in bad):.4g} s) are "
            "treated as missing signal. If they are your events, give --label or --keep-bad."
        )
    if breaks := sum(span.label != UNTRACKED for span in left_out) - len(bad):
        sentences.append(
            f"The file marks {breaks:,} breaks in recording. Samples there were set to NaN, so "
            "that no window spans a break."
        )
    return sentences
