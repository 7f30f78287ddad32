"""An event: an episode or a point event, with a label."""

import math
from dataclasses import dataclass

from atp.core.errors import InputError


@dataclass(frozen=True, order=True)
class Event:
    """An episode or a point event in a recording. Events sort by onset.

    Parameters
    ----------
    onset : float
        Seconds from the first sample.
    duration : float
        Seconds. 0 is a point event, such as a key press.
    label : str
        What happened. ``BAD_...`` marks bad signal, and ``boundary`` a break in recording.

    Examples
    --------
    >>> import atp
    >>> atp.Event(12.3, 1.8, "mirror")
    Event(onset=12.3, duration=1.8, label='mirror')
    """

    onset: float
    duration: float = 0.0
    label: str = "map"

    def __post_init__(self) -> None:
        if not (math.isfinite(self.onset) and math.isfinite(self.duration)) or self.duration < 0:
            raise InputError(
                f"An event needs a finite onset and a duration of 0 or more, "
                f"not onset {self.onset} and duration {self.duration}."
            )
