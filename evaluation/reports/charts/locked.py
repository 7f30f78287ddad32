"""The score and band power on the way to an event, beside other spans at the same ages."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from atp.core.spans import EPSILON
from atp.evaluation.measures import Measures, Series, detail_of
from atp.evaluation.reports.charts.pooling import band_of, known_mean, person_means
from atp.evaluation.reports.drawing import BLUE, GREY, INK, Rows

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_SCORE = "Score"
_COLUMNS = ("measure", "lag", "events", "controls", "gap", "gap_low", "gap_high", "count")
_LAGS = 40
# More events, or more controls for each, would not change the picture.
_MOST = 200


def draw_locked(results: Sequence[Measures], figure: "FigureBase") -> Rows:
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
        gap = band_of(both[:, 0] - both[:, 1])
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
    return values[:: -(-len(values) // _MOST)]
