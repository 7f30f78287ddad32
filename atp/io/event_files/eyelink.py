"""EyeLink's text export: its messages, and its fixations by area of interest.

Only the lines that are not samples are kept, so a long export needs little memory.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from atp.core import limits
from atp.core.errors import InputError, listed, quoted
from atp.core.events.pairing import parse_marker
from atp.core.recording import Event
from atp.io.event_files.log import ELSEWHERE, MIN_UNTRACKED, EventLog, glances_of, without
from atp.io.read_options import ReadOptions
from atp.io.tables.cells import number
from atp.io.tables.text import open_text, read_text, text_blocks

_SIGN = re.compile(
    r"^(\*\* (CONVERTED FROM|TYPE: EDF_FILE)|(MSG|START)[ \t]+\d{3,}[\d.]*[ \t])", re.M
)
_LINE = re.compile(r"\n[ \t]*(MSG|START|END|INPUT|EFIX|ESACC|EBLINK)[ \t]+([^\n]*)")
# What the tracker and its libraries log about themselves.
_SETUP = re.compile(
    r"!|(DISPLAY_COORDS|GAZE_COORDS|RETRACE_INTERVAL|FRAMERATE|ENVIRONMENT|TRACKER_TIME|VALIDATE"
    r"|DRIFTCORRECT|RECCFG|ELCL\w+|THRESHOLDS|CAMERA_LENS\w+|PUPIL_DATA_TYPE|TRIALID|TRIAL_RESULT"
    r"|TRIAL_VAR\w*|TRIAL OK)\b"
)
_OFFSET = re.compile(r"(-?\d{1,6})\s+(\S.*)")
_SAMPLE = re.compile(r"\n(\d+(?:[.,]\d+)?)[ \t]+[-\d.]")
_UNENDED = 1e14
# Enough text to hold the last samples, and a calibration that follows them.
_TAIL_CHARACTERS = 200_000
_BROKEN_OFF = "samples"
_MOVEMENTS = {"EFIX": "fixation", "ESACC": "saccade", "EBLINK": "blink"}


def is_eyelink(beginning: str) -> bool:
    return bool(_SIGN.search(beginning))


@dataclass(frozen=True)
class _Area:
    label: str
    shape: str
    corners: list[float]

    def holds(self, x: float, y: float) -> bool:
        if self.shape == "FREEHAND":
            from matplotlib.path import Path as Outline

            points = list(zip(self.corners[::2], self.corners[1::2], strict=False))
            return Outline(points).contains_point((x, y))
        left, top, right, bottom = self.corners
        across, down = 2 * x - left - right, 2 * y - top - bottom
        width, height = abs(right - left), abs(bottom - top)
        if self.shape == "ELLIPSE":
            return (across * height) ** 2 + (down * width) ** 2 <= (width * height) ** 2
        return abs(across) <= width and abs(down) <= height


@dataclass
class _EyelinkTrial:
    """Areas hold for their whole trial, though they are often logged at its end."""

    areas: list[_Area] = field(default_factory=list)
    fixations: list[tuple[float, float, float, float]] = field(default_factory=list)


def _bridged(blocks: list[tuple[float, float]], times: list[float]) -> list[tuple[float, float]]:
    """A pause that holds a message keeps its signal, since that may be the event to predict."""
    bridged: list[tuple[float, float]] = []
    for start, stop in blocks:
        if bridged and any(bridged[-1][1] < time <= start for time in times):
            start = bridged.pop()[0]
        bridged.append((start, stop))
    return [*bridged[:-1], (bridged[-1][0], max([bridged[-1][1], *times]))]


def read_eyelink(path: Path, options: ReadOptions) -> EventLog:
    log, trials = EventLog(path.name, vendor="EyeLink", has_glances=True), [_EyelinkTrial()]
    messages, inputs = [], []
    movements: list[tuple[float, float, str]] = []
    start, eye = None, ""
    absent: set[str] = set()
    blocks: list[list[float]] = []
    for kind, rest in _lines(path, options):
        words = rest.split()
        if kind == _BROKEN_OFF:
            ends = [onset + length for onset, length, _ in movements[-3:]]
            ends += [_time(word, kind, path) for word in words]
            if ends := [end for end in ends if end > blocks[-1][0]]:
                blocks[-1][1] = max(ends)
            continue
        if kind in _MOVEMENTS:
            onset, _, length = (_time(word, kind, path) for word in [*words, "", "", ""][1:4])
            # Both eyes make the same movements.
            if words[0] == (eye := eye or words[0]):
                movements.append((onset, length, _MOVEMENTS[kind]))
            x, y = (number(word) for word in [*words, "", ""][4:6])
            if kind == "EFIX" and x is not None and y is not None:
                trials[-1].fixations.append((onset, length, x, y))
            continue
        time, text = _time("".join(words[:1]), kind, path), " ".join(words[1:])
        if kind == "START":
            # Each block of recording may be of another eye.
            start, eye = time if start is None else start, ""
            if not blocks or blocks[-1][1] < _UNENDED:
                blocks.append([time, _UNENDED])
        elif kind == "END":
            for block in blocks[-1:]:
                block[1] = time
        elif kind == "INPUT":
            inputs.append((time, 0.0, text))
        else:
            # A number before the text says how long after its event the message was sent.
            if (late := _OFFSET.fullmatch(text)) and parse_marker(late[2])[0]:
                time, text = time - int(late[1]), late[2]
            if text.startswith("TRIALID"):
                trials.append(_EyelinkTrial())
            elif text.startswith("!V IAREA "):
                trials[-1].areas += _areas(text.removeprefix("!V IAREA "), path, absent)
            messages += [(time, 0.0, text)] * bool(text)
    if start is None:
        raise InputError(f"{path.name} has no START line, so no recording. Export it again whole.")

    def events(found: list[tuple[float, float, str]]) -> list[Event]:
        return [Event((at - start) / 1000, max(ms, 0) / 1000, label) for at, ms, label in found]

    logged = events(messages)
    told = [each for each in logged if each.onset >= 0 and not _SETUP.match(each.label)]
    log.messages = [*set(logged).difference(told), *events(inputs)]
    log.notes.append(f"Events are from {path.name}, an EyeLink export, timed from its first START.")
    log.tracked = [((first - start) / 1000, (last - start) / 1000) for first, last in blocks]
    gazed = without(log.tracked, _eyes_lost(events(movements), events(_fixations(trials))))
    if absent:
        log.warn(f"Files of areas are not beside it, so were not used: {listed(sorted(absent))}.")
    if any(trial.areas for trial in trials):
        log.events = told + glances_of(events(_looks(trials)), options, log.notes.append, log.warn)
        log.tracked = gazed or log.tracked
    elif {"start", "end"} <= {parse_marker(each.label)[1] for each in told}:
        log.events, log.has_glances = told, False
        # Messages are logged between the blocks of gaze too.
        log.tracked = [(0.0, max(log.tracked[-1][1], *(each.onset for each in told)))]
    else:
        log.events = told + events(movements)
        log.tracked = _bridged(log.tracked, [each.onset for each in told])
        log.notes.append("It names no areas or episodes, so its eye movements are events too.")
    return log


def _fixations(trials: list[_EyelinkTrial]) -> list[tuple[float, float, str]]:
    return [(onset, length, "") for trial in trials for onset, length, *_ in trial.fixations]


def _eyes_lost(movements: list[Event], fixations: list[Event]) -> list[tuple[float, float]]:
    """The tracker calls any loss of the pupil a blink. The other eye may still be seen."""
    long = [e for e in movements if e.label == "blink" and e.duration >= MIN_UNTRACKED]
    spans = [(each.onset, each.onset + each.duration) for each in sorted(long)]
    return [(a, b) for a, b in spans if not any(a < each.onset < b for each in fixations)]


def _lines(path: Path, options: ReadOptions) -> Iterator[tuple[str, str]]:
    """Each line's kind and rest. A block without an END is followed by when its samples stop."""
    count, is_open, before = 0, False, ""
    with open_text(path, options.encoding) as file:
        for block in ("\n" + each for each in text_blocks(file, path.name)):
            for found in _LINE.finditer(block):
                if found[1] == "START" and is_open:
                    tail = block[max(found.start() - _TAIL_CHARACTERS, 0) : found.start()]
                    yield _BROKEN_OFF, _end_of_samples(before + tail)
                is_open = found[1] == "START" or (is_open and found[1] != "END")
                if (count := count + 1) > limits.MAX_EVENTS:
                    raise InputError(
                        f"{path.name} has over {limits.MAX_EVENTS:,} messages and eye movements, "
                        "the limit. Export a shorter part."
                    )
                yield found[1], found[2]
            before = block[-_TAIL_CHARACTERS:]
    if is_open:
        yield _BROKEN_OFF, _end_of_samples(before)


