"""A user's own class as a `Scorer`."""

from collections.abc import Mapping, Sequence
from copy import copy, deepcopy
from typing import Any

import numpy as np

from atp.core.errors import InputError
from atp.core.plugins import Plugin
from atp.engine.labelling import LabelledSpan
from atp.engine.scorers.base import Scorer
from atp.features.streaming.state import State


class PluginScorer(Scorer):
    """`plugin(names)` has `learn`, `score`, `state` and `restore`, and perhaps `importances`."""

    def __init__(self, plugin: Plugin, names: Sequence[str]) -> None:
        super().__init__(names)
        self._plugin = plugin
        self._scorer = plugin.code(list(names))
        for method in ("learn", "score", "state", "restore"):
            if not callable(getattr(self._scorer, method, None)):
                raise InputError(f"Scorer {plugin} needs a method named {method}.")

    def unfitted(self) -> Scorer:
        return PluginScorer(self._plugin, self.names)

    def update(self, example: LabelledSpan) -> None:
        example = example.resampled()
        for _ in range(example.copies):
            self._scorer.learn(example.rows.copy(), example.pre.copy())

    def score(self, rows: np.ndarray) -> np.ndarray:
        return self._checked(self._scorer.score(rows.copy()), len(rows), "score for each row")

    def importances(self) -> np.ndarray | None:
        if not callable(method := getattr(self._scorer, "importances", None)):
            return None
        return np.abs(self._checked(method(), len(self.names), "importance for each feature"))

    def _checked(self, values: Any, count: int, what: str) -> np.ndarray:
        array = np.array(values, dtype=np.float64)
        if array.shape != (count,) or not np.isfinite(array).all():
            raise InputError(f"Scorer {self._plugin} must give one finite {what}.")
        return array

    def state(self) -> State:
        return dict(self._scorer.state())

    def restore(self, state: Mapping[str, Any]) -> None:
        self._scorer.restore(state)

    def __deepcopy__(self, memo: dict[int, Any]) -> Scorer:
        other = copy(self)
        try:
            other._scorer = deepcopy(self._scorer, memo)
        except (TypeError, ValueError, RuntimeError):
            # It holds something like a lock or a device, so it is copied as it would be saved.
            other._scorer = self._plugin.code(list(self.names))
            other.restore(deepcopy(self.state()))
        return other
