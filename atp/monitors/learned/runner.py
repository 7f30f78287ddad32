"""A fitted monitor in the live loop, which cautions a drowsy driver now and then."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

from atp.core.errors import InputError
from atp.io.session_log import RunnerOutput, SampleBlock
from atp.live.runners.base import Cue, Input, Status
from atp.monitors.learned.monitor import LearnedMonitor
from atp.monitors.shared.monitor import TONE_HZ
from atp.monitors.shared.runner import LaneRunner

_SECONDS_BETWEEN_CAUTIONS = 30.0


class Caution(NamedTuple):
    time: float
    text: str


class LearnedRunner(LaneRunner):
    patience = 6.0
    _monitor: ClassVar[type[LearnedMonitor[Any]]]

    def __init__(self, model: LearnedMonitor[Any]) -> None:
        super().__init__(model)
        self.inputs = (Input(channels=model._used, channel_orders=[model.channels]),)
        self._next_caution = 0.0

    @classmethod
    def create(cls, path: Path | None, options: Mapping[str, Any]) -> Self:
        kind = cls._monitor._kind
        if path is None:
            raise InputError(
                f"Give a fitted {kind}'s file. `atp {kind.split()[0]} --save FILE` makes one."
            )
        if options:
            raise InputError(
                f"{', '.join(sorted(options))} cannot be set for a fitted {kind}. Fit again to "
                "change its settings."
            )
        return cls(cls._monitor.load(path))

    def _is_drowsy(self, estimate: Any) -> bool:
        raise NotImplementedError

    def _words(self, estimate: Any) -> str:
        raise NotImplementedError

    def push(self, name: str, block: SampleBlock) -> list[RunnerOutput]:
        outputs: list[RunnerOutput] = []
        for estimate in super().push(name, block):
            outputs.append(estimate)
            if self._is_drowsy(estimate) and estimate.time >= self._next_caution:
                self._next_caution = estimate.time + _SECONDS_BETWEEN_CAUTIONS
                outputs.append(Caution(estimate.time, self._words(estimate)))
        return outputs

    def cue(self, output: RunnerOutput) -> Cue | None:
        return Cue(output.text, True, TONE_HZ) if isinstance(output, Caution) else None

    def status(self) -> Status:
        if (latest := self._latest) is None:
            return Status("Waiting for the first estimate", unarmed=True)
        return Status(self._words(latest), self._last_response(), warning=self._is_drowsy(latest))
