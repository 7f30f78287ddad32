"""Charts, tables and verdicts, and the one HTML file that holds them. Text is never markup."""

import base64
import io
import platform
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib import metadata, resources
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from atp import __version__
from atp.evaluation.workers import pool
from atp.io.output import output_folder, write_rows
from atp.io.result_folder import FIGURES
from atp.io.settings_file import settings_toml
from atp.saving.atomic import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Tone = Literal["good", "partial", "bad", "plain", "warning"]
ChartData = Sequence[Mapping[str, Any]]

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

    draw: Callable[["Figure"], ChartData | None]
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

    def png(self, dpi: int = _DPI) -> bytes:
        with self._laid_out(dpi) as (canvas, _):
            return _png(canvas, dpi)

    def source(self, folder: Path) -> str:
        """The picture as a data URL. One with a name is drawn once, for the page and `folder`."""
        if not self.name:
            return f"data:image/png;base64,{base64.b64encode(self.png()).decode()}"
        with self._laid_out(_DPI) as (canvas, rows):
            picture = _svg(canvas)
        output_folder((folder / self.name).parent)
        write_atomically(folder / f"{self.name}.svg", picture)
        write_rows(folder / f"{self.name}.csv", rows or [])
        return f"data:image/svg+xml;base64,{base64.b64encode(picture).decode()}"

    @contextmanager
    def _laid_out(self, dpi: int) -> Iterator[tuple["Figure", ChartData | None]]:
        """Saving would first draw it all just for its layout."""
        with self._drawn() as (canvas, rows):
            canvas.set_dpi(dpi)
            if canvas.axes and (layout := canvas.get_layout_engine()):
                layout.execute(canvas)
            canvas.set_layout_engine(None)
            yield canvas, rows

    @contextmanager
    def _drawn(self) -> Iterator[tuple["Figure", ChartData | None]]:
        from matplotlib import style
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        with style.context(["default", _STYLE]), warnings.catch_warnings():
            # A name in a script that the font lacks still stands whole in the page's tables.
            warnings.filterwarnings("ignore", "(?s)Glyph .* missing|Matplotlib currently does not")
            canvas = Figure(figsize=(_WIDTH_INCHES, self.height), layout="constrained")
            FigureCanvasAgg(canvas)
            yield canvas, self.draw(canvas)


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


_LIBRARIES = ("numpy", "scipy", "numba", "scikit-learn", "mne")
# So few are drawn sooner than other processes could start.
_FEW_CHARTS = 12


@dataclass(frozen=True)
class Verdict:
    """A finding in words. `tone` colours it. With `details`, it is shown large, above those."""

    subject: str
    text: str
    tone: Tone = "plain"
    details: Sequence[str] = ()


@dataclass(frozen=True)
class Table:
    """The first column names each row. `footer` is a last row set apart, such as the means.

    `links` has the anchor of a section for each row, and `tones` a colour for its second cell.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    footer: Sequence[str] = ()
    links: Sequence[str] = ()
    tones: Sequence[Tone] = ()

    @property
    def wordy(self) -> list[bool]:
        """Which columns hold words, and so line up on the left."""
        columns = ([row[at] for row in self.rows if row[at:]] for at in range(len(self.header)))
        return [
            not at or all(str(cell)[:1].isalpha() for cell in cells)
            for at, cells in enumerate(columns)
        ]


Part = str | Table | Chart | Verdict


@dataclass(frozen=True)
class Section:
    """A part that is a string is a paragraph. A `folded` section opens on a click."""

    title: str
    parts: Sequence[Part]
    folded: bool = False
    anchor: str = ""


def figure(value: float | None, digits: int = 2) -> str:
    """A number as a table shows it."""
    return "-" if value is None else f"{value:.{digits}f}"


def write_page(
    path: str | Path,
    title: str,
    verdicts: Sequence[Verdict],
    sections: Sequence[Section],
    settings: Mapping[str, Any] | None = None,
    command: str | None = None,
    subtitle: str = "",
    jobs: int | None = 1,
) -> None:
    """`settings` are shown as TOML, under the `command` that makes the page again.

    Charts with names also go into the folder `figures` beside the page. Many charts are drawn in
    `jobs` processes, where None is one for each core.
    """
    given = {name: value for name, value in (settings or {}).items() if value is not None}
    page = _rendered(
        "page.html",
        title=title,
        subtitle=subtitle,
        verdicts=verdicts,
        sections=sections,
        pictures=_pictures(sections, Path(path).parent / FIGURES, jobs),
        settings=settings_toml(given).strip(),
        command=command,
        versions=versions(),
    )
    write_atomically(path, page.encode(errors="replace"))


def fragment(parts: Sequence[str | Table | Verdict]) -> str:
    """The same parts as HTML for a notebook's cell."""
    return _rendered("fragment.html", given=parts)


def _rendered(template: str, **values: Any) -> str:
    import jinja2

    folder = resources.files(__package__)
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (folder / name).read_text(encoding="utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(kind=lambda part: type(part).__name__, id=id)
    return environment.get_template(template).render(values)


def _pictures(sections: Sequence[Section], folder: Path, jobs: int | None) -> dict[int, str]:
    from joblib import delayed, effective_n_jobs

    charts = [part for section in sections for part in section.parts if isinstance(part, Chart)]
    processes = min(effective_n_jobs(jobs or -1), len(charts)) if len(charts) > _FEW_CHARTS else 1
    sources = pool(processes)(delayed(each.source)(folder.absolute()) for each in charts)
    return dict(zip(map(id, charts), sources, strict=True))


def versions() -> list[str]:
    libraries = [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    return [f"ATP {__version__}", f"Python {platform.python_version()}", *libraries]
