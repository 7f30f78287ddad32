"""What each value of the setting `recipe` stands for.

A saved model names its recipe, and keeps its decisions for good. So all that differs between the
recipes is chosen here, and the code that only an old recipe needs is here too.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from atp.core.plugins import Plugin
from atp.engine.alarms.policy import AlarmPolicy, SteeredPolicy
from atp.engine.labelling import LabelledSpan
from atp.engine.scorers.classifier import ROWS_A_CLASS, ClassifierScorer, EventRows
from atp.engine.scorers.linear.blend import LinearBlend
from atp.engine.scorers.linear.covariance import Covariance
from atp.engine.scorers.linear.discriminants import Kinds, blended, discriminants
from atp.engine.scorers.linear.moments import Moments


class Recipe(NamedTuple):
    policy: type[AlarmPolicy]
    # The scorer of preset `default`.
    linear_scorer: type[LinearBlend]
    # Whether `default` has drifts, rises, couplings and the spectrum.
    has_context: bool = True
    # Whether `default` has each band's sources.
    has_sources: bool = True
    # Whether a channel that stays bad is filled in, so that decisions can go on.
    fills_channels: bool = True
    # Whether a span that is far longer than the person's others is taken to have lost its marks.
    discards_long_spans: bool = True
    # Whether earlier events are discounted once the precursor has changed.
    follows_changes: bool = True
    # The scorer that holds a scikit-learn estimator; whether that may be a regressor; and whether
    # its refits take effect only after `refit_delay`.
    classifier_scorer: type[ClassifierScorer] = ClassifierScorer
    takes_regressors: bool = False
    defers_refits: bool = True
    # Whether the signal is compared with its usual level, to drop loud channels and undo a gain.
    compares_signal: bool = True
    # For each target, defaults of preset `paper` that differ from today's.
    paper_defaults: Mapping[str, Mapping[str, float]] = {}


class _MomentsV2(Moments):
    max_rows = 100


class _LinearBlendV2(LinearBlend):
    """Takes every kind of feature to hold some precursor."""

    moments = _MomentsV2

    def _directions(
        self, kinds: Kinds, covariance: Covariance, shifts: np.ndarray, uses: np.ndarray
    ) -> np.ndarray:
        weights, _ = discriminants(kinds, covariance, shifts, uses)
        return blended([columns for columns, _ in kinds], covariance, weights)


class _MomentsV1(Moments):
    """Clips later, and sums every row of a span's last minute but none before."""

    clip, max_rows = 4.0, 10**9

    def fit(self, examples: Sequence[LabelledSpan]) -> None:
        super().fit([example._replace(earlier=None) for example in examples])

    def add(self, example: LabelledSpan) -> None:
        self._add_to_sums(example._replace(earlier=None))


class _LinearBlendV1(LinearBlend):
    """Takes the kinds of feature to be unrelated, and takes no prior."""

    moments, doubt = _MomentsV1, 0.1

    def summarise(self, examples: Sequence[LabelledSpan]) -> None:
        return None

    def _directions(
        self, kinds: Kinds, covariance: Covariance, shifts: np.ndarray, uses: np.ndarray
    ) -> np.ndarray:
        # With events of equal weight, its estimate of noise is today's, to rounding.
        return discriminants(kinds, covariance, shifts, uses)[0]


class _SteeredPolicyV2(SteeredPolicy):
    """Lowers the threshold after a silence whatever the scorer, and takes no alarms to be rare."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.threshold.rare_share = 0.0

    def _is_impatient(self) -> bool:
        return True


class _ClassifierScorerV2(ClassifierScorer):
    """Keeps the last 200 events, whosever they are, and only rows of each span's last minute."""

    def __init__(self, plugin: Plugin, names: Sequence[str], *_: Any) -> None:
        super().__init__(plugin, names, memory=200, delay=0.0)

    def _kept(self, example: LabelledSpan) -> EventRows:
        pre = (example := example.resampled()).pre
        count = min(ROWS_A_CLASS, int(pre.sum()))
        classes = (each for each in (np.flatnonzero(~pre), np.flatnonzero(pre)) if len(each))
        taken = np.concatenate(
            [at[(2 * np.arange(count) + 1) * len(at) // (2 * count)] for at in classes]
        )
        return EventRows(example.rows[taken], pre[taken], example.weight)

    def held_out_earlier(self, scored: Sequence[LabelledSpan]) -> Sequence[LabelledSpan]:
        return scored

    def forget(self, keep: int) -> None:
        return

    def commit_corrections(self) -> None:
        return


_TREND_WINDOWS_V1 = {"start": {"trend_window": 1.0}, "end": {"trend_window": 0.5}}

_V2 = Recipe(
    _SteeredPolicyV2,
    _LinearBlendV2,
    has_sources=False,
    discards_long_spans=False,
    follows_changes=False,
    compares_signal=False,
    classifier_scorer=_ClassifierScorerV2,
    takes_regressors=True,
    defers_refits=False,
)
_V1 = _V2._replace(
    policy=AlarmPolicy,
    linear_scorer=_LinearBlendV1,
    has_context=False,
    fills_channels=False,
    paper_defaults=_TREND_WINDOWS_V1,
)
RECIPES = {1: _V1, 2: _V2, 3: Recipe(SteeredPolicy, LinearBlend)}
