"""The contract of a scorer: built-in, plug-in or scikit-learn."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from atp.engine.labelling import LabelledSpan
from atp.features.streaming.state import Stateful

FOLDS = 4


class Scorer(Stateful, ABC):
    """Learns from labelled spans, and scores rows of features.

    A subclass needs only `update` and `score`, with `state_fields` naming what is to be saved. It
    can then be given as the setting `scorer`. `names` has a name for each column of the rows.
    """

    # Whether the spans that it is given are past ones, so that no stream goes by with them.
    is_behind = False

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)

    @abstractmethod
    def update(self, example: LabelledSpan) -> np.ndarray | None:
        """Learn one more span. May return new scores for all the rows that the threshold holds."""

    @abstractmethod
    def score(self, rows: np.ndarray) -> np.ndarray:
        """A score for each row of (rows, features), from that row alone. Higher means sooner."""

    def fit(self, examples: Sequence[LabelledSpan]) -> np.ndarray:
        """Learn the first spans, and score their rows for choosing the first threshold.

        By default, each of four contiguous folds is scored by a scorer that learned the others.
        """
        scores = []
        for fold in np.array_split(np.arange(len(examples)), FOLDS):
            other = self.unfitted()
            for example in (*examples[: fold[0]], *examples[fold[-1] + 1 :]):
                other.update(example)
            scores += [other.score(examples[number].rows) for number in fold]
        for example in examples:
            self.update(example)
        return np.concatenate(scores)

    def unfitted(self) -> "Scorer":
        """A new scorer like this one, as scikit-learn's `clone` gives."""
        return type(self)(self.names)

    def held_out(self, scores: np.ndarray) -> np.ndarray:
        """The scores that `fit` gave, as they would be had no row's own event been learned."""
        return scores

    def held_out_earlier(self, scored: Sequence[LabelledSpan]) -> Sequence[LabelledSpan]:
        """The same for the `earlier` rows of the spans just fitted, whose one column is a score."""
        return scored

    def forget(self, keep: int) -> None:
        """Drop all but the last `keep` events, if `update` scores them afresh."""
        return

    def discount(self, keep: int) -> None:
        """The precursor has changed: let all earlier events count no more than the last `keep`."""
        return

    # Optional: refits that are slow, and so take effect later.

    def start_refit(self) -> None:
        """Begin on a thread any refit that is to come. This must change no score."""
        return

    def commit_corrections(self) -> None:
        """Let all that has been learned take effect now. No stream is running."""
        return

    # Optional: importances.

    def importances(self) -> np.ndarray | None:
        """How much each column matters, on any scale from 0 up. None if that is not known."""
        return None

    def pattern(self) -> np.ndarray | None:
        """How far each column moves with the score, where that is known."""
        return self.importances()

    # Optional: a prior from other people. Without one, `fit` gets a sample of their spans.

    def summarise(self, examples: Sequence[LabelledSpan]) -> Any:
        """What `add_to_prior` needs of one recording's spans. None if the scorer takes no prior."""
        return None

    def add_to_prior(self, summary: Any) -> None:
        """Take the summary of one more recording."""
        raise NotImplementedError

    def fit_prior(self, examples: Sequence[Sequence[LabelledSpan]]) -> list[LabelledSpan]:
        """Start from the prior alone. `examples` has some spans of each recording in it.

        Returns them all with one column: their score without their own recording.
        """
        raise NotImplementedError

    @property
    def has_only_prior(self) -> bool:
        """Whether all that it knows is other people's, so that `fit` may still be called."""
        return False

    @property
    def prior_scale_rows(self) -> float:
        """If scores must be centred on a new person's, how many rows their own scale counts for."""
        return 0.0
