"""A fitted monitor's session: each row is smoothed, and then scored."""

from collections.abc import Callable
from typing import Generic

import numpy as np

from atp.engine.signal.stream import ChannelsOut
from atp.features.streaming.state import Stateful
from atp.monitors.shared.monitor import Output, Tracker


class Smoother(Stateful):
    """Joins each of an extractor's rows with what it remembers of earlier ones."""

    def push(self, time: float, row: np.ndarray, out: ChannelsOut) -> np.ndarray | None:
        """NaN is a feature that is unknown for want of a channel. None means that too many are."""
        raise NotImplementedError


class Estimating(Tracker[Output], Generic[Output]):
    state_fields = ("smoother",)

    def __init__(self, smoother: Smoother, output: Callable[[float, np.ndarray], Output]) -> None:
        self.smoother, self._output = smoother, output

    def step(self, time: float, row: np.ndarray, out: ChannelsOut) -> Output | None:
        features = self.smoother.push(time, row, out)
        return None if features is None else self._output(time, features)
