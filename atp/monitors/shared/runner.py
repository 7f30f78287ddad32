"""An EEG monitor in the live loop. Lane-departure codes arrive as markers."""

from typing import Any, NamedTuple

from atp.io.session_log import RunnerOutput, SampleBlock
from atp.live.runners.base import Runner
from atp.monitors.shared.trials import DRIFT, RESPONSE, code_of


class Response(NamedTuple):
    """The driver steered, `rt` seconds after a drift."""

    time: float
    rt: float


class LaneRunner(Runner):
    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self._latest: Any = None
        self._drift: float | None = None
        self._rt: float | None = None

    def push(self, name: str, block: SampleBlock) -> list[RunnerOutput]:
        outputs = super().push(name, block)
        if outputs:
            self._latest = outputs[-1]
        return outputs

    def marker(self, time: float, text: str) -> list[RunnerOutput]:
        kind = code_of(text)
        if kind == DRIFT:
            self._drift = time
        elif kind == RESPONSE and self._drift is not None and time >= self._drift:
            self._rt, self._drift = time - self._drift, None
            return [Response(time, self._rt)]
        return []

    def _last_response(self) -> dict[str, str]:
        return {} if self._rt is None else {"Last reaction time": f"{self._rt:.2f} s"}
