"""A seeded session of eye video, head motion and EEG, with microsleeps and things that are not."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from atp.core.errors import InputError
from atp.core.recording import Event, Recording
from atp.evaluation.simulation.background import band, shaped_noise, wander
from atp.evaluation.simulation.drive import simulate_drive
from atp.evaluation.simulation.export import write_simulated
from atp.io.output import output_folder, write_csv
from atp.io.sensors.video import VideoWriter, cv2

FPS, HEAD_SFREQ, EEG_SFREQ = 30.0, 50.0, 250.0
FILES = ("eye.mp4", "head.csv", "eeg.fif")
# The signals that each kind of event shows in.
_KINDS = {
    "microsleep": ("eye", "head", "eeg"),
    "long blink": ("eye",),
    "nod": ("head",),
    "alpha burst": ("eeg",),
    "eyes rested": ("eye", "eeg"),
}
_SETTLING, _SLOT = 8.0, 10.0
_CHANNELS = {"Fz": 0.5, "Cz": 0.7, "Pz": 0.9, "O1": 1.0, "O2": 1.0}
_GRAVITY = 9.81


@dataclass(frozen=True)
class SimulatedMicrosleeps:
    """`opening` is the eyelid's in each frame. `acceleration` is (3, samples) in m/s²."""

    eeg: Recording
    acceleration: np.ndarray
    opening: np.ndarray
    seed: int

    def frames(self) -> Iterator[np.ndarray]:
        rng = np.random.default_rng([self.seed, 1])
        gaze = np.array([wander(rng, len(self.opening), FPS, 1.0) for _ in "xy"]).clip(-2, 2)
        for opening, (x, y) in zip(self.opening, gaze.T, strict=True):
            yield draw_eye(rng, opening, (0.08 * x, 0.02 * y))

    def write(self, folder: Path) -> list[Path]:
        video, head, eeg = paths = [output_folder(folder) / name for name in FILES]
        if taken := [path for path in paths if path.exists()]:
            raise InputError(f"{taken[0]} exists, and may be a recording. Give an empty folder.")
        writer = VideoWriter(video, FPS)
        for frame in self.frames():
            writer.write(frame)
        writer.close()
        times = np.arange(self.acceleration.shape[1]) / HEAD_SFREQ
        rows = np.column_stack([times, *self.acceleration]).tolist()
        write_csv(head, ("time", "acc_x", "acc_y", "acc_z"), rows)
        write_simulated(self.eeg, eeg, {"microsleeps": True, "seed": self.seed})
        return paths


def simulate_microsleeps(seed: int = 0, microsleeps: int = 3) -> SimulatedMicrosleeps:
    """The microsleeps and one of each other kind of event, shuffled, with ordinary blinks between.

    They are the EEG's events. Each lasts 1.5 to 5 s, a head falls by 18 to 40 degrees, and the
    EEG's power rises by 5 to 10 dB.
    """
    kinds = ["microsleep"] * microsleeps + list(_KINDS)[1:]
    duration = _SETTLING + _SLOT * len(kinds)
    drive = simulate_drive(duration, sfreq=EEG_SFREQ, seed=seed, precursor="none", artefact=False)
    data = drive.data[[drive.channels.index(name) for name in _CHANNELS]]
    rng = np.random.default_rng([seed, 0])
    frames, readings, samples = (
        np.arange(0, duration, 1 / r) for r in (FPS, HEAD_SFREQ, EEG_SFREQ)
    )
    shut, pitch = np.zeros(len(frames)), 1.5 * wander(rng, len(readings), HEAD_SFREQ, 3.0)
    for onset in np.cumsum(rng.uniform(2, 6, round(duration / 2))):
        shut = np.maximum(shut, _pulse(frames, onset, rng.uniform(0.1, 0.3), 0.06, 0.1))
    events, usual = [], _band_rms(data)
    for slot, kind in enumerate(rng.permutation(kinds).tolist()):
        onset, length = _SETTLING + _SLOT * slot + rng.uniform(0, 1.5), rng.uniform(1.5, 5)
        events.append(Event(onset, length, kind))
        if "eye" in _KINDS[kind]:
            shut = np.maximum(shut, _pulse(frames, onset, length, rng.uniform(0.2, 0.6), 0.1))
        if "head" in _KINDS[kind]:
            falling = rng.uniform(0.5, min(length, 2.5))
            pitch -= rng.uniform(18, 40) * _pulse(readings, onset, length, falling, 0.25)
        if "eeg" in _KINDS[kind]:
            hertz = 6.0 if kind == "microsleep" else 10.0
            rhythm = shaped_noise(rng, 1, len(samples), EEG_SFREQ, band(hertz, 1.0))
            rhythm *= _pulse(samples, onset, length, 0.3, 0.3)
            burst = np.array(list(_CHANNELS.values()))[:, None] * rhythm
            during = burst[:, (samples >= onset) & (samples < onset + length)]
            data += burst * usual / during.std() * np.sqrt(10 ** rng.uniform(0.5, 1.0) - 1)
    eeg = Recording(data, EEG_SFREQ, list(_CHANNELS), events, name="simulated")
    eeg.simulated = True
    nose, ear = np.radians([pitch, 2 * wander(rng, len(readings), HEAD_SFREQ, 3.0)])
    up = np.array([np.sin(nose), np.cos(nose) * np.sin(ear), np.cos(nose) * np.cos(ear)])
    shaken = _GRAVITY * (up + 0.03 * rng.standard_normal(up.shape))
    return SimulatedMicrosleeps(eeg, shaken, 1 - shut, seed)


