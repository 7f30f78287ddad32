"""`atp inspect`: what was read from a file, and what was assumed."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from atp.cli.shared.flags import JsonFlag
from atp.cli.shared.json_output import print_json
from atp.cli.shared.reading import with_reading_options

_SHOWN = 40


@with_reading_options
def command(
    file: Annotated[Path, typer.Argument(help="A recording, a file of events or a folder.")],
    reading: dict[str, Any],
    out: Annotated[
        Path | None,
        typer.Option(help="Folder, or .html file, for a page of the signal with its events."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show what was read from a file, and each assumption made."""
    from atp.io.inspection import find_recordings, inspected
    from atp.io.read import is_bundle

    page, summaries, kept = out and _page_path(out), [], []
    for path in find_recordings([file]):
        summary, content = inspected(path, **reading)
        summaries.append(summary)
        kept += [(summary, content)] if page else []
    if page:
        from atp.evaluation.reports.inspection import write_inspection
        from atp.io.result_folder import result_folder

        # A page that was given a name of its own is one file, and no run's folder.
        is_lone = page.name != "report.html"
        with nullcontext(page.parent) if is_lone else result_folder(page.parent, "inspect") as to:
            write_inspection(to / page.name, kept)
        print(f"Wrote {page}.", file=sys.stderr)
    if as_json:
        is_folder = file.is_dir() and not is_bundle(file)
        document = {"recordings": summaries} if is_folder else summaries[0]
        print_json(document)
    else:
        for summary in summaries:
            _show(summary)


def _page_path(out: Path) -> Path:
    from atp.io.output import output_folder

    if out.suffix.lower() in (".html", ".htm") and not out.is_dir():
        return output_folder(out.parent) / out.name
    return output_folder(out) / "report.html"


def _show(summary: dict[str, Any]) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from atp.core.errors import printable

    table = Table(show_header=False, box=None, pad_edge=False)
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    facts = {"File": [summary["file"]]}
    if summary["kind"] == "recording":
        facts |= _signal_facts(summary)
    facts["Events"] = _first([f"{label}: {count}" for label, count in summary["events"].items()])
    facts["First events"] = [
        f"{event['onset']:.3f} s for {event['duration']:.3f} s: {event['label']}"
        for event in summary["first_events"]
    ]
    facts["Assumed"] = [note for note in summary["notes"] if note not in summary["warnings"]]
    facts["Check"] = summary["warnings"]
    for name, lines in facts.items():
        table.add_row(name, Text("\n".join(printable(line[:4000]) for line in lines) or "none"))
    Console().print(table, "")


def _signal_facts(summary: dict[str, Any]) -> dict[str, list[str]]:
    spreads = [
        f"{name} ({'no values' if spread is None else format(spread, '.4g')})"
        for name, spread in zip(summary["channels"], summary["std_uv"], strict=True)
    ]
    dropped = [f"{name} ({why})" for name, why in summary["dropped_channels"].items()]
    gaps = [f"{gap['duration']:.3f} s at {gap['onset']:.3f} s" for gap in summary["gaps"]]
    bad = [
        f"{span['duration']:.3f} s at {span['onset']:.3f} s ({span['label']})"
        for span in summary["bad_spans"]
    ]
    return {
        "Format": [summary["format"]],
        "Rate": [f"{summary['sfreq']:g} Hz"],
        "Length": [f"{summary['duration']:.2f} s, {summary['n_samples']:,} samples stored"],
        "Stored unit": [summary["unit"]],
        "EEG (SD, uV)": [f"{len(spreads)} kept", *_joined(spreads)],
        **({"Other signals": _joined(summary["signals"])} if summary["signals"] else {}),
        "Dropped": _joined(dropped),
        "Groups": [
            f"{group}: {', '.join(_first(names))}" for group, names in summary["groups"].items()
        ],
        "Flat": _joined(summary["flat_channels"]),
        "Railed": _joined(summary["railed_channels"]),
        "Gaps": _joined(gaps, summary["n_gaps"]),
        "Bad spans": _joined(bad, summary["n_bad_spans"]),
        "Invalid samples": [f"{summary['invalid_samples']:,}"],
        "Filtered": [summary["prefiltered"] or "no sign of it in the header"],
    }


def _first(items: list[str], total: int = 0) -> list[str]:
    more = max(total, len(items)) - _SHOWN
    return [*items[:_SHOWN], f"and {more} more"] if more > 0 else items


def _joined(items: list[str], total: int = 0) -> list[str]:
    return [", ".join(_first(items, total))] if items else []
