"""`atp effect`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from atp.cli.shared.flags import JsonFlag
from atp.cli.shared.monitoring import OutFlag
from atp.cli.shared.reading import with_reading_options


def _seconds(text: str) -> Any:
    return typer.Option(metavar="SECONDS", help=text)


@with_reading_options
def command(
    sessions: Annotated[list[Path], typer.Argument(help="Logs of `atp live`, or their folders.")],
    reading: dict[str, Any],
    label: Annotated[str | None, typer.Option(help="The events. Default: the session's.")] = None,
    horizon: Annotated[
        float | None, _seconds("The predictor's horizon. Default: as logged.")
    ] = None,
    follow_up: Annotated[
        float | None,
        _seconds("An event counts within this. Default: the horizon + 0.5; a lapse's own limit."),
    ] = None,
    person: Annotated[
        str | None,
        typer.Option(metavar="PATTERN|FILE", help="Whose each session is, as in `atp evaluate`."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Fixes the test of several sessions.")] = 0,
    out: OutFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Measure what warnings did: delivered ones against those withheld at random."""
    from atp.cli.shared.display import print_json, print_table
    from atp.core.errors import printable
    from atp.evaluation.effect.report import EffectReport
    from atp.evaluation.effect.sessions import read_sessions
    from atp.io.result_folder import result_folder

    report = EffectReport(read_sessions(sessions, reading, person, label, horizon, follow_up), seed)
    if out:
        with result_folder(out, "effect") as draft:
            report.write(draft)
    if as_json:
        print_json(report.document())
        return
    for verdict in report.verdicts():
        print(printable(f"{verdict.subject}: {verdict.text}"), end="\n\n")
    for table in (each.table() for each in report.comparisons):
        print_table(table.title, table.header, filter(None, [*table.rows, table.footer]))
    if out:
        print(f"Wrote {out / 'report.html'}")