def _pulse(times: np.ndarray, onset: float, length: float, rise: float, fall: float) -> np.ndarray:
    corners = [onset, onset + rise, onset + length, onset + length + fall]
    return np.interp(times, corners, [0, 1, 1, 0])


def _band_rms(data: np.ndarray) -> float:
    """Over all channels, from 4 to 40 Hz."""
    spectrum = np.fft.rfft(data - data.mean(axis=1, keepdims=True))
    hertz = np.fft.rfftfreq(data.shape[1], 1 / EEG_SFREQ)
    return float(np.fft.irfft(spectrum * ((hertz >= 4) & (hertz <= 40))).std())


_SKIN, _WHITE, _IRIS, _PUPIL, _LASHES = 175, 205, 105, 30, 70
# Shapes are placed to a sixteenth of a pixel.
_BITS = 4


def draw_eye(
    rng: np.random.Generator,
    opening: float,
    gaze: tuple[float, float] = (0.0, 0.0),
    size: tuple[int, int] = (160, 120),
) -> np.ndarray:
    """A colour frame. `opening` runs from 0, shut, to 1, and the lid meets the pupil near 0.7.

    The pupil's radius is a tenth of the frame's height. It is `gaze` heights from the centre.
    """
    width, height = size
    x, y = width / 2 + gaze[0] * height, height / 2 + gaze[1] * height
    eye = np.full((height, width), _WHITE, np.uint8)
    for dx, dy, radius, grey in (
        (0, 0, 0.25, _IRIS),
        (0, 0, 0.1, _PUPIL),
        (0.04, 0.03, 0.015, 255),
    ):
        centre = _fixed(np.array([x + dx * height, y + dy * height])).tolist()
        cv2.circle(eye, centre, round(radius * height * 2**_BITS), grey, -1, cv2.LINE_AA, _BITS)
    across = np.linspace(-1, 1, 41)
    columns, arch = width / 2 + 0.58 * height * across, height * (1 - across**2)
    upper = np.column_stack([columns, height / 2 + arch * (0.24 - 0.5 * opening)])
    lower = np.column_stack([columns, height / 2 + arch * 0.24])
    gap = np.zeros_like(eye)
    cv2.fillPoly(gap, [_fixed(np.vstack([upper, lower[::-1]]))], 1, shift=_BITS)
    frame = np.where(gap, eye, np.uint8(_SKIN))
    cv2.polylines(frame, [_fixed(upper)], False, _LASHES, max(1, height // 60), cv2.LINE_AA, _BITS)
    # The light falls off to one side, as the face curves away from it.
    lit = cv2.GaussianBlur(frame, (3, 3), 0) * np.linspace(0.7, 1.1, width, dtype=np.float32)
    lit += 3 * rng.standard_normal(lit.shape, np.float32)
    return np.asarray(cv2.cvtColor(lit.clip(0, 255).astype(np.uint8), cv2.COLOR_GRAY2BGR))


def _fixed(points: np.ndarray) -> np.ndarray:
    return np.round(points * 2**_BITS).astype(np.int32)
