"""What to tell a driver, given the alarms, the glance so far and any hazard."""

import math
from bisect import insort
from typing import NamedTuple

from atp.core.decision import Decision
from atp.core.spans import EPSILON
from atp.settings.checks import number, one_of

REACTION_TIME, SAFE_GLANCE = 0.514, 2.0
# For each kind of advice: its words, and whether it is a warning.
_KINDS = {
    "voice_route": ("Give the route by voice", False),
    "keep_looking": ("Keep looking at the road", True),
    "look_back": ("Look back at the road now", True),
    "glance_too_long": ("Glance too long", True),
}


class Advice(NamedTuple):
    """One thing to tell the driver.

    Attributes
    ----------
    time : float
        In seconds from the stream's first sample.
    kind : {"voice_route", "keep_looking", "look_back", "glance_too_long"}
        Which advice this is.
    text : str
        The words to show or speak.
    warning : bool
        Whether it is urgent.

    Examples
    --------
    >>> Advice(12.5, "look_back", "Look back at the road now", True).warning
    True
    """

    time: float
    kind: str
    text: str
    warning: bool


class Advisor:
    """Turns decisions into advice. It reads no clock and does no I/O, so it runs offline too.

    Parameters
    ----------
    horizon : float
        The horizon of target `end`, in seconds.
    reaction_time, safe_glance : float
        The seconds that a driver needs to react, and that a glance may safely last.
    repeat : float
        The same advice is not given again within this many seconds.
    longest_glance : float
        After this many seconds, a glance is taken to have lost its end mark.

    Examples
    --------
    >>> advisor = Advisor()
    >>> advisor.mark("start", 10.0)
    >>> advisor.advise(11.8).text
    'Glance too long'
    """

    def __init__(
        self,
        horizon: float = 0.5,
        reaction_time: float = REACTION_TIME,
        safe_glance: float = SAFE_GLANCE,
        repeat: float = 1.0,
        longest_glance: float = 30.0,
    ) -> None:
        seconds = number(0, 3600, " s")
        self.horizon = seconds("horizon", horizon)
        self.reaction_time = seconds("reaction_time", reaction_time)
        self.safe_glance = seconds("safe_glance", safe_glance)
        self.repeat = seconds("repeat", repeat)
        self.longest_glance = number(0, math.inf, " s")("longest_glance", longest_glance)
        self._waiting: list[tuple[float, str]] = []
        # The newest mark that the decisions have passed, for the glance and for the hazard.
        self._glance, self._hazard = (0.0, "end"), (0.0, "clear")
        self._said: dict[str, float] = {}

    def mark(self, kind: str, time: float) -> None:
        """Say when a glance or a hazard began or ended. A mark may come early or late.

        Parameters
        ----------
        kind : {"start", "end", "hazard", "clear", "unknown"}
            After "unknown", no glance is taken to be under way.
        time : float
            In seconds from the stream's first sample.
        """
        kind = one_of("start", "end", "hazard", "clear", "unknown")("A mark's kind", kind)
        time = number(0, 1e9, " s")("A mark's time", time)
        insort(self._waiting, (time, kind), key=lambda mark: mark[0])

    def advise(self, decision: Decision | float, lead: float | None = None) -> Advice | None:
        """The advice at a decision, if any.

        Parameters
        ----------
        decision : Decision or float
            Give a time in seconds while there are no decisions: a glance grows long regardless.
        lead : float, optional
            `Predictor.expected_lead` of the decision's target, in seconds.

        Returns
        -------
        advice : Advice or None
            None if there is nothing to say, or if it was said within `repeat` seconds.
        """
        if not isinstance(decision, Decision):
            decision = Decision(float(decision), "", 0.0, 0.0, False)
        time = decision.time
        self._pass_marks(time)
        kind = self._rule(time, decision.target if decision.warn else None, lead)
        if kind is None or time < self._said.get(kind, -self.repeat) + self.repeat - EPSILON:
            return None
        self._said[kind] = time
        return Advice(time, kind, *_KINDS[kind])

    def _pass_marks(self, time: float) -> None:
        while self._waiting and self._waiting[0][0] < time - EPSILON:
            mark = self._waiting.pop(0)
            if mark[1] in ("hazard", "clear"):
                self._hazard = mark if mark[0] >= self._hazard[0] else self._hazard
            elif mark[0] >= self._glance[0]:
                self._glance = mark

    def _rule(self, time: float, alarm: str | None, lead: float | None) -> str | None:
        hazard = self._hazard[1] == "hazard"
        if self._glance[1] == "start" and time - self._glance[0] <= self.longest_glance:
            if hazard:
                return "look_back"
            remainder = lead if alarm == "end" and lead is not None else self.horizon
            too_long = time - self._glance[0] + remainder > self.safe_glance + EPSILON
            return "glance_too_long" if too_long else None
        if alarm != "start":
            return None
        if lead is not None and lead > self.reaction_time:
            return "keep_looking" if hazard else "voice_route"
        return "look_back" if hazard else None


def ruled_out(start_horizon: float, reaction_time: float) -> str | None:
    """Why advice can never come ahead of a glance, if so: no lead is longer than the horizon."""
    if start_horizon > reaction_time:
        return None
    return (
        f"The start horizon ({start_horizon:g} s) is not over the reaction time "
        f"({reaction_time:g} s), so the advice 'give the route by voice' and 'keep looking at the "
        "road' can never be given. For those, fit with a longer --horizon, such as 1."
    )
