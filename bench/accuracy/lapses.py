"""The lapse monitor's figures in docs/results.md. Those of real EEG need ATP_DATA."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import atp
from atp.evaluation import LaneDrive
from atp.monitors import LapseMonitor, label_trials

Figures = Iterator[tuple[str, float]]
RULES: dict[str, dict[str, Any]] = {
    "default": {},
    "no_bursts": {"burst": 0},
    "fixed": {"baseline_rule": "fixed"},
    "paper": {"baseline_rule": "fixed", "smoothing": 5, "quick_smoothing": 5},
}
BURSTS, MOST_TIME, SHIFTS, SFREQ = (0, 2, 3, 4, 5, 6), 0.15, 1000, 100


class Drive(NamedTuple):
    """Whether each second after the baseline began in a lapse, and the second of each mark."""

    person: str
    lapsed: np.ndarray
    marks: np.ndarray

    def caught(self, shifts: Any = 0) -> np.ndarray:
        return self.lapsed[np.add.outer(shifts, self.marks) % len(self.lapsed)].sum(axis=-1)


def in_lapse(monitor: LapseMonitor, times: np.ndarray) -> np.ndarray:
    lapsed = np.zeros(len(times), dtype=bool)
    for lapse in monitor.lapses:
        lapsed[slice(*times.searchsorted((lapse.start, lapse.end)))] = True
    return lapsed


def driven(person: str, recording: atp.Recording, **settings: Any) -> Drive:
    """A mark counts if a lapse was open at its onset: no later sample has a say."""
    monitor = LapseMonitor(**settings)
    monitor.run(recording)
    seconds = np.arange(monitor.settings["baseline"], recording.duration)
    marks = seconds.searchsorted([event.onset for event in recording.events], "right") - 1
    return Drive(person, in_lapse(monitor, seconds), marks)


def shares(drives: Sequence[Drive]) -> tuple[float, float]:
    """Of the marks, and of the time."""
    marks = sum(each.caught() for each in drives) / sum(len(each.marks) for each in drives)
    return float(marks), float(np.concatenate([each.lapsed for each in drives]).mean())


def against_chance(name: str, drives: Sequence[Drive]) -> Figures:
    """Chance moves each drive's marks together: anywhere, or 20 to 120 s, within their spell."""
    rng, (marks, time) = np.random.default_rng(0), shares(drives)
    yield f"{name}_marks", marks
    yield f"{name}_time", time
    yield f"{name}_least_time", min(each.lapsed.mean() for each in drives)
    yield f"{name}_most_time", max(each.lapsed.mean() for each in drives)
    for kind, draw in {
        "chance": lambda drive: rng.integers(0, len(drive.lapsed), SHIFTS),
        "nearby": lambda _: rng.choice((-1, 1), SHIFTS) * rng.integers(20, 121, SHIFTS),
    }.items():
        moved = sum(each.caught(draw(each)) for each in drives) / sum(len(d.marks) for d in drives)
        yield f"{name}_{kind}", np.mean(moved)
        yield f"{name}_{kind}_p", (1 + np.sum(moved >= marks)) / (1 + SHIFTS)


def without(recording: atp.Recording, channel: int) -> atp.Recording:
    """The channel goes flat for good after five minutes, before any mark."""
    data = recording.data.copy()
    data[channel, round(300 * recording.sfreq) :] = 0
    return atp.Recording(data, recording.sfreq, recording.channels, recording.events)


