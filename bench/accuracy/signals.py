"""What other signals add and cost, and whether `eeg_gain_p` is calibrated."""

import os
from collections import Counter
from pathlib import Path

import numpy as np
from scipy import signal

import atp
from atp.evaluation import evaluate, simulate_drive
from atp.evaluation.result import Result

SECONDS, SFREQ = 1200, 100
CHANNELS = ["F3", "F4", "C3", "Cz", "C4", "P3", "P4", "Oz"]
SEEDS, NULL_DRIVES, NULL_DRAWS = range(200, 208), range(300, 310), 5


def drive(seed: int, **options: object) -> atp.Recording:
    whole = simulate_drive(SECONDS, sfreq=SFREQ, seed=seed, **options)
    rows = [[name.upper() for name in whole.channels].index(name.upper()) for name in CHANNELS]
    return atp.Recording(whole.data[rows], SFREQ, CHANNELS, whole.events)


def wander(rng: np.random.Generator, seconds: float = 0.5) -> np.ndarray:
    """Smooth noise with a standard deviation of 1."""
    sos = signal.butter(2, 1 / seconds / 2, fs=SFREQ, output="sos")
    noise = signal.sosfilt(sos, rng.normal(size=SECONDS * SFREQ))
    return noise / noise.std()


def wheel(rng: np.random.Generator, events: list[atp.Event], size: float = 1.3) -> np.ndarray:
    """Wandering, with a turn that begins 0.7 s before each glance. It is logged at 20 Hz."""
    times, angle = np.arange(SECONDS * SFREQ) / SFREQ, wander(rng)
    for event in events:
        angle += np.interp(times - event.onset, [-0.7, -0.1, 1.0], [0, size, 0])
    return np.repeat(angle[::5], 5)


def useless(rng: np.random.Generator) -> dict[str, np.ndarray]:
    pupil = 4 + 0.3 * wander(rng, 2.0)
    pupil[wander(rng, 0.2) > 1.7] = np.nan
    speed = 25 + 3 * wander(rng, 10.0)
    speed[700 * SFREQ : 800 * SFREQ] = np.nan
    brake = np.maximum(wander(rng, 2.0) - 1.5, 0)
    return {"wheel": wheel(rng, []), "pupil": pupil, "speed": speed, "brake": brake}


def tested(eeg: atp.Recording, signals: dict[str, np.ndarray], echo: object = 0.0) -> Result:
    data = np.vstack([eeg.data + echo, *signals.values()])
    recording = atp.Recording(data, SFREQ, [*CHANNELS, *signals], eeg.events)
    return evaluate(recording, target="start", signals=list(signals))[0]


def gains() -> dict[str, str]:
    joined, costs, lost = [], [], 0
    for seed in SEEDS:
        rng, eeg = np.random.default_rng(seed), drive(seed, strength=0.17)
        both = tested(eeg, {"wheel": wheel(rng, eeg.events)})
        joined.append((both.eeg_auc, both.signals_auc, both.matched_auc, both.eeg_gain_p < 0.05))
        plain, more = tested(eeg, {}), tested(eeg, useless(rng))
        costs.append((plain.matched_auc - more.matched_auc, plain.accuracy - more.accuracy))
        lost += len(plain.decisions) - len(more.decisions)
    return {
        "wheel": "EEG {:.3f}, wheel {:.3f}, both {:.3f}; p < 0.05 in {:.0%}".format(
            *np.mean(joined, axis=0)
        ),
        "four useless signals": "cost {:.3f} of AUC and {:.3f} of accuracy, ".format(
            *np.mean(costs, axis=0)
        )
        + f"and {lost} decisions",
    }


def nulls() -> dict[str, str]:
    """Each drive's EEG is used with several schedules of glances, of which it knows nothing."""
    found: dict[str, list[Result]] = {"nothing": [], "echo": [], "late, bent echo": []}
    for seed in NULL_DRIVES:
        rng, eeg = np.random.default_rng(seed), drive(seed, precursor="none", artefact=False)
        for _ in range(NULL_DRAWS):
            ends = np.cumsum(5 + rng.exponential(9, 200))
            eeg.events = [atp.Event(end - 2, 2.0, "map") for end in ends[ends < SECONDS]]
            angle, spread = wheel(rng, eeg.events), rng.normal(0, 30, (len(CHANNELS), 1))
            bent = 2 * np.tanh(np.append(np.zeros(10), angle[:-10]))
            for results, echo in zip(found.values(), (0.0, angle, bent), strict=True):
                results.append(tested(eeg, {"wheel": angle}, spread * echo))
    return {
        name: f"p < 0.05 in {sum(r.eeg_gain_p < 0.05 for r in some)} of {len(some)}, mean p "
        f"{np.mean([r.eeg_gain_p for r in some]):.2f}; EEG alone "
        f"{np.mean([r.eeg_auc for r in some]):.2f}; {dict(Counter(r.finding for r in some))}"
        for name, some in found.items()
    }


def foot() -> dict[str, str]:
    if "ATP_DATA" not in os.environ:
        return {"skipped": "set ATP_DATA to the folder of public recordings"}
    folder, figures = Path(os.environ["ATP_DATA"], "events"), {}
    for table in ("foot_markers.csv", "foot_emg_onsets.csv"):
        recording = atp.read_recording(folder / "foot_raw.fif", folder / table, signals="EMG")
        result = evaluate(recording, target="start")[0]
        figures[table] = f"{result.events} events, both {result.matched_auc:.2f}. {result.verdict}"
    return figures


def measure() -> dict[str, str]:
    return gains() | nulls() | foot()
