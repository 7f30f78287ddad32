"""How often each look-alike is called a precursor, and each planted precursor is found.

Each seed draws its own channels, rate, background, artefact, lag, filter and interpolation.
All is simulated.
"""

import time
from collections import Counter
from functools import partial
from typing import Any

import mne
import numpy as np
from scipy import interpolate, signal

import atp
from atp.evaluation import Result, evaluate, simulate_drive
from atp.evaluation.variant_runner import VariantRunner
from atp.evaluation.variants import Variant

# The checks were designed on seeds under 1000.
SEEDS, DURATION = range(1000, 1020), 900.0
NAMES = ["Fz", "Cz", "Pz", "Oz", "F3", "F4", "C3", "C4", "P3", "P4", "T7", "T8"]
LOOK_ALIKES = ["state", "late", "late+jitter", "filter", "mended", "gaps", "twice"]
LOOK_ALIKES += ["state+late", "late+filter", "mended+filter"]
NOTHING = ["nothing", "artefact"]
PRECURSORS = [
    f"{kind}{more}" for kind in ("ramp", "rhythm") for more in ("", "+state", "+late", "+artefact")
]
WEAK = ["ramp+weak", "rhythm+weak", "ramp+paper", "rhythm+paper"]
# A precursor among faults that may hide it.
MIXED = ["ramp+filter", "rhythm+filter", "rhythm+twice", "rhythm+gaps"]
SHAPES = ["bump", "step", "saccade", "either way", "biphasic", "muscle"]
FILTERS = ["iir", "fir", "mean", "mne fir", "mne iir"]
_WITH_ARTEFACT = {"artefact", "late", "filter", "mended"}