def drivers(folder: Path) -> Figures:
    files = sorted(folder.glob("sub-*/ses-*/eeg/*_eeg.edf"))
    recordings = [(file.name.split("_")[0], atp.read_recording(file)) for file in files]
    for name, settings in RULES.items():
        yield from against_chance(f"drivers_{name}", [driven(*r, **settings) for r in recordings])
    for channel, name in enumerate(recordings[0][1].channels):
        drives = [driven(person, without(each, channel)) for person, each in recordings]
        yield from against_chance(f"drivers_without_{name}", drives)
    tried = {burst: [driven(*each, burst=burst) for each in recordings] for burst in BURSTS}
    left_out = []
    for person in dict(recordings):
        others = {b: shares([d for d in tried[b] if d.person != person]) for b in BURSTS}
        best = max((b for b in BURSTS if others[b][1] <= MOST_TIME), key=lambda b: others[b][0])
        left_out += (own := [each for each in tried[best] if each.person == person])
        yield f"drivers_{person}_burst_chosen_on_others", best
        yield from zip(
            (f"drivers_{person}_marks", f"drivers_{person}_time"), shares(own), strict=True
        )
    yield from against_chance("drivers_left_out", left_out)


def alpha(folder: Path) -> Figures:
    """Eyes open for 60 s, then closed for 60 s. The baseline is not counted as eyes-open time."""
    for person in ("S002", "S003", "S004"):
        runs = [atp.read_recording(folder / f"{person}R0{n}.edf").crop(0, 60).data for n in (1, 2)]
        channels = atp.read_recording(folder / f"{person}R01.edf").channels
        for name, settings in RULES.items():
            monitor = LapseMonitor(baseline=30, **settings)
            monitor.run(atp.Recording(np.hstack(runs), 160, channels))
            lapsed = in_lapse(monitor, np.arange(120) + 0.5)
            yield f"alpha_{name}_{person}_open", lapsed[30:60].mean()
            yield f"alpha_{name}_{person}_closed", lapsed[60:].mean()
            yield f"alpha_{name}_{person}_delay", lapsed[60:].argmax()
        # The same minute over and over, until bursts count.
        monitor = LapseMonitor()
        monitor.run(atp.Recording(np.tile(runs[0], 20), 160, channels))
        yield f"alpha_repeated_{person}_open", in_lapse(monitor, np.arange(900, 1200)).mean()


def false_lapses() -> Figures:
    """Five simulated hours in which alpha waxes and wanes, and drowsiness adds none."""
    found: dict[str, list[tuple[float, int]]] = {name: [] for name in RULES}
    for seed in range(5):
        recording = LaneDrive(3600, sfreq=SFREQ, seed=seed, strength=0).recording()
        for name, settings in RULES.items():
            (monitor := LapseMonitor(**settings)).run(recording)
            found[name].append((in_lapse(monitor, np.arange(60, 3600)).mean(), len(monitor.lapses)))
    for name, each in found.items():
        keys = f"alert_{name}_in_lapse", f"alert_{name}_lapses_an_hour"
        yield from zip(keys, np.mean(each, axis=0), strict=True)


def closed_loop(rule: str) -> Figures:
    for name, withhold in ((f"{rule}_warned", 0), (f"{rule}_withheld", 1)):
        lapses, rts = [], []
        for seed in range(5):
            drive = LaneDrive(1200, sfreq=SFREQ, seed=seed)
            monitor = LapseMonitor(withhold=withhold, **RULES[rule])
            monitor.new_session(drive.channels, SFREQ)
            while not drive.finished:
                if any(step.warning for step in monitor.push(drive.advance(1)[0])):
                    drive.warn()
            lapses += [lapse for lapse in monitor.lapses if not lapse.open]
            trials = label_trials(drive.recording().events).trials
            rts += [trial.rt for trial in trials if trial.rt]
        yield f"loop_{name}_lapses", len(lapses)
        yield f"loop_{name}_median_seconds", np.median([x.end - x.start for x in lapses])
        yield f"loop_{name}_ended_in_time", np.mean([lapse.recovered for lapse in lapses])
        yield f"loop_{name}_mean_rt", np.mean(rts)


def measure() -> dict[str, float]:
    parts = [false_lapses(), closed_loop("default"), closed_loop("fixed")]
    if data := os.environ.get("ATP_DATA"):
        parts += [drivers(Path(data, "drowsy")), alpha(Path(data, "alpha"))]
    return {name: float(value) for part in parts for name, value in part}
