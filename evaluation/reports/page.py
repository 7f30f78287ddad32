"""A report as one HTML file that needs no other: verdicts, sections, settings and versions.

All that a caller gives is shown as text, never as markup.
"""

import base64
import io
import platform
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata, resources
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from atp import __version__
from atp.io.settings_file import settings_toml
from atp.saving.atomic import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Told apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE = "#1f6fb2", "#e08a00", "#12876a", "#c8402b", "#a5549a"
INK, GREY = "#1d2733", "#8a94a0"
_LIBRARIES = ("numpy", "scipy", "numba", "scikit-learn", "mne")
_WIDTH_INCHES, _DPI = 10.0, 150
# So few are drawn sooner than other processes could start.
_FEW_CHARTS = 16
_STYLE = {
    "text.parse_math": False,  # A label may hold dollar signs.
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.prop_cycle": f"cycler(color={[BLUE, ORANGE, GREEN, RED, PURPLE, GREY]})",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), INK),
}


@dataclass(frozen=True)
class Verdict:
    """A finding in words. `tone` colours it."""

    subject: str
    text: str
    tone: Literal["good", "plain", "warning"] = "plain"


@dataclass(frozen=True)
class Table:
    """The first column names each row. `footer` is a last row set apart, such as the means."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    footer: Sequence[str] = ()

    @property
    def wordy(self) -> list[bool]:
        """Which columns hold words, and so line up on the left."""
        columns = ([row[at] for row in self.rows if row[at:]] for at in range(len(self.header)))
        return [
            not at or all(str(cell)[:1].isalpha() for cell in cells)
            for at, cells in enumerate(columns)
        ]


@dataclass(frozen=True)
class Chart:
    """`draw` fills an empty matplotlib figure that is as wide as the page and `height` inches."""

    draw: Callable[["Figure"], None]
    caption: str
    height: float = 3.0

    def png(self, dpi: int = _DPI) -> bytes:
        from matplotlib import style
        from matplotlib.figure import Figure

        picture = io.BytesIO()
        with style.context(["default", _STYLE]), warnings.catch_warnings():
            # A name in a script that the font lacks still stands whole in the page's tables.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            canvas = Figure(figsize=(_WIDTH_INCHES, self.height), layout="constrained")
            self.draw(canvas)
            canvas.savefig(picture, format="png", dpi=dpi, metadata={"Software": None})
        return picture.getvalue()


@dataclass(frozen=True)
class Section:
    """A part that is a string is a paragraph. A `folded` section opens on a click."""

    title: str
    parts: Sequence[str | Table | Chart | Verdict]
    folded: bool = False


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

    Many charts are drawn in `jobs` processes, where None is one for each core.
    """
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["kind"] = lambda part: type(part).__name__
    pictures = _pictures(sections, jobs)
    environment.filters["base64"] = lambda chart: base64.b64encode(pictures[id(chart)]).decode()
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    given = {name: value for name, value in (settings or {}).items() if value is not None}
    page = environment.from_string(template).render(
        title=title,
        subtitle=subtitle,
        verdicts=verdicts,
        sections=sections,
        settings=settings_toml(given).strip(),
        command=command,
        versions=_versions(),
    )
    write_atomically(path, page.encode(errors="replace"))


def _pictures(sections: Sequence[Section], jobs: int | None) -> dict[int, bytes]:
    from joblib import Parallel, delayed

    charts = [part for section in sections for part in section.parts if isinstance(part, Chart)]
    pool = Parallel((jobs or -1) if len(charts) > _FEW_CHARTS else 1, max_nbytes=None)
    return dict(zip(map(id, charts), pool(delayed(each.png)() for each in charts), strict=True))


def _versions() -> list[str]:
    libraries = [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    return [f"ATP {__version__}", f"Python {platform.python_version()}", *libraries]


Part = str | Table | Chart | Verdict
