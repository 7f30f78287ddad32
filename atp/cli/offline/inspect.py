"""`atp inspect`: what was read from a file, and what was assumed."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from atp.cli.shared.flags import JsonFlag
from atp.cli.shared.reading import with_reading_options

_SHOWN = 40


@with_reading_options
def command(
    file: Annotated[Path, typer.Argument(help="A recording, an event table or a folder.")],
    reading: dict[str, Any],
    as_json: JsonFlag = False,
) -> None:
    """Show what was read from a file, and each assumption made."""
    from atp.io.inspection.folders import find_recordings
    from atp.io.inspection.summary import summarise

    summaries = [summarise(path, **reading) for path in find_recordings([file])]
    if as_json:
        document = {"recordings": summaries} if file.is_dir() else summaries[0]
        print(json.dumps(document, indent=2, allow_nan=False))
    else:
        for summary in summaries:
            _show(summary)


def _show(summary: dict[str, Any]) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from atp.core.quoting import printable

    table = Table(show_header=False, box=None, pad_edge=False)
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    facts = {"File": [summary["file"]]}
    if summary["kind"] == "recording":
        facts |= _signal_facts(summary)
    facts["Events"] = _first([f"{label}: {count}" for label, count in summary["events"].items()])
    facts["First events"] = [
        f"{event['onset']:.3f} s for {event['duration']:.3f} s: {event['label']}"
        for event in summary["first_events"][:3]
    ]
    facts["Assumed"] = summary["notes"]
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
    return {
        "Format": [summary["format"]],
        "Rate": [f"{summary['sfreq']:g} Hz"],
        "Length": [f"{summary['duration']:.2f} s, {summary['n_samples']:,} samples stored"],
        "Stored unit": [summary["unit"]],
        "EEG (SD, uV)": [f"{len(spreads)} kept", *_joined(spreads)],
        "Dropped": _joined(dropped),
        "Groups": [
            f"{group}: {', '.join(_first(names))}" for group, names in summary["groups"].items()
        ],
        "Flat": _joined(summary["flat_channels"]),
        "Railed": _joined(summary["railed_channels"]),
        "Gaps": _joined(gaps, summary["n_gaps"]),
        "Invalid samples": [f"{summary['invalid_samples']:,}"],
        "Filtered": [summary["prefiltered"] or "no sign of it in the header"],
    }


def _first(items: list[str], total: int = 0) -> list[str]:
    more = max(total, len(items)) - _SHOWN
    return [*items[:_SHOWN], f"and {more} more"] if more > 0 else items


def _joined(items: list[str], total: int = 0) -> list[str]:
    return [", ".join(_first(items, total))] if items else []