class Simulation:
    """A recording with the `parts` named, such as "ramp+late". Keywords fix what is drawn."""

    def __init__(self, parts: str, seed: int, target: str = "start", **fixed: Any) -> None:
        self.rng = rng = np.random.default_rng([seed, *parts.encode()])
        self.parts, self.target = parts.split("+"), target
        self.form: dict[str, Any] = {
            "channels": int(rng.choice([1, 2, 4, 8, 12])),
            "sfreq": int(rng.choice([128, 128, 200])),
            "shape": str(rng.choice(SHAPES[:-1] if "filter" in parts else SHAPES)),
            "size": float(np.exp(rng.uniform(np.log(40), np.log(250)))),
            "lag": float(rng.uniform(0.08, 0.5)) * ("late" in self.parts),
            "filter": str(rng.choice(FILTERS)),
            "cutoff": float(rng.choice([0.1, 0.3, 0.5, 1, 2])),
            "band": str(rng.choice(["high", "band", "band", "low"])),
            "top": float(rng.choice([4, 8, 15, 30, 40])),
            "mending": str(rng.choice(["linear", "cubic", "pchip"])),
            "early": float(rng.uniform(0.05, 0.8)),
            "drive": bool(rng.random() < 0.3 and target == "start" and "state" not in parts),
            "duration": DURATION,
        } | fixed
        if self.form["drive"]:
            self._take_drive(seed)
        else:
            self._make_signal()

    def _take_drive(self, seed: int) -> None:
        """Channels of `simulate_drive`, whose artefact has several patterns and varies in shape."""
        kinds = [{"ramp": "ramp", "rhythm": "power"}.get(part) for part in self.parts]
        made = simulate_drive(
            self.form["duration"],
            sfreq=128,
            seed=int(self.rng.integers(2**30)) + seed,
            precursor=next(filter(None, kinds), "none"),
            strength=0.3 if "weak" in self.parts else 0.7,
            artefact=bool(_WITH_ARTEFACT & set(self.parts)),
        )
        rows = slice(None, None, int(self.rng.choice([1, 2, 3])))
        self.data, self.names, self.sfreq = made.data[rows].copy(), made.channels[rows], 128
        self.form |= {"channels": len(self.names), "sfreq": 128, "shape": "drive"}
        self.times = np.arange(made.n_samples) / 128
        episodes = np.array([(e.onset, e.onset + e.duration) for e in made.events])
        self.episodes = episodes[episodes[:, 1] < made.duration - 3]
        self.moments = self.episodes[:, 0]

    def _make_signal(self) -> None:
        rng, target, strength = self.rng, self.target, 0.5 if "weak" in self.parts else 1
        self.sfreq, count = self.form["sfreq"], self.form["channels"]
        self.names = NAMES[:count]
        self.times = np.arange(round(self.form["duration"] * self.sfreq)) / self.sfreq
        state = self._noise(1, 0.004, rng.choice([0.008, 0.015, 0.03]))[0] * ("state" in self.parts)
        self.episodes = self._episodes(state)
        self.moments = self.episodes[:, int(target == "end")]
        slow = signal.lfilter(
            [1], [1, -rng.choice([0.9, 0.98])], rng.normal(size=(count, len(state)))
        )
        mixing = np.eye(count) + rng.normal(0, 0.6 / count**0.5, (count, count))
        self.data = 8 * mixing @ slow / slow.std() + rng.normal(0, 3, slow.shape)
        alpha = 12 * self._noise(1, 8.5, 11.5)[0] * np.exp(0.5 * state)
        if "rhythm" in self.parts:
            alpha *= 1 + strength * rng.choice([-0.8, 1.5]) * np.minimum(3 * self._build_up(), 1)
        self.data += self._pattern() * alpha
        if "ramp" in self.parts:
            size = strength * rng.uniform(20, 45)
            self.data -= self._pattern() * size * self._build_up() ** rng.uniform(1, 2)
        if _WITH_ARTEFACT & set(self.parts):
            self._add_artefacts()

    def _noise(self, count: int, low: float, high: float) -> np.ndarray:
        frequencies = np.fft.rfftfreq(len(self.times), 1 / self.sfreq)
        spectrum = np.fft.rfft(self.rng.normal(size=(count, len(self.times))))
        noise = np.fft.irfft(
            spectrum * (frequencies >= low) * (frequencies <= high), len(self.times)
        )
        return noise / noise.std()

    def _pattern(self) -> np.ndarray:
        pattern = self.rng.normal(0.3, 1, (self.form["channels"], 1))
        return pattern / pattern.flat[np.abs(pattern).argmax()]

    def _episodes(self, state: np.ndarray) -> np.ndarray:
        """The state sets the hazard of the target, moment by moment."""
        hazard = np.cumsum(np.exp(1.1 * state)) / self.sfreq
        waits = {"start": ((5, 5), (1, 1)), "end": ((2, 2), (2, 3))}[self.target]
        edges = [0.0]
        while edges[-1] < self.times[-1] - 3:
            least, mean = waits[(len(edges) - 1) % 2]
            now = hazard[min(round((edges[-1] + least) * self.sfreq), len(hazard) - 1)]
            edges.append(hazard.searchsorted(now + self.rng.exponential(mean)) / self.sfreq)
        return np.reshape(edges[1 : 1 + (len(edges) - 2) // 2 * 2], (-1, 2))

    def _build_up(self) -> np.ndarray:
        lead, fade = self.rng.uniform(0.9, 1.5), self.rng.choice([0.01, 0.3])
        knots = self.moments[:, None] + [-lead, 0, fade]
        return np.interp(self.times, knots.ravel(), np.tile([0, 1, 0], len(knots)))

    def _add_artefacts(self) -> None:
        rng, shape, pattern = self.rng, self.form["shape"], self._pattern()
        length = rng.uniform(0.2, 0.6)
        for moment in self.moments:
            part = slice(*self.times.searchsorted((moment, moment + 2)))
            t = self.times[part] - moment
            bump = np.sin(np.pi * np.minimum(t / length, 1))
            wave = {
                "bump": bump**2,
                "step": np.exp(-t / length) * (1 - t / 2),
                "saccade": np.interp(t, [0, 0.05, 0.9, 0.95], [0, 1, 1, 0]),
                "either way": np.interp(t, [0, 0.04, 2], [0, rng.choice([-1, 1]), 0]),
                "biphasic": np.sin(2 * np.pi * np.minimum(t / length, 1)),
                "muscle": 0.4 * (t < length) * rng.normal(size=(len(pattern), len(t))),
            }[shape]
            self.data[:, part] += self.form["size"] * rng.lognormal(0, 0.2) * pattern * wave

    def _filtered(self, data: np.ndarray) -> np.ndarray:
        cutoff, kind, rate = self.form["cutoff"], self.form["filter"], self.sfreq
        if kind.startswith("mne"):
            low = None if self.form["band"] == "low" else cutoff
            high = None if self.form["band"] == "high" else self.form["top"]
            return mne.filter.filter_data(data, rate, low, high, method=kind[4:], verbose="error")
        if kind == "iir":
            sos = signal.butter(
                self.rng.choice([2, 4]), (cutoff, 40), "band", fs=rate, output="sos"
            )
            return signal.sosfiltfilt(sos, data)
        if kind == "fir":
            taps = signal.firwin(
                round(3.3 * rate / cutoff) | 1, (cutoff / 2, 35), pass_zero=False, fs=rate
            )
            return signal.fftconvolve(data, taps[None], "same")
        width = round(rate / cutoff) | 1
        return data - signal.fftconvolve(data, np.ones((1, width)) / width, "same")

    def _mend(self, data: np.ndarray) -> None:
        """Interpolate over each event, or over most, from a few samples on either side."""
        rng, kind = self.rng, self.form["mending"]
        share, after, jitter = rng.choice([1, 1, 0.7]), rng.uniform(0.5, 1.5), rng.choice([0, 0.3])
        self.form |= {"share": float(share), "jitter": float(jitter)}
        for moment in self.moments[rng.random(len(self.moments)) < share]:
            early = self.form["early"] * (1 + jitter * rng.uniform(-1, 1))
            a, b = self.times.searchsorted((moment - early, moment + after))
            known = np.array([a - 20, a - 10, a, b, b + 10, b + 20])
            curve = {
                "linear": partial(interpolate.make_interp_spline, k=1),
                "cubic": interpolate.CubicSpline,
                "pchip": interpolate.PchipInterpolator,
            }[kind]
            data[:, a:b] = curve(known, data[:, known].T)(np.arange(a, b)).T

    def recording(self) -> atp.Recording:
        rng, data, episodes, bad = self.rng, self.data, self.episodes.copy(), []
        if "mended" in self.parts:
            self._mend(data[: rng.choice([None, 1 + len(data) // 2])])
        if "filter" in self.parts:
            data = self._filtered(data)
        if "gaps" in self.parts:
            ahead = rng.uniform(2.8, 3.3) / (1 + (self.target == "end"))
            onsets = self.moments - ahead - rng.uniform(0, rng.choice([0, 1]), len(self.moments))
            bad = [atp.Event(each, 0.3, "BAD_span") for each in onsets if rng.random() < 0.85]
            # What was marked bad has a tail that was not.
            pattern = self._pattern() * rng.choice([0, 300])
            for span in bad:
                part = slice(*self.times.searchsorted((span.onset, span.onset + 12)))
                data[:, part] += pattern * np.exp((span.onset - self.times[part]) / 1.5)
        if "twice" in self.parts:
            # A stretch of the training part is put in again, somewhere in the test part.
            size = round(rng.uniform(0.1, 0.5) * len(self.times))
            kept, half = len(self.times) - size, len(self.times) // 2
            first, at = rng.integers(half - size + 1), rng.integers(half, kept + 1)
            pieces = [(0, at, 0), (first, first + size, at - first), (at, kept, size)]
            data = np.hstack([data[:, a:b] for a, b, _ in pieces])
            episodes = np.vstack(
                [
                    episodes[(episodes[:, 0] > a) & (episodes[:, 1] < b)] + moved
                    for a, b, moved in np.array(pieces) / self.sfreq
                ]
            )
        episodes += self.form["lag"]
        if "jitter" in self.parts:
            episodes += rng.uniform(-0.12, 0.12, (len(episodes), 1))
        events = [atp.Event(start, stop - start, "look") for start, stop in episodes]
        recording = atp.Recording(data, self.sfreq, self.names, events + bad)
        recording.simulated = True
        return recording


def run(parts: str, seed: int) -> tuple[Result, dict[str, Any]]:
    """Every fourth seed predicts the end. With no precursor, every fifth uses `paper`."""
    target = "end" if seed % 4 == 3 else "start"
    # The windows of `paper` are too long to fit between a gap and its event.
    is_paper = seed % 5 == 4 and parts in LOOK_ALIKES + NOTHING and parts != "gaps"
    preset = "paper" if is_paper or "paper" in parts else "default"
    made = Simulation(parts, seed, target)
    return evaluate(made.recording(), target=target, preset=preset)[0], made.form


def cost() -> float:
    """The processor time of the checks over that of the rest of an evaluation, with no fault."""
    drive, spent = simulate_drive(strength=0.3), {True: [], False: []}
    for checked in [True, False] * 4:
        variant, began = Variant({}, checked=checked), time.process_time()
        VariantRunner(drive, [variant], 0).split_and_test(variant, 0.5)
        spent[checked].append(time.process_time() - began)
    return min(spent[True]) / min(spent[False]) - 1


def measure() -> dict[str, str]:
    figures, errors = {}, []
    for parts in LOOK_ALIKES + NOTHING + PRECURSORS + WEAK + MIXED:
        runs = [run(parts, seed) for seed in SEEDS]
        passed = sum((result.matched_p or 1) < 0.05 or result.matched_p == 0 for result, _ in runs)
        findings = dict(Counter(result.finding for result, _ in runs).most_common())
        figures[parts] = f"{passed} of {len(SEEDS)} pass the matched test; {findings}"
        if "late" in parts:
            errors += [np.inf if r.mark_lag is None else r.mark_lag - f["lag"] for r, f in runs]
    right = np.count_nonzero(np.abs(errors) <= 0.05)
    return figures | {
        "mark_lag": f"right to 0.05 s in {right} of {len(errors)}",
        "cost": f"{cost():.0%}",
    }
