"""The microsleep monitor on files: their clocks are matched, and their samples pushed in turn."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from atp.core.errors import InputError, notice
from atp.io.assemble import Reading
from atp.io.sensors.tables import Acceleration
from atp.monitors.microsleep.head import HeadTracker
from atp.monitors.microsleep.monitor import FEATURES, TRUST, MicrosleepMonitor, MicrosleepStep
from atp.monitors.microsleep.tracks import STEP, WINDOW
from atp.monitors.shared.lost_channels import OutageLog

if TYPE_CHECKING:
    from atp.monitors.microsleep.video import EyeVideo


def on_one_clock(stamps: dict[str, np.ndarray], eeg: Reading | None) -> dict[str, np.ndarray]:
    """Times from the EEG's first sample or, without EEG, from the earliest one.

    Signals whose stamps overlap share a clock. Any other is taken to begin with the rest.
    """
    placed, rest = {}, dict(stamps)
    if eeg:
        duration, start = eeg.recording.duration, eeg.source.clock_start
        for name, times in stamps.items():
            if start is not None and _overlap(times - start, (0, duration)):
                placed[name] = (eeg.source.from_clock or (lambda t: t - start))(rest.pop(name))
            elif _overlap(times, (0, duration)):
                placed[name] = rest.pop(name)
    is_shared = len(rest) == 2 and _overlap(*rest.values())
    if rest and (eeg or (len(rest) == 2 and not is_shared)):
        notice(
            f"The {' and '.join(rest)} timestamps do not overlap those of the "
            f"{'EEG' if eeg else 'other'}, so all were taken to begin together. If they did not, "
            "give --video-offset or --head-offset."
        )
    for name, times in rest.items():
        placed[name] = times - (min(each[0] for each in rest.values()) if is_shared else times[0])
    return placed


def _overlap(first: Any, second: Any) -> bool:
    return bool(first[0] < second[-1] and second[0] < first[-1])


@dataclass
class MicrosleepAnalysis:
    """Recorded signals, and after `run` what was found in them. `poses` is time, pitch, roll."""

    monitor: MicrosleepMonitor
    head_tracker: HeadTracker
    offsets: dict[str, float]
    eye: "EyeVideo | None" = None
    head: Acceleration | None = None
    eeg: Reading | None = None
    steps: list[MicrosleepStep] = field(default_factory=list)
    poses: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    starts: dict[str, float] = field(default_factory=dict)
    outages: OutageLog | None = None

    def run(self, advance: Callable[[float], None]) -> None:
        monitor, steps, times = self.monitor, self.steps, self._times()
        self.starts = {name: float(each[0]) for name, each in times.items()}
        for name in times:
            monitor.open(name)
        if self.eeg:
            monitor.open("eeg", self.eeg.recording.channels, self.eeg.recording.sfreq)
            self.starts["eeg"], self.outages = 0.0, OutageLog(monitor._track("eeg").screener)
        if self.eye:
            steps += monitor.push_eye(times["eye"], self.eye.column("visible"))
        if self.head:
            pose = self.head_tracker.push(times["head"], self.head.values)
            self.poses = np.column_stack([times["head"], *pose])
            steps += monitor.push_head(times["head"], pose)
        for name in times:
            steps += monitor.close(name)
        if self.eeg:
            for chunk in self.eeg.recording.chunks():
                steps += monitor.push_eeg(chunk)
                advance(chunk.shape[1])
            steps += monitor.close("eeg")
        if not steps:
            raise InputError(
                f"No signal has {WINDOW:g} s that can be used, so none was judged. The eye needs "
                "a visible pupil, and the eye and the head need 4 samples a second."
            )

    def _times(self) -> dict[str, np.ndarray]:
        stamps = {"eye": self.eye.column("time") + self.eye.origin} if self.eye else {}
        stamps |= {"head": self.head.times} if self.head else {}
        placed = on_one_clock(stamps, self.eeg)
        return {name: times + self.offsets[name] for name, times in placed.items()}

    def summary(self) -> dict[str, Any]:
        counts, found = Counter(step.signals for step in self.steps), episodes(self.steps)
        nods = [{"start": n.start, "end": n.time, "depth": n.depth} for n in self.head_tracker.nods]
        document = {
            "microsleeps": found,
            "judged": STEP * sum(step.microsleep is not None for step in self.steps),
            "missing": [name for name in FEATURES if not any(name in each for each in counts)],
            "coverage": [
                {"signals": signals, "seconds": count * STEP, "trust": TRUST[signals]}
                for signals, count in counts.most_common()
            ],
            **(self.outages.summary() if self.outages else {"lost_channels": [], "outages": []}),
            "starts": self.starts,
            "eye": self.eye and self.eye.summary(),
            "nods": self.head and nods,
            "simulated": bool(self.eeg and self.eeg.recording.simulated),
        }
        events = self.eeg.recording.events if self.eeg and document["judged"] else []
        if known := [event for event in events if event.label.casefold() == "microsleep"]:
            spans = [(event.onset, event.onset + event.duration) for event in known]
            hits = np.array([[_overlap(s, (e["start"], e["end"])) for e in found] for s in spans])
            document["labelled"] = {
                "events": len(known),
                "found": int(hits.any(axis=1).sum()),
                "false": int((~hits.any(axis=0)).sum()),
            }
        return document


def episodes(steps: Sequence[MicrosleepStep]) -> list[dict[str, Any]]:
    """The microsleeps. Each spans its windows, so it is up to 2 s too wide at each end."""
    found = []
    for _, group in groupby((step for step in steps if step.episode), lambda step: step.episode):
        first, *later = group
        end = later[-1].time if later else first.time
        start, signals = first.time - WINDOW, first.signals
        found.append({"start": start, "end": end, "detected": first.time, "signals": signals})
    return found
