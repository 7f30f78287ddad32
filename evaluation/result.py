"""One target's result on one recording, as a user holds it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from atp.evaluation.measures import Measures

if TYPE_CHECKING:
    import pyarrow as pa
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Result(Measures):
    """One target's figures on the test part of one recording. docs/scoring.md defines each.

    Attributes
    ----------
    finding : {"precursor", "state", "suspect", "none", "too_few"}
        The answer. `cause` and `remedy` name any fault of the recording, and `verdict` says it all.
    precursor_lead, mark_lag : float or None
        In seconds: how far ahead a precursor holds, and how far marks trail the event's own trace.
    rise_auc, rise_p : float or None
        The test of whether the score rises just before events.
    signals_auc, eeg_auc, eeg_gain, eeg_gain_p : float or None
        With other `signals`: each source's matched AUC alone, what the EEG adds, and its test.
    by_label : dict
        For each label, its `events` and how many were `predicted`.
    sensitivity, specificity, accuracy : float or None
        From 0 to 1; accuracy is the mean of the other two. None if nothing could be scored.
    p_value, matched_auc, matched_p : float or None
        The test against shifted alarms, and that against the time since the last event.
    horizon, min_span, min_lead, test_start, lead_mean, lead_std, lost_time : float
        In seconds.
    features : dict
        Each feature's share of the model. Empty if the scorer gives no importances.
    training : Scores
        The fit's figures on its own data.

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
        """A chart of the report, as a matplotlib figure.

        Parameters
        ----------
        kind : str
            checks, timeline, evidence, locked, patterns, features, learning or reliability.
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
