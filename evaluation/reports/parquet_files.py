"""Decisions and features as Parquet files."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from atp.core.decision import Trace
from atp.core.montage import check_limits
from atp.core.recording import Progress, Recording
from atp.engine.options import Options
from atp.engine.signal.bad_signal import tell_bad_signal
from atp.engine.streams import front_end_for, montage_for, stream_rows, with_signals_of
from atp.engine.training_features import check_length
from atp.evaluation.measures import Measures
from atp.io.output import write_table
from atp.saving.atomic import partial_path

_DECISIONS = pa.schema(
    [
        ("recording", pa.string()),
        ("target", pa.string()),
        ("time", pa.float64()),
        ("score", pa.float64()),
        ("threshold", pa.float64()),
        ("alarm", pa.bool_()),
        ("probability", pa.float64()),
    ]
)
_ROWS_A_GROUP = 20_000


def write_decisions(folder: Path, traces: Iterable[tuple[str, str, Trace]]) -> None:
    write_table(folder / "decisions.parquet", decision_table(traces))


def decision_table(traces: Iterable[tuple[str, str, Trace]]) -> pa.Table:
    """From (recording, target, trace), in time order within each recording."""
    parts: dict[str, list[pa.Table]] = {}
    for recording, target, trace in traces:
        texts = [pa.repeat(text, len(trace.times)) for text in (recording, target)]
        numbers = [trace.times, trace.scores, trace.thresholds, trace.alarms]
        # A model that states no probability leaves nulls.
        numbers.append(pa.array(trace.probabilities, from_pandas=True))
        parts.setdefault(recording, []).append(pa.table([*texts, *numbers], schema=_DECISIONS))
    tables = [pa.concat_tables(each).sort_by("time") for each in parts.values()]
    return pa.concat_tables([_DECISIONS.empty_table(), *tables])


def result_table(results: Iterable[Measures]) -> pa.Table:
    """A row for each result, with its single values. An interval gives `_low` and `_high`."""
    rows = [result.to_dict() for result in results]
    columns: dict[str, pa.Array] = {}
    for name, example in rows[0].items() if rows else ():
        values = [row[name] for row in rows]
        if name.endswith("_interval"):
            for at, end in enumerate(("low", "high")):
                ends = [pair and pair[at] for pair in values]
                columns[name.replace("interval", end)] = pa.array(ends, pa.float64())
        elif not isinstance(example, dict | list):
            columns[name] = pa.array(values, pa.float64() if example is None else None)
    return pa.table(columns)


def write_features(
    path: Path,
    recording: Recording,
    settings: dict[str, Any],
    first_level: bool = False,
    progress: Progress | None = None,
) -> tuple[int, int]:
    """One target's features, a row for each window's end `time`. Returns rows and features."""
    check_limits(len(recording.channels), recording.sfreq)
    options = with_signals_of(recording, Options.from_keywords(settings))
    target, chosen = next(iter(options.targets.items()))
    chosen.announce_adjustments(target, recording.sfreq)
    montage = montage_for(recording.channels, options)
    extractor = (chosen.first_level if first_level else chosen.extractor)(montage, recording.sfreq)
    check_length(recording, extractor.lookback)
    schema = pa.schema([(name, pa.float64()) for name in ("time", *extractor.names)])
    front_end, count = front_end_for(montage, options, recording.channels, recording.sfreq), 0
    partial = partial_path(path)
    try:
        with pq.ParquetWriter(partial, schema) as writer:
            stretches = stream_rows(recording, front_end, {target: extractor}, progress)
            for rows in _gathered(np.column_stack(each[1:]) for each in stretches):
                writer.write_table(pa.table(list(rows.T), schema=schema))
                count += len(rows)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    tell_bad_signal(recording.name, front_end.screener)
    return count, len(extractor.names)


def _gathered(stretches: Iterable[np.ndarray]) -> Iterable[np.ndarray]:
    held: list[np.ndarray] = []
    count = 0
    for rows in stretches:
        held.append(rows)
        count += len(rows)
        if count >= _ROWS_A_GROUP:
            yield np.concatenate(held)
            held, count = [], 0
    if count:
        yield np.concatenate(held)
