"""One target's result on one recording, as a user holds it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from atp.evaluation.measures import Measures

if TYPE_CHECKING:
    import pyarrow as pa
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Result(Measures):
    """The figures are the test part's. `training` holds the hindsight figures of the fit."""

    @property
    def decisions(self) -> "pa.Table":
        """Every test decision, with the columns of `decisions.parquet`."""
        from atp.evaluation.reports.parquet_files import decision_table

        return decision_table([(self.recording, self.target, self._detail.trace)])

    def plot(self, kind: str = "timeline") -> "Figure":
        """A chart of the report: timeline, evidence, locked, patterns, learning or reliability."""
        from atp.evaluation.reports.gallery import chosen, recording_charts

        return chosen(recording_charts(self), kind).figure()

    def __repr__(self) -> str:
        # A list of results shows these, and a model has hundreds of features.
        name = f"{self.recording}{' (simulated)' * self.simulated}"
        return " ".join([f"<Result for {name}, {self.target}:", self.verdict, *self.warnings]) + ">"

    def _repr_html_(self) -> str:
        from atp.evaluation.reports import summary
        from atp.evaluation.reports.page import fragment

        cautions = summary.cautions(self.warnings, self.simulated)
        return fragment([summary.verdict_of(self), *cautions, *summary.result_tables([self])])