def _end_of_samples(text: str) -> str:
    """A step after the last sample, or nothing if the text has none."""
    times = [float(each.replace(",", ".")) for each in _SAMPLE.findall(text)[-3:]]
    step = min((two - one for one, two in pairwise(times)), default=0.0)
    return f"{times[-1] + min(max(step, 0), 10):f}" if times else ""


def _time(word: str, kind: str, path: Path) -> float:
    value = number(word.replace(",", "."))
    if value is None or abs(value) > 1e13:
        raise InputError(
            f"{path.name}: a line of {kind} has {quoted(word)} for a time. Export it again."
        )
    return value


def _areas(text: str, path: Path, absent: set[str]) -> list[_Area]:
    """`RECTANGLE 1 0 0 640 480 map`, or `FILE` and the name of a file of such lines."""
    lines = [text]
    if text.startswith("FILE "):
        named = Path(text.removeprefix("FILE ").replace("\\", "/"))
        places = [path.parent / named.parent.name / named.name, path.parent / named.name]
        file = next((each for each in places if each.suffix == ".ias" and each.is_file()), None)
        absent.update([] if file else [named.name])
        lines = read_text(file).splitlines() if file else []
    areas = []
    for found in (
        re.search(r"(RECTANGLE|ELLIPSE|FREEHAND)\s+(\S+)\s+(.*)", each) for each in lines
    ):
        if not found:
            continue
        words = found[3].split()
        count = sum("," in word for word in words) if found[1] == "FREEHAND" else 4
        values = [number(each) for word in words[:count] for each in word.split(",")]
        corners = [value for value in values if value is not None and abs(value) < 1e9]
        if len(corners) == len(values) and (len(corners) == 4) != (found[1] == "FREEHAND"):
            areas.append(_Area(" ".join(words[count:]) or found[2], found[1], corners))
    return [area for area in areas if len(area.corners) >= 4]


def _looks(trials: list[_EyelinkTrial]) -> list[tuple[float, float, str]]:
    looks = []
    for trial in trials:
        areas = trial.areas or trials[0].areas
        for onset, length, x, y in trial.fixations:
            labels = {area.label for area in areas if area.holds(x, y)} or {ELSEWHERE}
            looks += [(onset, length, label) for label in labels]
    return looks
