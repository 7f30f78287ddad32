"""A report as one HTML file that needs no other: verdicts, sections, settings and versions.

All that a caller gives is shown as text, never as markup.
"""

import base64
import platform
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import metadata, resources
from pathlib import Path
from typing import Any, Literal

from atp import __version__
from atp.core.forking import can_fork, in_forks
from atp.evaluation.reports.drawing import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    Chart,
    load_matplotlib,
)
from atp.io.output_folder import tell_leftovers
from atp.io.settings_file import settings_toml
from atp.saving.atomic import write_atomically

# The monitors' reports take their charts and colours from here too.
__all__ = ["BLUE", "GREEN", "GREY", "INK", "ORANGE", "PURPLE", "RED", "Chart"]

FIGURES = "figures"
_LIBRARIES = ("numpy", "scipy", "numba", "scikit-learn", "mne")
# So few are drawn sooner than other processes could start.
_FEW_CHARTS = 16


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


Part = str | Table | Chart | Verdict


@dataclass(frozen=True)
class Section:
    """A part that is a string is a paragraph. A `folded` section opens on a click."""

    title: str
    parts: Sequence[Part]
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
    charts = [part for section in sections for part in section.parts if isinstance(part, Chart)]
    pictures = _drawn([partial(each.png, folder=folder.absolute()) for each in charts], jobs)
    if names := [each.name for each in charts if each.name]:
        written = [f"{name}.{kind}" for name in names for kind in ("svg", "csv")]
        tell_leftovers(folder, written, ("**/*.svg", "**/*.csv"))
    return {id(c): base64.b64encode(png).decode() for c, png in zip(charts, pictures, strict=True)}


def _drawn(drawings: Sequence[Callable[[], bytes]], jobs: int | None) -> list[bytes]:
    from joblib import Parallel, delayed, effective_n_jobs

    processes = min(effective_n_jobs(jobs or -1), len(drawings))
    if processes > 1 and can_fork():
        load_matplotlib()
        pictures = dict(in_forks(dict(enumerate(drawings)), processes))
        return [pictures[number] for number in range(len(drawings))]
    pool = Parallel(processes if len(drawings) > _FEW_CHARTS else 1, max_nbytes=None)
    return pool(delayed(each)() for each in drawings)


def versions() -> list[str]:
    libraries = [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    return [f"ATP {__version__}", f"Python {platform.python_version()}", *libraries]
