"""Whether a replay's outputs are those that the session logged."""

from collections.abc import Sequence

from atp.io.session_log.calls import Output
from atp.io.session_log.format import output_record
from atp.io.session_log.reader import LogRecord, SessionLog

# The kinds that ATP's own runners gave under version 1. If such a log has none, there were none.
_VERSION_1_OUTPUTS = {
    *("Decision", "Advice", "LapseStep", "NextTrial", "Response"),
    *("Drowsiness", "Reaction", "Caution", "MicrosleepStep", "Nod"),
}


def are_as_logged(outputs: Sequence[Output], logged: Sequence[LogRecord], log: SessionLog) -> bool:
    """A version 1 log is held only to the kinds of output, and the fields, that it could hold."""
    records = [output_record(output) for output in outputs]
    if log.version == 1:
        kinds = _VERSION_1_OUTPUTS | {str(each.get("name")) for each in logged}
        records = [each for each in records if each["name"] in kinds]
        for record, old in zip(records, logged, strict=False):
            if fields := isinstance(old.get("values"), dict) and old["values"]:
                record["values"] = {k: v for k, v in record["values"].items() if k in fields}
    # A log that was cut short may lack the outputs of its last call.
    return (records if log.is_whole else records[: len(logged)]) == list(logged)
