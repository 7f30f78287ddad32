"""Progress bars, tables and JSON for the terminal. Imported only once a command runs."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from atp.cli.shared.json_output import print_json as print_json
from atp.core.errors import printable
from atp.evaluation.reports import page

_REDRAW_SECONDS = 0.1
_COLOURS = {"good": "green", "partial": "blue", "bad": "red", "warning": "yellow"}


@contextmanager
def progress_bar(title: str, total: float) -> Iterator[Callable[[float], None]]:
    """Gives a function that advances the bar. It is drawn on standard error, if a terminal."""
    console = Console(stderr=True)
    if not console.is_terminal:  # an older rich prints a blank line even for a disabled bar
        yield lambda amount: None
        return
    from rich.progress import Progress

    # With no thread of its own, which would keep workers from being forked.
    with Progress(
        console=console, transient=True, redirect_stdout=False, auto_refresh=False
    ) as bar:
        task, drawn = bar.add_task(title, total=total), 0.0

        def advance(amount: float) -> None:
            nonlocal drawn
            bar.advance(task, amount)
            if (now := time.monotonic()) > drawn + _REDRAW_SECONDS:
                drawn = now
                bar.refresh()

        yield advance


def print_verdict(verdict: page.Verdict) -> None:
    """Its subject, its finding in colour, and its details."""
    console = Console(soft_wrap=True)
    console.print(Text(printable(f"{verdict.subject}:")))
    console.print(Text(printable(verdict.text), style=f"bold {_COLOURS.get(verdict.tone, '')}"))
    for line in verdict.details:
        console.print(Text(printable(line)))
    print()


def print_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], tones: Sequence[str] = ()
) -> None:
    """Cells are plain text, never markup, and never cut short. `tones` colour the second column."""
    table = Table(
        title=Text(printable(title), style="bold"),
        title_justify="left",
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
    )
    content = page.Table(title, header, list(rows))
    for name, wordy in zip(header, content.wordy, strict=True):
        table.add_column(Text(name), justify="left" if wordy else "right", overflow="fold")
    for at, row in enumerate(content.rows):
        cells = [Text(printable(cell)) for cell in row]
        if at < len(tones):
            cells[1].stylize(_COLOURS.get(tones[at], ""))
        table.add_row(*cells)
    console = Console()
    if not console.is_terminal:
        console.width = 200
    console.print(table)
    print()
