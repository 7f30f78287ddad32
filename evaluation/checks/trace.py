"""The event's own trace in the signal, which times the marks.

A trace is abrupt: a deflection, a burst of muscle, or signal that was made smooth. A precursor
builds up, or is confined to a rhythm.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from atp.evaluation.checks.epochs import BASELINE_END, Epochs
from atp.evaluation.statistics.finding import EventTrace

FEWEST_EPOCHS = 8
_MAX_EPOCHS, _TRIED_CHANNELS = 60, 4
# In seconds from the mark, a trace peaks by `_LATEST`. Before `_FAR`, one in the EEG must be large.
_LATEST, _FAR, _LARGE = 0.7, -0.6, 10.0
# A mean over 0.1 s holds no mains hum, and little alpha or beta.
_STEP_SECONDS, _ENVELOPE_SECONDS = 0.1, 0.05
# The longest that an abrupt trace takes to go from 25% to 60% of its height, and to get there.
_ABRUPT_SECONDS, _FLANK_SECONDS = 0.09, 0.3
_MUSCLE_HZ, _LASTING_SECONDS = 32.0, 0.18
# A peak must stand this many median deviations above the noise of its curve.
_MIN_DEVIATIONS = 8.0
_MIN_SHARE, _MAX_JITTER = 0.35, 0.45


class _Kind(NamedTuple):
    """In usual sizes: the `floor` height over events, and one that is `clear` in a single event."""

    name: str
    floor: float
    clear: float


_DEFLECTION = _Kind("deflection", 2.0, 6.0)
_BURST = _Kind("burst", 0.45, 3.0)
_SMOOTH = _Kind("smooth", 0.55, 0.75)


def find_trace(epochs: Epochs) -> EventTrace | None:
    """The earliest clear trace in any channel."""
    if len(epochs.data) < FEWEST_EPOCHS or not epochs.channels:
        return None
    some = np.unique(np.linspace(0, len(epochs.data) - 1, _MAX_EPOCHS).astype(int))
    epochs = epochs._replace(data=epochs.data[some])
    found = [
        trace
        for kind, activity in _activities(epochs)
        for row in _likeliest(epochs, kind, activity)
        if (trace := _timed(epochs, kind, activity[:, row], row))
    ]
    if not found:
        return None
    # Noise makes one of many alike the earliest, so the clearest of those near it is taken.
    latest = max(each.lag for each in found) - 0.06
    # Where signal was interpolated, its edge is a deflection too. Moving marks is no remedy.
    smooth = [each for each in found if each.kind == _SMOOTH.name and each.lag >= latest - 0.1]
    earliest = smooth or [each for each in found if each.lag >= latest]
    return max(earliest, key=lambda each: each.clarity)


def _activities(epochs: Epochs) -> Iterator[tuple[_Kind, np.ndarray]]:
    """For each kind, (events, channels, times): 0 as usual, and known from that time on."""
    data, width = epochs.data, epochs.samples(_STEP_SECONDS)
    means, steps = _trailing_mean(data, width), np.zeros_like(data)
    steps[..., width:] = means[..., width:] - means[..., :-width]
    yield _DEFLECTION, _in_usual_sizes(epochs, steps)
    width, bends = epochs.samples(_ENVELOPE_SECONDS), _bends(data)
    sizes = _in_usual_sizes(epochs, _trailing_mean(np.abs(bends), width))
    # A muscle has begun once it is clearly above rest, however much more it grows.
    yield _BURST, np.minimum(sizes - 1, 2 * _BURST.clear)
    # No rhythm's fall lowers the fourth difference, and no rhythm's rise the second.
    finest = _in_usual_sizes(epochs, _trailing_mean(np.abs(_bends(bends)), width))
    # The ceiling keeps the peak at the start, however much smoother a spline grows.
    yield _SMOOTH, np.minimum(1 - np.maximum(sizes, finest), _SMOOTH.clear + 0.02)


def _bends(data: np.ndarray) -> np.ndarray:
    bends = np.zeros_like(data)
    bends[..., 2:] = np.diff(data, 2)
    return bends


def _trailing_mean(data: np.ndarray, width: int) -> np.ndarray:
    sums = np.cumsum(data, axis=-1)
    sums[..., width:] -= sums[..., :-width].copy()
    return np.asarray(sums / np.float32(width))


def _baseline(epochs: Epochs) -> slice:
    return epochs.between(epochs.times[0] + 2.5 * _STEP_SECONDS, BASELINE_END)


def _in_usual_sizes(epochs: Epochs, values: np.ndarray) -> np.ndarray:
    """A flat channel has no usual size, and is given that size throughout."""
    sample = values[..., _baseline(epochs)][..., :: epochs.samples(0.1)]
    usual = np.median(np.abs(sample), axis=(0, 2))
    is_flat = usual <= 1e-6 * np.abs(epochs.data[..., -1]).max(axis=0)
    values /= np.where(is_flat, 1, usual)[:, None]
    values[:, is_flat] = 1
    return values


def _likeliest(epochs: Epochs, kind: _Kind, activity: np.ndarray) -> list[int]:
    """The EOG and EMG, and the few EEG channels that stand out most, at all or before the mark."""
    part, is_eeg = epochs.between(-epochs.reach, _LATEST), np.array(epochs.types) == "eeg"
    some = activity[..., part][..., :: epochs.samples(0.02)]
    means = np.minimum(np.abs(some) if kind is _DEFLECTION else some, 30).mean(axis=0)
    early = means[:, : round(means.shape[1] * epochs.reach / (epochs.reach + _LATEST))]
    rows = set() if kind is _SMOOTH else set(np.flatnonzero(~is_eeg).tolist())
    for heights in (means.max(axis=1), early.max(axis=1)):
        order = [row for row in np.argsort(-heights).tolist() if is_eeg[row]]
        rows |= {row for row in order[:_TRIED_CHANNELS] if heights[row] > kind.floor / 2}
    return sorted(rows)


def _timed(epochs: Epochs, kind: _Kind, activity: np.ndarray, row: int) -> EventTrace | None:
    """The trace in one channel's (events, times), if it has one."""
    size = np.abs(activity) if kind is _DEFLECTION else activity
    is_eeg, floor = epochs.types[row] == "eeg", kind.floor * max(1, (40 / len(size)) ** 0.5)
    floor, share = min(floor, 0.75 * kind.clear), 0.0
    events, delays = np.arange(len(size)), np.zeros(len(size), dtype=int)
    if aligned := _aligned(epochs, kind, size):
        # Lining events up on their peaks makes a peak of noise too, so more is asked.
        (events, delays, share), floor = aligned, 0.75 * kind.clear
        curve = np.median(_moved(size[events], delays), axis=0)
    elif kind is _DEFLECTION:
        # Looks to the left and to the right cancel in the first.
        curve = np.maximum(np.abs(np.median(activity, axis=0)), np.median(size, axis=0) - 1)
    else:
        curve = np.median(size, axis=0)
    usual = curve[_baseline(epochs)]
    floor = max(floor, _MIN_DEVIATIONS * np.median(np.abs(usual - np.median(usual))))
    for peak, height, onset, rise in _flanks(epochs, curve, floor):
        if kind is _DEFLECTION:
            # The steps of a ramp stay high, and those of a movement are soon over.
            later = curve[peak : peak + epochs.samples(0.25)]
            is_trace = later.min() < curve[peak] - height / 2 and rise <= _ABRUPT_SECONDS
            is_trace &= not is_eeg or onset > _FAR or height > _LARGE
        else:
            is_trace = not is_eeg or rise <= _ABRUPT_SECONDS
            is_trace &= not is_eeg or onset > _FAR or curve[peak] >= kind.clear
            if kind is _SMOOTH:
                is_trace &= _is_interpolated(epochs, size, _moved(size[events], delays), onset)
            elif is_eeg:
                is_trace &= _is_muscle(epochs, row, epochs.times[peak])
        if is_trace and kind is _DEFLECTION:
            waves, steps = (
                _moved(each[events], delays) for each in (epochs.data[:, row], activity)
            )
            signs = np.sign(steps[:, peak])
            # Turning each event its own way would add noise where all go the same way.
            signs = (
                signs
                if aligned or np.median(size[:, peak]) > 2 * abs(np.median(steps[:, peak]))
                else 1
            )
            onset = _fitted_onset(
                epochs, (waves.T * signs).T, onset - 0.09, onset + 2.3 * rise + 0.01
            )
        if is_trace:
            return EventTrace(
                channel=epochs.channels[row],
                kind=kind.name,
                lag=-float(onset + np.median(delays) / epochs.sfreq),
                longest_lag=-float(
                    onset + np.quantile(delays, share, method="higher") / epochs.sfreq
                ),
                clarity=float(height / kind.clear),
                times=epochs.times,
                quartiles=np.quantile(size, (0.25, 0.5, 0.75), axis=0),
            )
    return None


