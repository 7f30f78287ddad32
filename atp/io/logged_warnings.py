"""What a session log says of its warnings: how they were drawn, and which reached the person."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from atp.core.decision import Decision
from atp.core.errors import InputError
from atp.core.spans import TARGETS
from atp.core.withholding import WarningLog
from atp.settings.checks import number
from atp.settings.target import Settings

_NUMBERS = {
    "withhold": number(0, 1),
    "seed": number(0, 2**32 - 1, whole=True),
    "effective_within": number(1, 3600, " s"),
}


class LoggedWarnings:
    """Gathers them from the `header` of the log of this `name`, and from its outputs' records.

    `alarms` has a key for each target that was decided on. `lapse_steps` has each step's time,
    whether it was in a lapse, and whether it warned. `next_trials` has, by a lapse's start, the
    next reaction time and whether that was slow.
    """

    def __init__(self, name: str, header: Mapping[str, Any]) -> None:
        stated = header.get("warnings")
        self._name = name
        self._settings = {**header["options"], **(stated if isinstance(stated, dict) else {})}
        self.is_simulated = self._settings.get("simulated") is True
        self.alarms: dict[str, list[Decision]] = {}
        self.lapse_steps: list[tuple[float, bool, bool]] = []
        self.next_trials: dict[float, tuple[float, bool]] = {}
        self._advice: list[float] = []

    def add(self, record: Mapping[str, Any]) -> None:
        """Outputs of other kinds are skipped, as is a plug-in's that has one of these names."""
        kind, values = record.get("name"), record.get("values", {})
        with suppress(LookupError, TypeError, ValueError):
            time = float(values["time"])
            if kind == "Decision" and (target := values["target"]) in TARGETS:
                alarms = self.alarms.setdefault(target, [])
                if values["alarm"]:
                    warn = bool(values.get("warn", True))
                    alarms.append(Decision(time, target, 0.0, 0.0, True, None, warn))
            elif kind == "Advice":
                self._advice.append(time)
            elif kind == "LapseStep":
                step = time, values["state"] == "assessing", bool(values["warning"])
                self.lapse_steps.append(step)
            elif kind == "NextTrial":
                trial = float(values["rt"]), values["verdict"] != "effective"
                self.next_trials[float(values["lapse_start"])] = trial

    def setting(self, name: str) -> Any:
        """None if the log does not state it."""
        value = self._settings.get(name)
        if value is None or name not in _NUMBERS:
            return value
        return _NUMBERS[name](f"The {name} in {self._name}", value)

    def horizon(self, target: str) -> float:
        """An older log has it only if it was an option, and otherwise it is taken as usual."""
        own = self._settings.get(target)
        given = own.get("horizon") if isinstance(own, dict) else None
        try:
            return float(Settings.value_of("horizon", target, given or self.setting("horizon")))
        except InputError as error:
            raise InputError(f"In {self._name}: {error}") from None

    def alarms_of(self, target: str) -> tuple[np.ndarray, np.ndarray]:
        """Their times, and which were delivered."""
        alarms = self.alarms[target]
        return np.array([a.time for a in alarms]), np.array([a.warn for a in alarms], dtype=bool)

    def warning_log(self) -> WarningLog | None:
        """As the session kept it. None unless a predictor ran with `withhold`."""
        if not self.alarms or (share := self.setting("withhold")) is None:
            return None
        alarms = [each for own in self.alarms.values() for each in own]
        log = WarningLog.of(alarms, {target: self.horizon(target) for target in self.alarms}, share)
        drawn = {each.time for each in alarms if each.warn}
        for time in self._advice:
            if time not in drawn:
                log.add_undrawn(time)
        return log
