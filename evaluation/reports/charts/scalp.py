"""Values at channels, or at groups of them, drawn on a head seen from above."""

from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from atp.evaluation.reports.drawing import INK, short
from atp.features.groups import GROUPS, canonical_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

_COLOURS = "RdBu_r"
_GROUP_SITES = dict(zip(GROUPS, ("FPZ", "FZ", "T7", "T8", "CZ", "PZ", "OZ"), strict=True))
# Between fewer electrodes, a smooth map would show mostly what was never measured.
_FEWEST_FOR_A_MAP = 12
_MOST_NAMED = 16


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
    named = range(0, len(values), -(-len(values) // _MOST_NAMED))
    axes.set_yticks(named, [short(list(values)[at], 14) for at in named], size=6)
    axes.set(xlim=colours.get_clim(), ylim=(len(values) - 0.4, -0.6))