def _aligned(
    epochs: Epochs, kind: _Kind, size: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float] | None:
    """The events whose own traces are clear, if enough are, and each one's delay in samples.

    Last is the share of them whose delays may be early by chance, as when a blink came first.
    """
    part, quiet = epochs.between(-epochs.reach, _LATEST), epochs.samples(_FLANK_SECONDS)
    is_on = size > max(kind.clear, 0.3 * np.median(size[:, part].max(axis=1)))
    if kind is not _DEFLECTION:
        # A heartbeat in the EMG, or a moment's calm in the EEG, does not last.
        ahead = _trailing_mean(is_on[:, ::-1].astype(np.float32), epochs.samples(_LASTING_SECONDS))
        is_on &= ahead[:, ::-1] > 0.75
    begins = is_on & (_trailing_mean(is_on.astype(np.float32), quiet) * quiet < 1.5)
    counts = _trailing_mean(begins.sum(axis=0, dtype=np.float32), quiet)
    centre = part.start + int(counts[part].argmax()) - quiet // 2
    distances = np.where(begins, np.abs(np.arange(size.shape[1]) - centre), np.inf)
    has_trace = distances.min(axis=1) <= epochs.samples(_MAX_JITTER)
    by_chance = begins[:, _baseline(epochs)].any(axis=1).mean()
    if has_trace.mean() < by_chance + _MIN_SHARE or has_trace.sum() < 5:
        return None
    places = distances.argmin(axis=1)[has_trace]
    return np.flatnonzero(has_trace), places - int(np.median(places)), 0.07 + by_chance / 2


