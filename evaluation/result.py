"""One target's result on one recording, as a user holds it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from atp.evaluation.measures import Measures

if TYPE_CHECKING:
    import pyarrow as pa
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Result(Measures):
    """One target's figures on the test part of one recording.

    These are the main attributes. Each key of `to_dict()` is one too, and docs/scoring.md defines
    them all.

    Attributes
    ----------
    finding : {"precursor", "state", "suspect", "none", "too_few"}
        The answer.
    verdict : str
        The finding and the figures behind it, in sentences.
    cause, remedy : str
        Any fault that was found in the recording, and how to fix it.
    events, predicted : int
        The test events that count, and how many had an alarm in time.
    sensitivity, specificity, accuracy : float or None
        From 0 to 1. Accuracy is the mean of the other two. None if nothing could be scored.
    false_alarms_per_hour : float or None
        In non-event time.
    lead_mean : float or None
        The mean time from an alarm to its event, in seconds.
    matched_auc, matched_p : float or None
        The test of whether scores know more than the time since the last event.
    rise_auc, rise_p : float or None
        The test of whether scores rise just before events.
    features : dict
        Each feature's share of the model. Empty if the scorer gives no importances.

    Examples
    --------
    >>> from atp.evaluation import evaluate, simulate_drive
    >>> result = evaluate(simulate_drive(400, sfreq=100))[0]
    >>> result.to_dict()["test_start"], result.decisions.column_names[2:4]
    (200.0, ['time', 'score'])
    >>> figure = result.plot("timeline")
    """

    @property
    def decisions(self) -> "pa.Table":
        """Every test decision, with the columns of `decisions.parquet`."""
        from atp.evaluation.reports.parquet_files import decision_table

        return decision_table([(self.recording, self.target, self._detail.trace)])

    def plot(self, kind: str = "timeline") -> "Figure":
        """Draw one of the report's charts.

        Parameters
        ----------
        kind : str
            checks, timeline, evidence, locked, patterns, features, learning or reliability.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from atp.evaluation.reports.gallery import chosen, recording_charts

        return chosen(recording_charts(self), kind, [self]).figure()

    def __repr__(self) -> str:
        # A list of results shows these, and a model has hundreds of features.
        name = f"{self.recording}{' (simulated)' * self.simulated}"
        return " ".join([f"<Result for {name}, {self.target}:", self.verdict, *self.warnings]) + ">"

    def _repr_html_(self) -> str:
        from atp.evaluation.reports import summary
        from atp.evaluation.reports.page import fragment

        cautions = summary.cautions(self.warnings, self.simulated)
        tables = summary.result_tables([self])
        return fragment([summary.verdict_of(self), *cautions, *tables, self.verdict])
