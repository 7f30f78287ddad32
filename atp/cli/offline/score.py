"""`atp score`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from atp.cli.shared.flags import JsonFlag, SeedFlag
from atp.cli.shared.reading import with_reading_options

_OF_SCORES = ("finding", "matched_auc", "matched_p", "rise_auc", "rise_p", "mark_lag")


@with_reading_options
def command(
    alarms: Annotated[Path, typer.Argument(help="Alarm times in seconds: CSV, TSV or Parquet.")],
    reading: dict[str, Any],
    duration: Annotated[float | None, typer.Option(help="The recording's seconds.")] = None,
    recording: Annotated[
        Path | None, typer.Option(help="Take the duration, and the events, from this file.")
    ] = None,
    label: Annotated[str | None, typer.Option(help="The events to score against.")] = None,
    target: Annotated[str, typer.Option(help="start or end.")] = "start",
    horizon: Annotated[
        float | None, typer.Option(help="As in evaluate. Default: 0.4; end 0.5.")
    ] = None,
    min_span: Annotated[
        float | None, typer.Option(help="As in evaluate. Default: 5; end 2.")
    ] = None,
    min_lead: Annotated[float, typer.Option(help="An alarm must be this far ahead.")] = 0.0,
    test_start: Annotated[float, typer.Option(help="Score from this time on.")] = 0.0,
    seed: SeedFlag = 0,
    as_json: JsonFlag = False,
) -> None:
    """Score any system's alarm times against events.

    A table with a column named score, and a row for every decision, gets a finding too.
    """
    from atp.cli.shared.display import print_json
    from atp.cli.shared.results import print_assessment
    from atp.core.spans import choose_label, episodes_of, spans_of
    from atp.evaluation.scoring import read_truth, score_alarms, score_decisions
    from atp.io.event_lists import read_scores, read_times

    events, duration, signal = read_truth(recording, duration, reading, label)
    text = {name: reading[name] for name in ("encoding", "decimal") if name in reading}
    rows = text | {"target": target, "recording": recording.name if recording else None}
    times, label = read_times(alarms, **rows), choose_label(events, label, "The table")
    assessment = score_alarms(
        times,
        events,
        duration,
        target=target,
        label=label,
        horizon=horizon,
        min_span=min_span,
        test_start=test_start,
        seed=seed,
        min_lead=min_lead,
    )
    # Only scores of every decision can be ranked, and not those of the alarms alone.
    figures = dict.fromkeys(_OF_SCORES)
    answer: list[str] = []
    if (
        len(decisions := read_scores(alarms, **rows) or []) > len(times)
        or len(decisions) > duration
    ):
        spans = spans_of(episodes_of(events, label, "The table"), target, duration)
        figures, answer = score_decisions(assessment, decisions, spans, signal)
    if as_json:
        print_json({"results": [{"target": target, **assessment.to_dict(), **figures}]})
    else:
        print_assessment(target, assessment, figures, answer)