def _moved(values: np.ndarray, delays: np.ndarray) -> np.ndarray:
    at = np.clip(np.arange(values.shape[1]) + delays[:, None], 0, values.shape[1] - 1)
    return np.take_along_axis(values, at, axis=1)


def _fitted_onset(epochs: Epochs, waves: np.ndarray, earliest: float, stop: float) -> float:
    """Where a step, a ramp or a parabola leaves the waves' trend, by least squares up to `stop`."""
    part = epochs.between(earliest - 0.25, stop)
    times, waves = epochs.times[part], waves[:, part]
    # Events with a blink there are left out.
    ranges = np.ptp(waves, axis=1)
    wave = waves[ranges <= np.quantile(ranges, 0.75)].mean(axis=0)
    onsets = times[(times >= earliest) & (times < times[-1])] + 0.5 / epochs.sfreq
    since = np.maximum(times - onsets[:, None], 0)
    shapes = np.concatenate([since > 0, since, since**2])
    trend = np.linalg.qr(np.vander(times, 2))[0]
    shapes -= shapes @ trend @ trend.T
    explained = (shapes @ wave) ** 2 / (np.square(shapes).sum(axis=1) + 1e-30)
    # Of fits that are about as good, the latest: noise and a precursor's curve both pull it early.
    best = explained.reshape(-1, len(onsets)).max(axis=0)
    return float(onsets[np.flatnonzero(best >= 0.994 * best.max())[-1]])


def _flanks(
    epochs: Epochs, curve: np.ndarray, floor: float
) -> Iterator[tuple[int, float, float, float]]:
    """Each tall peak in order: its place, its height, its onset, and its rise from 25% to 60%."""
    part, near = epochs.between(-epochs.reach, _LATEST), epochs.samples(0.04)
    flank, peaks = epochs.samples(_FLANK_SECONDS), []
    for at in part.start + np.flatnonzero(curve[part] >= floor):
        if curve[at] >= curve[at - near : at + near].max():
            height = curve[at] - max(0.0, curve[at - flank : at].min())
            peaks += [(int(at), float(height))] * bool(height >= max(floor, 0.6 * curve[at]))
    tallest = max((height for _, height in peaks), default=0.0)
    for at, height in peaks:
        if height >= 0.35 * tallest or height > 3 * _LARGE:
            shares = 1 - (curve[at] - curve[at - flank : at + 1]) / height
            # From the peak backwards, so that only this flank is met.
            falling = np.minimum.accumulate(shares[::-1])
            low, high = np.interp((0.25, 0.6), falling[::-1], epochs.times[at - flank : at + 1])
            # A step begins 0.7 such rises before the lower point, and a smooth bump 2.
            yield at, height, low - 1.3 * (high - low), high - low


def _is_interpolated(
    epochs: Epochs, smoothness: np.ndarray, lined_up: np.ndarray, onset: float
) -> bool:
    """Whether most events stay smooth from `onset`, in a channel that is seldom so otherwise."""
    during = lined_up[:, epochs.between(onset + 0.08, onset + _LASTING_SECONDS)] > _SMOOTH.floor
    before = smoothness[:, epochs.between(onset - 0.6, onset - 0.3)] > _SMOOTH.floor
    return bool(during.mean() > 0.8 and before.mean() < 0.1)


def _is_muscle(epochs: Epochs, row: int, time: float) -> bool:
    """Whether the power that is added at `time` lies above the EEG's rhythms."""
    burst, usual = epochs.between(time - 0.1, time + 0.05), _baseline(epochs)
    added = []
    for order in (1, 2):
        power = np.diff(epochs.data[:, row], order) ** 2
        added.append(np.mean(power[:, burst]) - np.median(power[:, usual].mean(axis=1)))
    # Each difference multiplies the power of a wave by this.
    gain = 4 * np.sin(np.pi * min(_MUSCLE_HZ / epochs.sfreq, 0.3)) ** 2
    return bool(added[1] > gain * added[0])
