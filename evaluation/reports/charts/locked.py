"""The score and band power on the way to an event, beside other spans at the same ages."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from atp.core.recording import Recording
from atp.core.spans import EPSILON
from atp.evaluation.measures import Measures, Series, detail_of
from atp.evaluation.reports.charts.people import known_mean, mean_curve, person_means
from atp.evaluation.reports.page import BLUE, GREY, INK, ChartData
from atp.features.groups import canonical_name

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_SCORE = "Score"
_COLUMNS = ("measure", "lag", "events", "controls", "gap", "gap_low", "gap_high", "count")
_LAGS = 40
# More events, or more controls for each, would not change the picture.
_MAX_EVENTS = 200


def draw_locked(results: Sequence[Measures], figure: "FigureBase") -> ChartData:
    horizon = max(each.horizon for each in results)
    reach = min(max(3.0, 3 * horizon), *(each.min_span for each in results))
    lags = np.linspace(-reach, 0, _LAGS + 1)[1:]
    locked = [(each.person, locked_values(each, lags)) for each in results]
    names = list(dict.fromkeys(name for _, each in locked for name in each))
    rows: list[dict[str, Any]] = []
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        axes.axvspan(-horizon, -results[0].min_lead, color=GREY, alpha=0.15, lw=0, label="Horizon")
        pairs = [(person, each[name]) for person, each in locked if name in each]
        if len({person for person, _ in pairs}) > 1:
            both = person_means((person, known_mean(pair)) for person, pair in pairs)
        else:
            both = np.concatenate([pair for _, pair in pairs])
        events, controls = known_mean(both)
        gap = mean_curve(both[:, 0] - both[:, 1])
        low, high = controls + gap.low, controls + gap.high
        axes.fill_between(lags, low, high, color=BLUE, alpha=0.18, lw=0, label="95% interval")
        axes.plot(lags, events, color=BLUE, label="Events")
        axes.plot(lags, controls, "--", color=INK, label="Matched controls")
        rows += [
            dict(zip(_COLUMNS, (name, *values), strict=True))
            for values in zip(lags, events, controls, *gap, strict=True)
        ]
        unit = "SD from its mean" if name == _SCORE else "dB from its median"
        axes.set(title=name, xlabel="Time to the event (s)", ylabel=unit, xlim=(lags[0], 0))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return rows


def locked_values(result: Measures, lags: np.ndarray) -> dict[str, np.ndarray]:
    """For each measure, (events, 2, lags): before each event, and the mean of its controls.

    The controls are those of the matched test. Only moments with a decision are used.
    """
    detail = detail_of(result)
    trace, spans = detail.trace, detail.spans
    starts, stops = np.array([(span.start, span.stop) for span in spans]).T
    standard = (trace.scores - trace.scores.mean()) / (trace.scores.std() or 1.0)
    measures = {_SCORE: standard, **_at_decisions(detail.band_power, trace.times)}
    table = np.column_stack(list(measures.values()))
    stride = np.median(np.diff(trace.times)) if len(trace.times) > 1 else 0.0

    def before(ends: np.ndarray) -> np.ndarray:
        moments = ends[:, None] + lags
        latest = trace.times.searchsorted(moments - EPSILON) - 1
        fresh = (latest >= 0) & (moments - trace.times[latest] <= 1.5 * stride)
        return np.where(fresh[..., None], table[latest], np.nan)

    pairs = []
    for event in _thinned(detail.matched.times):
        age = event - starts[stops.searchsorted(event - EPSILON)]
        longer = (stops - starts > age + EPSILON) & (starts + age > result.test_start)
        own, controls = (
            before(np.array([event]))[0],
            known_mean(before(_thinned(starts[longer]) + age)),
        )
        pairs.append(np.where(np.isnan(own + controls), np.nan, (own, controls)))
    return dict(zip(measures, np.transpose(pairs, (3, 0, 1, 2)), strict=True))


def _at_decisions(series: Series | None, times: np.ndarray) -> dict[str, np.ndarray]:
    if series is None or not len(series.times):
        return {}
    latest = series.times.searchsorted(times + EPSILON) - 1
    return {n: np.where(latest >= 0, values[latest], np.nan) for n, values in series.values.items()}


def _thinned(values: np.ndarray) -> np.ndarray:
    return values[:: -(-len(values) // _MAX_EVENTS)]


_BANDS = {"Theta": (4, 8), "Alpha": (8, 13), "Beta": (13, 30)}
WINDOW_SECONDS = 0.5
_STEPS_A_WINDOW = 4
# Further from the median is an artefact or a dropout, and would swamp a mean.
_MAX_DECIBELS = 15.0


def band_power(recording: Recording, channels: Collection[str]) -> Series:
    """The channels' mean, in decibels from its median, over the window that ends at each time."""
    wanted = set(map(canonical_name, channels))
    picks = [at for at, name in enumerate(recording.channels) if canonical_name(name) in wanted]
    step = max(1, round(WINDOW_SECONDS * recording.sfreq / _STEPS_A_WINDOW))
    size = step * _STEPS_A_WINDOW
    frequencies = np.fft.rfftfreq(size, 1 / recording.sfreq)
    bands = {
        f"{name} power, {low}–{high} Hz": (frequencies >= low) & (frequencies < high)
        for name, (low, high) in _BANDS.items()
        if high <= recording.sfreq / 2 and picks
    }
    if not bands:
        return Series(np.empty(0), {})
    # Few frequencies are wanted, so one product takes off the mean, tapers and transforms.
    members = np.array(list(bands.values()), dtype=float).T
    wanted_bins = np.flatnonzero(members.any(axis=1))
    turns = np.outer(np.arange(size), wanted_bins) / size
    waves = (np.hanning(size)[:, None] * np.exp(-2j * np.pi * turns)).view(np.float64)
    waves, members = waves - waves.mean(axis=0), members[wanted_bins].repeat(2, axis=0)
    held, parts = np.empty((len(picks), 0)), [np.empty((0, len(bands)))]
    for chunk in recording.chunks():
        held = np.hstack((held, chunk[picks]))
        if held.shape[1] >= size:
            windows = sliding_window_view(held, size, axis=1)[:, ::step]
            parts.append(np.mean([_decibels(each, waves, members) for each in windows], axis=0))
            held = held[:, windows.shape[1] * step :]
    levels = np.concatenate(parts)
    known = np.isfinite(levels.sum(axis=1))
    if not known.any():
        return Series(np.empty(0), {})
    levels = np.clip(levels - np.median(levels[known], axis=0), -_MAX_DECIBELS, _MAX_DECIBELS)
    times = (size + step * np.arange(len(levels))) / recording.sfreq
    return Series(times, dict(zip(bands, levels.T, strict=True)))


def _decibels(windows: np.ndarray, waves: np.ndarray, members: np.ndarray) -> np.ndarray:
    """A window that is flat or holds a missing sample gives NaN."""
    with np.errstate(all="ignore"):
        power = ((windows - windows[:, :1]) @ waves) ** 2 @ members
        return 10 * np.log10(np.where((power > 1e-12) & (power < np.inf), power, np.nan))
