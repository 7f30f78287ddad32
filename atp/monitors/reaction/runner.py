"""The reaction monitor in the live loop."""

from atp.live.runners.base import Plot
from atp.monitors.learned.runner import LearnedRunner
from atp.monitors.reaction.monitor import DROWSY_LEVEL, Reaction, ReactionMonitor


class ReactionRunner(LearnedRunner):
    _monitor = ReactionMonitor
    columns = ("rt", "level")
    plots = (Plot("Expected reaction time in s", ("rt",)), Plot("Vigilance level", ("level",)))

    def _is_drowsy(self, estimate: Reaction) -> bool:
        return estimate.level >= DROWSY_LEVEL

    def _words(self, estimate: Reaction) -> str:
        return f"Level {estimate.level} of 8: expect a reaction time of {estimate.rt:.1f} s"
