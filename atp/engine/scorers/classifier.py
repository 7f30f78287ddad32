"""A scikit-learn classifier as a `Scorer`: which rows it is fitted on, and when."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from atp.core.errors import notice
from atp.core.plugins import MissingCodeError, Plugin
from atp.engine.deferred import Deferred
from atp.engine.labelling import LabelledSpan, evenly, repeated
from atp.engine.scorers.base import FOLDS, Scorer
from atp.engine.scorers.estimators import FittedClassifier, are_close, description
from atp.features.streaming.state import State, like, require

# An event gives at most this many rows of each class, and fewer if they would hold more values.
ROWS_A_CLASS, _VALUES_A_CLASS = 20, 2**15
# A fit is slow, so there is another only when this share more events have come.
_GROWTH = 0.1
_PROBE_ROWS = 8


class EventRows(NamedTuple):
    """What is kept of one span: some rows, their classes, and how many events it stands for."""

    rows: np.ndarray
    pre: np.ndarray
    weight: float = 1.0


class _Fit(NamedTuple):
    events: tuple[EventRows, ...]
    classifier: Deferred[FittedClassifier]


class ClassifierScorer(Scorer):
    """Fits a clone on as many rows from non-event time as from before each of `memory` events.

    A refit takes effect at the first event by which the spans learned since it began last `delay`
    seconds, so it can run beside the stream. `window` is as for `FittedClassifier`. Its state is
    the rows alone, and `restore` fits again.
    """

    def __init__(
        self,
        plugin: Plugin,
        names: Sequence[str],
        memory: int,
        delay: float,
        window: tuple[int, int] | None = None,
    ) -> None:
        super().__init__(names)
        self._plugin, self._memory, self._delay, self._window = plugin, memory, delay, window
        self._events: tuple[EventRows, ...] = ()
        self._fit: _Fit | None = None
        self._next: _Fit | None = None
        # The events, and the seconds of their spans, since the last fit began.
        self._n_new, self._waited = 0, 0.0
        self._earlier_scores: list[np.ndarray | None] = []

    def fit(self, examples: Sequence[LabelledSpan]) -> np.ndarray:
        events, scores, self._earlier_scores = list(map(self._kept, examples)), [], []
        for fold in np.array_split(np.arange(len(examples)), FOLDS):
            others = (*events[: fold[0]], *events[fold[-1] + 1 :])[-self._memory :]
            classifier = _fitted(self._plugin, self._window, others)
            for example in (examples[number] for number in fold):
                scores.append(classifier.scores(example.rows))
                early = example.earlier
                self._earlier_scores.append(classifier.scores(early.rows) if early else None)
        self._events = tuple(events[-self._memory :])
        self._refit_now()
        if self._window:
            self._classifier.check_rows_apart(_probe(self._events))
            self._classifier.check_lost_channel(_probe(self._events))
        return np.concatenate(scores)

    def held_out_earlier(self, scored: Sequence[LabelledSpan]) -> Sequence[LabelledSpan]:
        held_out, self._earlier_scores = self._earlier_scores, []
        return [
            each._replace(earlier=each.earlier._replace(rows=scores[:, None]))
            if each.earlier and scores is not None
            else each
            for each, scores in zip(scored, held_out, strict=True)
        ]

    def update(self, example: LabelledSpan) -> None:
        self._events = (*self._events, self._kept(example))[-self._memory :]
        self._n_new += 1
        self._waited += 0.0 if self.is_behind else example.span.stop - example.span.start
        if self._next and self._waited >= self._delay:
            self._take_next(self._next)
        if self._fit and not self._next and self._n_new >= _GROWTH * len(self._events):
            self._next, self._n_new, self._waited = self._fit_on(self._events), 0, 0.0
            if not self._delay:
                self._take_next(self._next)

    def score(self, rows: np.ndarray) -> np.ndarray:
        return self._classifier.scores(rows)

    def forget(self, keep: int) -> None:
        self._events = self._events[max(0, len(self._events) - keep) :]

    def start_refit(self) -> None:
        if self._next:
            self._next.classifier.start()

    def commit_corrections(self) -> None:
        if self._n_new or self._next:
            self._refit_now()

    def importances(self) -> np.ndarray | None:
        if self._window:
            return None
        fitted = self._classifier.estimator
        weights = np.ravel(getattr(fitted, "coef_", getattr(fitted, "feature_importances_", ())))
        return np.abs(weights) if len(weights) == len(self.names) else None

    @property
    def _classifier(self) -> FittedClassifier:
        return (self._fit or self._refit_now()).classifier.result()

    def _kept(self, example: LabelledSpan) -> EventRows:
        """Rows spread evenly over the time before the event, and over all the non-event time."""
        pre, quiet = np.flatnonzero(example.pre), np.flatnonzero(~example.pre)
        count = min(ROWS_A_CLASS, len(pre), max(2, _VALUES_A_CLASS // len(self.names)))
        early, weights = example.earlier, example.row_weights[quiet]
        n_early = len(early.times) if early else 0
        at = evenly(np.append(np.full(n_early, early.weight if early else 0.0), weights), count)
        parts = [early.rows[at[at < n_early]]] if early else []
        parts.append(example.rows[quiet[at[at >= n_early] - n_early]])
        parts.append(example.rows[pre[evenly(np.ones(len(pre)), count)]])
        classes = np.arange(len(at) + count) >= len(at)
        return EventRows(np.concatenate(parts), classes, example.weight)

    def _fit_on(self, events: tuple[EventRows, ...], is_due: bool = False) -> _Fit:
        work = partial(_fitted, self._plugin, self._window, events)
        return _Fit(events, Deferred(work, 0.0 if is_due else self._delay))

    def _refit_now(self) -> _Fit:
        fit = self._fit_on(self._events, is_due=True)
        fit.classifier.result()
        self._fit, self._next, self._n_new = fit, None, 0
        return fit

    def _take_next(self, fit: _Fit) -> None:
        try:
            fit.classifier.result()
            self._fit = fit
        except Exception as error:
            # Raising would end the stream, since every later event would meet the same fit.
            notice(f"A refit failed, so the scorer carries on as it was. {error}")
        self._next = None

    def __deepcopy__(self, memo: dict[int, Any]) -> Scorer:
        # Events and fits are replaced, and never changed.
        return copy(self)

    def state(self) -> State:
        fit = self._fit or self._refit_now()
        lists = {"fitted": fit.events, "next": self._next.events if self._next else ()}
        lists["remembered"] = self._events
        events = {id(each): each for some in lists.values() for each in some}
        numbers = {key: number for number, key in enumerate(events)}
        return {
            "events": [each._asdict() for each in events.values()],
            **{name: [numbers[id(each)] for each in some] for name, some in lists.items()},
            "n_new": self._n_new,
            "waited": float(self._waited),
            "description": description(self._plugin),
            "probe_scores": self.score(_probe(fit.events)),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        events = list(map(self._restored_event, state["events"]))
        fitted, following, self._events = (
            tuple(events[like(0, number, name)] for number in state[name][-self._memory :])
            for name in ("fitted", "next", "remembered")
        )
        require(fitted, "fitted")
        self._fit = self._fit_on(fitted, is_due=True)
        self._next = self._fit_on(following) if following else None
        self._n_new = like(0, state["n_new"], "n_new")
        self._waited = like(0.0, state["waited"], "waited")
        scores = self.score(_probe(fitted))
        if are_close(scores, like(scores, state["probe_scores"], "probe_scores")):
            return
        if (saved := like("", state["description"], "description")) != description(self._plugin):
            raise MissingCodeError(f"was saved with another classifier than this: {saved:.300}")
        notice(
            f"Fitted again, the scorer {self._plugin} gives other scores than when it was saved. "
            "Its code has changed, or it draws random numbers without a seed."
        )

    def _restored_event(self, state: Mapping[str, Any]) -> EventRows:
        rows = like(np.empty((0, len(self.names))), state["rows"], "events")
        pre = like(np.zeros(len(rows), dtype=bool), state["pre"], "events")
        weight = like(0.0, state["weight"], "events")
        require(len(rows) and np.isfinite(rows).all() and 0 < weight < 1e30, "events")
        return EventRows(rows, pre, weight)


def _fitted(
    plugin: Plugin, window: tuple[int, int] | None, events: Sequence[EventRows]
) -> FittedClassifier:
    # Few pipelines take weights, so events are repeated, to at most twice as many in all.
    weights = np.array([each.weight for each in events])
    taken = [events[at] for at in repeated(weights / max(weights.min(), weights.mean() / 2))]
    rows, pre = (np.concatenate([each[part] for each in taken]) for part in (0, 1))
    return FittedClassifier(plugin, window, rows, pre)


def _probe(events: Sequence[EventRows]) -> np.ndarray:
    """A few rows of both classes, by whose scores a fit is recognised."""
    return np.concatenate([each.rows[[0, -1]] for each in events[-_PROBE_ROWS // 2 :]])
