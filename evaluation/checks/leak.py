"""Whether a zero-phase filter may have spread the event's artefact into the time before it.

That takes three things: an artefact after the event, a change before it with the same pattern over
the channels, and a filter, which shows in the spectrum.
"""

from typing import NamedTuple

import numpy as np

from atp.core.recording import Recording, pick_channels
from atp.core.signals import eeg_of
from atp.evaluation.checks.epochs import BASELINE_END, Epochs
from atp.evaluation.checks.trace import FEWEST_EPOCHS
from atp.evaluation.statistics.finding import Spread

_BLOCK_SECONDS, _ARTEFACT_SECONDS = 0.05, 0.6
# An artefact adds this much power, in units of the background's, and this share of the largest's.
_MIN_POWER, _MIN_SHARE, _MAX_PATTERNS = 1.5, 0.03, 6
_MIN_T = 2.5
# The lowest frequencies are judged over stretches of this length.
_SEGMENT_SECONDS = 200.0


class Filtering(NamedTuple):
    """What the spectrum lacks: the slowest drift, all under 2 Hz, all over 25 Hz, or its top."""

    high_pass: bool = False
    above_delta: bool = False
    below_beta: bool = False
    low_pass: bool = False


def find_spread(recording: Recording, epochs: Epochs, onset: float) -> Spread | None:
    """The artefact's patterns that show before its `onset` too, if the signal was filtered."""
    eeg = eeg_of(recording)
    rows = [row for row, name in enumerate(epochs.channels) if name in eeg]
    if len(epochs.data) < FEWEST_EPOCHS or not rows:
        return None
    size, names = epochs.samples(_BLOCK_SECONDS), [epochs.channels[row] for row in rows]
    # Blocks meet at the onset.
    first = int(epochs.times.searchsorted(onset)) % size
    starts = np.arange(first, len(epochs.times) - size + 1, size)
    blocks = np.add.reduceat(epochs.data[..., : starts[-1] + size], starts, axis=2)[:, rows] / size
    times = epochs.times[starts] + size / epochs.sfreq / 2 - onset
    is_baseline = times < min(BASELINE_END - onset, -0.9)
    blocks = blocks - blocks[..., is_baseline].mean(axis=2, keepdims=True, dtype=float)
    patterns, filters = _artefact_patterns(blocks, times, is_baseline)
    courses = np.einsum("kc,ect->ket", filters, blocks)
    signs = [_before_onset(course, times, is_baseline) for course in courses]
    if not any(each.opposite or each.alike or each.stronger for each in signs):
        return None
    filtering = low_passes(epochs)
    filtering = filtering._replace(**_high_passes(pick_channels(recording, names), filters[0]))
    lacks_drift = filtering.high_pass or bool(recording.prefiltered)
    is_narrow = filtering.above_delta or filtering.below_beta
    # A high-pass filter takes the artefact's mean away, so what it spreads has the other sign.
    spread = [
        at
        for at, each in enumerate(signs)
        if (each.opposite and lacks_drift)
        or (is_narrow and (each.opposite or each.alike or each.stronger))
    ]
    if not spread:
        return None
    # A larger pattern goes too, since the smaller are estimated less well.
    count, course = spread[-1] + 1, signs[spread[0]].course
    removal = np.eye(len(rows)) - patterns[:, :count] @ filters[:count]
    channel = names[int(np.abs(patterns[:, spread[0]]).argmax())]
    return Spread(channel, names, removal if count < len(rows) else None, times + onset, course)


