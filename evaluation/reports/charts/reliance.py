"""What the model relies on: its features' shares, and its activation patterns on the scalp."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from atp.evaluation.measures import Measures, detail_of
from atp.evaluation.reports.charts.people import known_mean, person_means
from atp.evaluation.reports.page import BLUE, INK, ChartData, short
from atp.features.groups import GROUPS, canonical_name

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_BARS, _MAPS = 12, 6


def draw_reliance(result: Measures, figure: "FigureBase") -> ChartData:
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


def draw_patterns(results: Sequence[Measures], figure: "FigureBase") -> ChartData:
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


if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

_COLOURS = "RdBu_r"
_GROUP_SITES = dict(zip(GROUPS, ("FPZ", "FZ", "T7", "T8", "CZ", "PZ", "OZ"), strict=True))
# Between fewer electrodes, a smooth map would show mostly what was never measured.
_FEWEST_FOR_A_MAP = 12
_MAX_NAMED = 16


def draw_map(axes: "Axes", values: Mapping[str, float], limit: float) -> "ScalarMappable":
    """A smooth map, or a disc for each place, or bars if the names are not 10-05 sites."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    colours = ScalarMappable(Normalize(-limit, limit), _COLOURS)
    sites = {_GROUP_SITES.get(name) or canonical_name(name): name for name in values}
    placed = {name: _sites()[site] for site, name in sites.items() if site in _sites()}
    if not placed or (len(placed) < len(values) / 2 and len(values) > 4):
        _bars(axes, values, colours)
        return colours
    places, heights = np.array(list(placed.values())), np.array([values[n] for n in placed])
    if len(placed) >= _FEWEST_FOR_A_MAP and np.linalg.matrix_rank(places - places[0], 0.05) == 2:
        from mne.viz import plot_topomap

        scale = {"cmap": _COLOURS, "vlim": (-limit, limit), "contours": 0, "extrapolate": "local"}
        plot_topomap(heights, places, axes=axes, sphere=1.0, show=False, **scale)
    else:
        _head(axes)
        fills = colours.to_rgba(heights)
        axes.scatter(places[:, 0], places[:, 1], 230, fills, edgecolors=INK, lw=0.5)
        for name, (x, y) in placed.items():
            if name not in _GROUP_SITES:
                ink = "white" if abs(values[name]) > 0.6 * limit else INK
                axes.text(x, y, canonical_name(name), ha="center", va="center", size=5, color=ink)
    return colours


@cache
def _sites() -> dict[str, np.ndarray]:
    """Positions on a disc whose rim, at 1, runs through the nasion and the ears."""
    from mne.channels import get_builtin_montages, make_standard_montage

    kind = "spherical_1005" if "spherical_1005" in get_builtin_montages() else "easycap-M1"
    sites = {}
    for name, (x, y, z) in make_standard_montage(kind).get_positions()["ch_pos"].items():
        # The second has its equator one row higher, through Fpz and T7.
        rim = np.pi / 2 if kind == "spherical_1005" else 0.625 * np.pi
        radius, angle = np.arctan2(np.hypot(x, y), z) / rim, np.arctan2(y, x)
        sites[canonical_name(name)] = radius * np.array([np.cos(angle), np.sin(angle)])
    return sites


def _head(axes: "Axes") -> None:
    around = np.linspace(0, 2 * np.pi, 100)
    axes.plot(np.cos(around), np.sin(around), color=INK, linewidth=1)
    axes.plot([-0.15, 0, 0.15], [0.99, 1.15, 0.99], color=INK, linewidth=1)
    axes.set(xlim=(-1.2, 1.2), ylim=(-1.2, 1.2), aspect="equal")


def _bars(axes: "Axes", values: Mapping[str, float], colours: "ScalarMappable") -> None:
    heights = np.array(list(values.values()))
    axes.set_axis_on()
    axes.barh(range(len(values)), heights, color=colours.to_rgba(heights), ec=INK, lw=0.3)
    named = range(0, len(values), -(-len(values) // _MAX_NAMED))
    axes.set_yticks(named, [short(list(values)[at], 14) for at in named], size=6)
    axes.set(xlim=colours.get_clim(), ylim=(len(values) - 0.4, -0.6))
