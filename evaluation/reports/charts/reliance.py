"""What the model relies on: its features' shares, and its activation patterns on the scalp."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from atp.evaluation.measures import Measures, detail_of
from atp.evaluation.reports.charts.pooling import known_mean, person_means
from atp.evaluation.reports.charts.scalp import draw_map
from atp.evaluation.reports.drawing import BLUE, Rows, short
from atp.features.groups import GROUPS

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_BARS, _MAPS = 12, 6


def draw_reliance(result: Measures, figure: "FigureBase") -> Rows:
    """Features are named `place.kind`, so their shares add up by either."""
    totals: dict[str, dict[str, float]] = {"By place": {}, "By kind": {}}
    for name, share in result.features.items():
        place, kind = _parted(name, detail_of(result).channels)
        for total, key in zip(totals.values(), (place, kind or place), strict=True):
            total[key] = total.get(key, 0.0) + share
    panels = {"Largest features": result.features, **totals}
    for axes, (title, shares) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        names = sorted(shares, key=shares.__getitem__, reverse=True)[:_BARS]
        axes.barh(range(len(names)), [100 * shares[name] for name in names], color=BLUE)
        axes.set_yticks(range(len(names)), [short(name, 36) for name in names])
        axes.set(title=title, xlabel="Share of the model (%)", ylim=(_BARS - 0.4, -0.6))
    return [
        {"panel": title.lower(), "name": name, "share": share}
        for title, shares in panels.items()
        for name, share in shares.items()
    ]


def draw_patterns(results: Sequence[Measures], figure: "FigureBase") -> Rows:
    """Of the kinds of feature that have places on the scalp, the strongest, on one scale."""
    kinds = mean_patterns(results)
    strength = {kind: np.mean(np.square(list(each.values()))) for kind, each in kinds.items()}
    sites = {*GROUPS, *(name for each in results for name in detail_of(each).channels)}
    local = [kind for kind, places in kinds.items() if places.keys() <= sites]
    shown = sorted(local or kinds, key=strength.__getitem__, reverse=True)[:_MAPS]
    limit = max(abs(value) for kind in shown for value in kinds[kind].values()) or 1.0
    panels = figure.subplots(1, max(len(shown), 4), squeeze=False)[0]
    for axes in panels:
        axes.set_axis_off()
    for axes, kind in zip(panels, shown, strict=False):
        colours = draw_map(axes, kinds[kind], limit)
        axes.set_title(short(kind, 48).replace(".", "\n", 1), loc="center", size=9)
    figure.colorbar(colours, ax=panels, shrink=0.7, pad=0.02, label="Activation")
    return [
        {"kind": kind, "place": place, "activation": value, "drawn": kind in shown}
        for kind, places in kinds.items()
        for place, value in places.items()
    ]


def mean_patterns(results: Sequence[Measures]) -> dict[str, dict[str, float]]:
    """By kind and then place. Each recording's largest is scaled to 1, so that none dominates."""
    each = [
        {_parted(name, d.channels): value for name, value in d.patterns.items()}
        for d in map(detail_of, results)
    ]
    keys = list(dict.fromkeys(key for patterns in each for key in patterns))
    rows = np.array([[patterns.get(key, np.nan) for key in keys] for patterns in each])
    largest = np.nanmax(np.abs(rows), axis=1, keepdims=True)
    rows /= np.where(largest > 0, largest, 1.0)
    if results[0].settings["preset"] == "paper":
        rows = np.nan_to_num(rows)  # A feature that was not selected is not relied on.
    means = known_mean(person_means(zip((r.person for r in results), rows, strict=True)))
    kinds: dict[str, dict[str, float]] = {}
    for (place, kind), value in zip(keys, means, strict=True):
        kinds.setdefault(kind or place, {})[place] = float(value)
    return kinds


def _parted(name: str, channels: Sequence[str]) -> tuple[str, str]:
    """A channel's own name may hold dots, as `Cz..` does."""
    dots = [at for at, letter in enumerate(name) if letter == "."]
    at = next((at for at in reversed(dots) if name[:at] in channels), min(dots, default=len(name)))
    return name[:at], name[at + 1 :]
