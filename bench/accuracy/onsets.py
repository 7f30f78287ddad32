"""How well `events_from` finds events: in simulated EOG, and in the recordings under ATP_DATA."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy import signal

import atp
from atp.core.recording import pick_channels
from atp.evaluation import simulate_drive
from atp.features.onsets.eyes import GlanceDetector

SEEDS, SECONDS, SFREQ = range(100, 110), 900, 128


def errors(found: Sequence[float], true: Sequence[float]) -> np.ndarray:
    """For each true onset, the seconds by which the nearest that was found is later."""
    later = np.subtract.outer(np.append(found, np.inf), true)
    return np.asarray(later[np.abs(later).argmin(axis=0), np.arange(len(true))])


def described(late: np.ndarray, found: int, low: float = -0.15, high: float = 0.15) -> str:
    near = late[(low <= late) & (late <= high)]
    first, median, last = np.percentile(near, [5, 50, 95])
    return (
        f"{len(near)} of {len(late)} ({len(near) / len(late):.1%}), {found - len(near)} others; "
        f"median {median:+.3f} s ({first:+.3f} to {last:+.3f})"
    )


def conditions(heog: np.ndarray, seed: int) -> Iterator[tuple[str, np.ndarray]]:
    rng = np.random.default_rng(seed)
    yield "DC", heog
    for hz in (0.1, 1.0):
        yield f"high-pass {hz} Hz", signal.lfilter(*signal.butter(1, hz, "high", fs=SFREQ), heog)
    yield "40 uV more noise", heog + rng.normal(0, 40, len(heog))
    yield "500 uV mains", heog + 500 * np.sin(2 * np.pi * 59.9 / SFREQ * np.arange(len(heog)))
    gappy = np.where(rng.random(len(heog)) < 0.01, np.nan, heog)
    for start in rng.integers(len(heog), size=10):
        gappy[start : start + SFREQ // 2] = np.nan
    yield "1% missing, and 10 gaps", gappy


def simulated() -> dict[str, str]:
    late, counts = defaultdict(list), defaultdict(int)
    for seed in SEEDS:
        drive = simulate_drive(SECONDS, sfreq=SFREQ, seed=seed, precursor="none", eog=True)
        for name, heog in conditions(pick_channels(drive, ["HEOG"]).data[0], seed):
            found = [e.time for e in GlanceDetector(SFREQ).push(heog) if e.kind == "start"]
            late[name].append(errors(found, [event.onset for event in drive.events]))
            counts[name] += len(found)
    return {
        f"simulated, {name}": described(np.concatenate(each), counts[name], -0.08, 0.02)
        for name, each in late.items()
    }


def agreement(path: Path, channel: str, table: Path | None = None, within: float = 0.15) -> str:
    found = [event.onset for event in atp.read_recording(path, events_from=channel).events]
    true = [event.onset for event in atp.read_recording(path, table).events]
    return described(errors(found, true), len(found), -within, within)


def measure() -> dict[str, str]:
    figures = simulated()
    if "ATP_DATA" not in os.environ:
        return figures | {"skipped": "set ATP_DATA to the folder of public recordings"}
    events = Path(os.environ["ATP_DATA"], "events")
    figures["foot"] = agreement(events / "foot_raw.fif", "EMG", events / "foot_emg_onsets.csv")
    # The video's labels are about 0.1 s late.
    figures["blinks"] = agreement(events / "blinks_raw.fif", "EOG-EEG-eog_vert_left", within=0.3)
    for path in sorted(events.with_name("gaze").rglob("*_eeg.edf")):
        figures[f"gaze, {path.name[:12]}"] = agreement(path, "AF7-AF8")
    return figures
