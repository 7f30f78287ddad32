"""The drowsiness monitor in the live loop."""

from atp.live.runners.base import Plot
from atp.monitors.drowsiness.monitor import Drowsiness, DrowsinessMonitor
from atp.monitors.learned.runner import LearnedRunner


class DrowsinessRunner(LearnedRunner):
    _monitor = DrowsinessMonitor
    columns = ("score", "drowsy")
    plots = (Plot("Drowsiness score", ("score",), "drowsy"),)

    def _is_drowsy(self, estimate: Drowsiness) -> bool:
        return estimate.drowsy

    def _words(self, estimate: Drowsiness) -> str:
        return "Drowsy" if estimate.drowsy else "Alert"
