"""Spots a mark's time that is on another clock, or in another unit, than the stream's seconds."""

import math
import time as clocks

# A mark is sent about when it happens. One that is this far ahead of the stream is suspect.
_AHEAD_SECONDS = 30.0
_FAR_AHEAD_SECONDS = 3600.0


def suspicion(time: float, now: float, sfreq: float) -> str | None:
    """What the time looks like, if not seconds from the first sample. `now` is the stream's."""
    if time < now + _AHEAD_SECONDS:
        return None
    if any(
        abs(time - clock()) < _AHEAD_SECONDS for clock in (clocks.perf_counter, clocks.monotonic)
    ):
        return "the LSL clock"
    if not now:
        # Marks may well be queued before the first sample.
        return None
    units = {"milliseconds": 1000.0, "samples": sfreq, "microseconds": 1e6}
    errors = {name: abs(math.log(time / unit / now)) for name, unit in units.items()}
    fitting = [name for name, error in errors.items() if error < min(errors.values()) + 0.01]
    if -_AHEAD_SECONDS < time / units[fitting[0]] - now < 5 and errors[fitting[0]] < math.log(4):
        return " or ".join(fitting)
    return "another clock, such as LSL's" if time > now + _FAR_AHEAD_SECONDS else None
