"""An event: an episode or a moment, with a label."""

import math
from dataclasses import dataclass

from atp.core.errors import InputError


@dataclass(frozen=True, order=True)
class Event:
    """An episode, in seconds from the first sample. A duration of 0 is a single moment."""

    onset: float
    duration: float = 0.0
    label: str = "map"

    def __post_init__(self) -> None:
        if not (math.isfinite(self.onset) and math.isfinite(self.duration)) or self.duration < 0:
            raise InputError(
                f"An event needs a finite onset and a duration of 0 or more, "
                f"not onset {self.onset} and duration {self.duration}."
            )
