"""A replay's outputs as Parquet files."""

import re
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from atp.core.decision import Decision
from atp.engine.advice import Advice
from atp.live.actions.workers import kind_of
from atp.live.log.replay import Replayed
from atp.live.runners.base import row_and_cue
from atp.saving.atomic import write_atomically

_TEXT, _NUMBER, _FLAG = pa.string(), pa.float64(), pa.bool_()
_TYPES = {
    **dict.fromkeys(("recording", "target", "kind", "text"), _TEXT),
    **dict.fromkeys(("time", "score", "threshold"), _NUMBER),
    **dict.fromkeys(("alarm", "warning"), _FLAG),
}


def write_outputs(folder: Path, recording: str, replayed: Replayed) -> dict[str, int]:
    """Steps go to `decisions`, cues to `advice`, and any other output to a file of its own name.

    Returns the count of rows in each file.
    """
    runner = replayed.runner
    tables: dict[str, list[dict[str, Any]]] = {"decisions": [], "advice": []}
    for output in replayed.outputs:
        row, cue = row_and_cue(runner, output)
        if cue:
            said = Advice(output.time, kind_of(output), cue.text, cue.warning)
            tables["advice"].append(said._asdict())
        if row is not None:
            tables["decisions"].append(output._asdict())
        elif not isinstance(output, Advice):
            name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", type(output).__name__).lower()
            tables.setdefault(name, []).append(output._asdict())
    usual = {"advice": Advice._fields, "decisions": ("time", *runner.columns)}
    for name, rows in tables.items():
        fields = dict.fromkeys(field for row in rows for field in row) or usual[name]
        columns = {"recording": pa.array([recording] * len(rows), _TEXT)}
        for field in sorted(fields, key=lambda field: field != "target"):
            kind = None if rows and field != "probability" else _TYPES.get(field, _NUMBER)
            columns[field] = pa.array([row.get(field) for row in rows], kind)
        sink = pa.BufferOutputStream()
        pq.write_table(pa.table(columns), sink)
        write_atomically(folder / f"{name}.parquet", sink.getvalue().to_pybytes())
    return {f"{name}.parquet": len(rows) for name, rows in tables.items()}


def alarm_counts(replayed: Replayed) -> dict[str, tuple[int, int]]:
    """For each of a predictor's targets, its decisions and its alarms."""
    alarms: dict[str, list[bool]] = {}
    for output in replayed.outputs:
        if isinstance(output, Decision):
            alarms.setdefault(output.target, []).append(output.alarm)
    return {target: (len(each), sum(each)) for target, each in alarms.items()}
