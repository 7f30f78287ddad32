"""A chart in ATP's style: as a figure, a picture, an SVG file, and the numbers behind it."""

import io
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from atp.io.output_folder import output_folder, write_rows
from atp.saving.atomic import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rows = Sequence[Mapping[str, Any]]

# Told apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE = "#1f6fb2", "#e08a00", "#12876a", "#c8402b", "#a5549a"
INK, GREY = "#1d2733", "#8a94a0"
_WIDTH_INCHES, _DPI = 10.0, 150
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_STYLE = {
    "text.parse_math": False,  # A label may hold dollar signs.
    "svg.fonttype": "none",  # Words stay words, which an author can edit.
    "svg.hashsalt": "atp",
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # Or else every tick label is measured to place it, on each drawing.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.prop_cycle": f"cycler(color={[BLUE, ORANGE, GREEN, RED, PURPLE, GREY]})",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), INK),
}


@dataclass(frozen=True)
class Chart:
    """`draw` fills an empty matplotlib figure that is as wide as the page and `height` inches.

    A chart with a `name` is also written under it, with the rows that `draw` returns.
    """

    draw: Callable[["Figure"], Rows | None]
    caption: str
    height: float = 3.0
    name: str = ""

    def figure(self) -> "Figure":
        with self._drawn() as (canvas, _):
            # Ticks are made when first drawn, and must be made in this style.
            canvas.draw_without_rendering()
        # A notebook then shows it, whether or not pyplot is in use.
        canvas._repr_png_ = partial(_png, canvas, 100)  # type: ignore[attr-defined]
        return canvas

    def png(self, dpi: int = _DPI, folder: Path | None = None) -> bytes:
        """The picture. `folder` gets the SVG and CSV files."""
        with self._drawn() as (canvas, rows):
            # Laid out once here, since saving would first draw it all just for that.
            canvas.set_dpi(dpi)
            if canvas.axes and (layout := canvas.get_layout_engine()):
                layout.execute(canvas)
            canvas.set_layout_engine(None)
            picture = _png(canvas, dpi)
            if folder and self.name:
                output_folder((folder / self.name).parent)
                write_atomically(folder / f"{self.name}.svg", _svg(canvas))
                write_rows(folder / f"{self.name}.csv", rows or [])
        return picture

    @contextmanager
    def _drawn(self) -> Iterator[tuple["Figure", Rows | None]]:
        from matplotlib import style
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        with style.context(["default", _STYLE]), warnings.catch_warnings():
            # A name in a script that the font lacks still stands whole in the page's tables.
            warnings.filterwarnings("ignore", "(?s)Glyph .* missing|Matplotlib currently does not")
            canvas = Figure(figsize=(_WIDTH_INCHES, self.height), layout="constrained")
            FigureCanvasAgg(canvas)
            yield canvas, self.draw(canvas)


def load_matplotlib() -> None:
    """Import what charts need, once for all the processes that are forked after."""
    for name in ("figure", "style", "backends.backend_agg", "backends.backend_svg"):
        import_module(f"matplotlib.{name}")


def _png(canvas: "Figure", dpi: int) -> bytes:
    picture = io.BytesIO()
    packing = {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 3}}
    canvas.savefig(picture, format="png", dpi=dpi, **packing)  # type: ignore[arg-type]
    return picture.getvalue()


def _svg(canvas: "Figure") -> bytes:
    text = io.StringIO()
    canvas.savefig(text, format="svg", dpi=2 * _DPI, metadata={"Date": None, "Creator": None})
    return _NOT_XML.sub("\ufffd", text.getvalue()).encode()


def short(text: str, most: int = 40) -> str:
    """A user's name for something, on one line and cut in the middle to fit a chart."""
    text = " ".join(text.split())
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"
