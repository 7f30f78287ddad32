"""The closed-loop lapse monitor: it warns when alpha rises, and until alpha falls again."""

from collections.abc import Sequence

from atp.core.errors import InputError, notice
from atp.core.quoting import listed
from atp.engine.signal.stream import Stream
from atp.features.groups import group_of
from atp.features.spectra import BandPowers
from atp.monitors.lapse.bursts import with_flanks
from atp.monitors.lapse.settings import LapseSettings
from atp.monitors.lapse.states import Lapse, LapseStates, LapseStep
from atp.monitors.shared.monitor import Monitor


class LapseMonitor(Monitor[LapseStep]):
    """Gives a step every second. It needs no fitting: each session takes its own baseline."""

    _kind = "lapse monitor"
    _settings_type = LapseSettings
    _settings: LapseSettings

    @property
    def lapses(self) -> list[Lapse]:
        """The session's lapses so far. One that is still open ends now."""
        states: LapseStates = self._parts()[1]
        return states.lapses(self.time)

    def _pick(self, channels: Sequence[str]) -> Sequence[int | str]:
        if self._settings.channels:
            return self._find(self._settings.channels, channels, "Change the monitor's channels.")
        groups = [group_of(name) for name in channels]
        nearest = next((group for group in ("occipital", "parietal") if group in groups), None)
        rows = [row for row, group in enumerate(groups) if nearest in (None, group)]
        if nearest != "occipital":
            notice(
                f"No channel has an occipital name, so alpha is taken from "
                f"{listed([channels[row] for row in rows])}. Choose with --channels."
            )
        return rows

    def _extractor(self, used: Sequence[str], sfreq: float) -> BandPowers:
        second, bands = round(sfreq), {"alpha": self._settings.band}
        if self._settings.burst:
            bands["wide"] = with_flanks(self._settings.band, sfreq)
        try:
            return BandPowers(used, sfreq, bands, second, second)
        except ValueError as error:
            raise InputError(f"The band does not suit a rate of {sfreq:g} Hz. {error}") from None

    def _new_tracker(self, stream: Stream) -> LapseStates:
        return LapseStates(self._settings, stream.step, len(stream.used))
