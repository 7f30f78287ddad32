"""Says so when a session that should be learning has had no marks."""

import shlex

from atp.core.errors import notice
from atp.core.quoting import listed, printable
from atp.live.inputs.streams import Inputs

_PATIENCE_SECONDS = 60.0


class MissingMarks:
    """`problem` is empty until the lack has been told of, and again once a mark has come."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self.problem = inputs, ""
        self._told: set[str] = set()

    def review(self, awaits_marks: bool) -> None:
        if not (awaits_marks and self._inputs.timeline.has_begun):
            self.problem = ""
            return
        is_forgotten = self._unused_streams() and not self._sources()
        if is_forgotten or self._inputs.time > _PATIENCE_SECONDS:
            self.problem = f"No marks have come, so nothing is being learned. {self._remedy()}"
            if (case := "forgotten" if is_forgotten else "late") not in self._told:
                self._told.add(case)
                notice(self.problem)

    def close(self, awaits_marks: bool) -> None:
        if awaits_marks and self._inputs.timeline.has_begun:
            notice(f"The session had no marks, so nothing was learned. {self._remedy()}")

    def _sources(self) -> list[str]:
        """Where marks could come from."""
        triggers = [name for each in self._inputs.intakes for name in each.trigger_channels]
        return [*(each.label for each in self._inputs.markers), *triggers]

    def _unused_streams(self) -> list[str]:
        readers = [each.reader for each in self._inputs.intakes]
        readers += [each.reader for each in self._inputs.markers]
        used = {each.title for each in readers}
        offers = [offer for each in readers for offer in getattr(each.source, "offers", ())]
        unused = [each for each in offers if not (each.is_our_output or each.title in used)]
        return sorted({each.name for each in unused if each.holds_markers})

    def _remedy(self) -> str:
        sources, unused = self._sources(), self._unused_streams()
        if count := self._inputs.marker_count:
            words = f"Of {count:,} marker(s), none was about the label: check --label."
        elif sources:
            words = f"Nothing was heard from {listed(sources)}: check the sender."
        else:
            words = "" if unused else "Give --markers, or --frozen to run without learning."
        if unused:
            flag = f"--markers {shlex.quote(printable(unused[0][:80]))}"
            words += f" Markers are on offer from {listed(unused)}: give {flag}."
        return words.strip()
