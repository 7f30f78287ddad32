"""How the results of a learned monitor are tabled and drawn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from atp.evaluation.reports.page import RED, Chart
from atp.evaluation.reports.summary import name_of
from atp.monitors.learned.monitor import LearnedMonitor

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class View:
    """`variant` is the setting that may be "all". A column is a heading, a field and its digits."""

    title: str
    monitor: type[LearnedMonitor[Any]]
    variant: str
    variants: Sequence[str]
    columns: Sequence[tuple[str, str, int]]
    charts: Callable[[Sequence[Any]], list[Chart]]
    summary: Callable[[Sequence[Any]], str]
    draw_estimates: Callable[[Sequence[Any], "Figure"], None]


def by_session(draw: Callable[[Any, "Figure"], None], caption: str) -> Callable[..., list[Chart]]:
    def charts(results: Sequence[Any]) -> list[Chart]:
        sessions: dict[str, list[Any]] = {}
        for result in results:
            sessions.setdefault(name_of(result.test, result.simulated), []).append(result)
        return [Chart(partial(draw, each), f"{name}. {caption}") for name, each in sessions.items()]

    return charts


def draw_course(
    outputs: Sequence[Any], drowsy: Sequence[bool], page: "Figure", label: str, shaded: str
) -> None:
    """Each output is a time, an estimate and a state."""
    times, values, _ = zip(*outputs, strict=True)
    axes = page.subplots()
    axes.plot(times, values)
    axes.fill_between(
        times, 0, 1, drowsy, color=RED, alpha=0.15, lw=0, transform=axes.get_xaxis_transform()
    )
    axes.set(xlabel="Time (s)", ylabel=label, title=f"Shaded: {shaded}")
