"""The shift that the user gives to every event."""

from atp.core.errors import InputError
from atp.core.recording import Event
from atp.io.read_options import ReadOptions
from atp.io.tables.cells import SECONDS_IN, time_value


def offset_seconds(options: ReadOptions) -> float:
    parsed = time_value(str(options.event_offset or 0).replace(",", "."))
    if parsed is None or parsed[1] == "samples":
        raise InputError(
            f"--event-offset must be seconds or [-]hh:mm:ss.fff, not {options.event_offset!r}."
        )
    return parsed[0] * SECONDS_IN[parsed[1] or "s"]


def shifted(events: list[Event], offset: float) -> list[Event]:
    if not offset:
        return events
    return [Event(round(e.onset + offset, 9), e.duration, e.label) for e in events]