def _artefact_patterns(
    blocks: np.ndarray, times: np.ndarray, is_baseline: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Patterns (channels, k) that are large after the onset, and filters (k, channels) for them."""

    def moment(values: np.ndarray) -> np.ndarray:
        return np.asarray(values.T @ values / len(values))

    def during(chosen: np.ndarray) -> np.ndarray:
        return blocks[..., chosen].transpose(0, 2, 1).reshape(-1, blocks.shape[1])

    # Blinks, and the last event's artefact, are no part of the background.
    usual = during(is_baseline)
    sizes = np.square(usual).sum(axis=1)
    noise = moment(usual[sizes <= np.quantile(sizes, 0.85)])
    powers, axes = np.linalg.eigh(noise)
    scales = np.sqrt(np.maximum(powers, 0) + 0.02 * powers.mean() + 1e-30)
    whiten = (axes / scales).T
    after = moment(during((times > 0) & (times < _ARTEFACT_SECONDS)))
    before = moment(during((times < 0) & (times > -_ARTEFACT_SECONDS)))
    # A precursor's own pattern is no larger after the event than before it.
    added, directions = np.linalg.eigh(whiten @ (after - 0.6 * before - 0.4 * noise) @ whiten.T)
    kept = np.flatnonzero(added > max(_MIN_POWER, _MIN_SHARE * added[-1]))
    directions = directions[:, kept[::-1][:_MAX_PATTERNS]]
    return (axes * scales) @ directions, directions.T @ whiten


class _Before(NamedTuple):
    """Before its onset, a pattern deflects `opposite` to the artefact or `alike`, or is `stronger`.

    `course` is its mean over events, each turned the way of its artefact.
    """

    opposite: bool
    alike: bool
    stronger: bool
    course: np.ndarray


def _before_onset(courses: np.ndarray, times: np.ndarray, is_baseline: np.ndarray) -> _Before:
    def mean(start: float, stop: float, values: np.ndarray) -> np.ndarray:
        return np.asarray(values[:, (times > start) & (times < stop)].mean(axis=1))

    def t_value(values: np.ndarray) -> float:
        values = np.clip(values, *np.quantile(values, (0.05, 0.95)))
        return float(values.mean() / (values.std(ddof=1) + 1e-30) * len(values) ** 0.5)

    after = courses[:, (times > 0) & (times < _ARTEFACT_SECONDS)]
    shape = np.linalg.svd(after, full_matrices=False)[2][0]
    shape = shape / shape[np.abs(shape).argmax()]
    turned = courses * np.sign(after @ shape)[:, None]
    changes = [t_value(mean(-w, 0, turned)) for w in (0.1, 0.3, 0.6)]
    changes += [t_value(mean(-w, 0, turned) - mean(-3 * w, -w, turned)) for w in (0.1, 0.25)]
    falls, rises = min(changes) < -_MIN_T, max(changes) > _MIN_T
    power = np.diff(courses, prepend=courses[:, :1]) ** 2 + 1e-30
    growth = np.log(mean(-0.3, 0, power) / power[:, is_baseline].mean(axis=1))
    has_two_phases = shape.min() < -0.6
    opposite = falls or (rises and has_two_phases)
    return _Before(opposite, rises, t_value(growth) > _MIN_T, turned.mean(axis=0))


def _level(frequencies: np.ndarray, power: np.ndarray, low: float, high: float) -> float:
    inside = (frequencies >= low) & (frequencies <= high)
    return float(np.median(power[inside])) if inside.any() else np.nan


def low_passes(epochs: Epochs) -> Filtering:
    """From the EEG's spectrum in the baselines."""
    is_eeg = np.array(epochs.types) == "eeg"
    usual = epochs.data[:20, is_eeg, epochs.between(-np.inf, BASELINE_END)]
    if not usual.size:
        return Filtering()
    usual = (usual - usual.mean(axis=2, keepdims=True)) * np.blackman(usual.shape[2])
    power = np.median(np.abs(np.fft.rfft(usual)) ** 2, axis=(0, 1))
    frequencies = np.fft.rfftfreq(usual.shape[2], 1 / epochs.sfreq)
    slow, top = (_level(frequencies, power, 3, 12), min(0.48 * epochs.sfreq, 80))
    return Filtering(
        below_beta=_level(frequencies, power, 25, 35) < 3e-3 * slow,
        low_pass=_level(frequencies, power, 0.85 * top, top) < 2e-3 * slow,
    )


def is_high_passed(recording: Recording, channel: str) -> bool:
    lacks = _high_passes(pick_channels(recording, [channel]), np.ones(1))
    return bool(recording.prefiltered) or lacks["high_pass"]


def _high_passes(recording: Recording, weights: np.ndarray) -> dict[str, bool]:
    """From the spectrum of one mixture of channels. Unfiltered EEG is largest at its lowest."""
    size, means = max(1, round(_BLOCK_SECONDS * recording.sfreq)), []
    recording.bad_spans = []
    for chunk in recording.chunks(size * max(1, 1_000_000 // (size * len(weights)))):
        with np.errstate(all="ignore"):
            mixed = (weights @ chunk)[: chunk.shape[1] // size * size]
            means.append(mixed.reshape(-1, size).mean(axis=1))
    signal, rate = np.concatenate(means), recording.sfreq / size
    known = np.flatnonzero(np.abs(signal) < 1e30)
    length = min(round(_SEGMENT_SECONDS * rate), len(signal) // 2)
    signal = np.interp(np.arange(len(signal)), known, signal[known])
    segments = np.lib.stride_tricks.sliding_window_view(signal, length)[:: length // 2]
    taper = np.hanning(length)
    segments = (segments - (segments @ taper)[:, None] / taper.sum()) * taper
    power = np.median(np.abs(np.fft.rfft(segments)) ** 2, axis=0)
    frequencies = np.fft.rfftfreq(length, 1 / rate)
    lowest = float(np.median(power[1:4]))
    levels = [_level(frequencies, power, low, 2 * low) for low in 4.0 / 2 ** np.arange(8)]
    largest = np.nanmax(levels)
    # Regular artefacts make a hump of their own, but leave the lowest above the background.
    lacks_drift = lowest < 0.004 * largest or lowest < min(0.15 * largest, 0.7 * levels[1])
    return {
        "high_pass": bool(lacks_drift),
        "above_delta": bool(levels[2] < 0.1 * largest < levels[0]),
    }
