"""A seeded drive whose driver can heed a warning, and then does not glance at the map."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from atp.core.errors import InputError, suggestion
from atp.core.recording import Event, Recording
from atp.evaluation.simulation import scalp
from atp.evaluation.simulation.background import samples_between, simulate_background
from atp.evaluation.simulation.drive import (
    FADE_SECONDS,
    SteppedDrive,
    add_artefacts,
    add_precursors,
    check_drive,
    check_precursor,
    check_range,
    draw_glances,
)
from atp.evaluation.simulation.eog import EOG_CHANNELS, Eog, eog_rows

# A heeded warning keeps the eyes on the road until this many seconds after it.
_HEEDED_SECONDS = 2.0
# The eyes need this long to reach the map and return.
_SHORTEST_GLANCE = 0.5
# The N1 and P2 waves that follow a tone: latency and width in seconds, and relative size.
_TONE_WAVES = ((0.1, 0.025, -1.0), (0.2, 0.04, 0.8))
_TONE_SECONDS = 0.4


@dataclass(frozen=True)
class Urge:
    """A glance as it would be with no warning, in seconds, and for how long it was `taken`."""

    onset: float
    duration: float
    heeds: bool
    taken: float

    @property
    def prevented(self) -> bool:
        return self.taken == 0


class Glancer:
    """The driver's behaviour, without EEG. Whether warnings are heeded is drawn for each urge."""

    def __init__(
        self,
        glances: Sequence[Event],
        rng: np.random.Generator,
        responsiveness: float,
        reaction_time: float,
    ) -> None:
        heeds = (rng.random(len(glances)) < responsiveness).tolist()
        self.urges = [
            Urge(glance.onset, glance.duration, heeded, glance.duration)
            for glance, heeded in zip(glances, heeds, strict=True)
        ]
        self._ends = [glance.onset + glance.duration for glance in glances]
        self._reaction_time = reaction_time

    def warn(self, time: float) -> int | None:
        """The index of the urge that a warning at `time` changed, if it changed one."""
        reacted = time + self._reaction_time
        index = bisect_left(self._ends, reacted)
        if index == len(self.urges):
            return None
        urge = self.urges[index]
        if not urge.heeds or urge.onset > time + _HEEDED_SECONDS:
            return None
        taken = 0.0 if reacted <= urge.onset else max(reacted - urge.onset, _SHORTEST_GLANCE)
        if taken >= urge.taken:
            return None
        self.urges[index] = replace(urge, taken=taken)
        return index

    def glances(self) -> list[Event]:
        return [Event(urge.onset, urge.taken, "map") for urge in self.urges if urge.taken]


class GlanceDrive(SteppedDrive):
    """A simulated drive with glances at a map, generated step by step so that warnings change it.

    Each urge to glance comes with its precursor. A heeded warning from 2 s to `reaction_time`
    before it prevents the glance. A later one ends the glance `reaction_time` after the warning.
    With no warning, this is `simulate_drive` with the same arguments.

    Parameters
    ----------
    duration, sfreq, seed, precursor, strength, artefact, mains
        As for `simulate_drive`.
    responsiveness : float
        The probability that the driver heeds the warnings about an urge.
    reaction_time : float
        Seconds from a warning to its effect, up to 2.
    tone_response : float
        The size in µV, at the vertex, of the EEG's response to each warning, heeded or not.
    change_at : float, optional
        Seconds after which the precursors come from other sites and rhythms.
    channels : sequence of str, optional
        The channels to keep, of the 36.
    eog : bool
        Whether HEOG and VEOG follow the EEG, in `channels` and in the rows that `advance` gives.

    Attributes
    ----------
    channels : tuple of str
        The names of the rows that `advance` gives.
    sfreq : float
        Their rate in Hz.

    Examples
    --------
    >>> from atp.evaluation import GlanceDrive
    >>> drive = GlanceDrive(30, responsiveness=1.0)
    >>> while not drive.finished:
    ...     samples, marks = drive.advance(0.1)
    ...     drive.warn()
    >>> drive.recording().events, all(urge.prevented for urge in drive.urges)
    ([], True)
    """

    def __init__(
        self,
        duration: float = 1200.0,
        *,
        sfreq: float = 250.0,
        seed: int = 0,
        precursor: str = "mixed",
        strength: float = 1.0,
        artefact: bool = True,
        mains: float = 50.0,
        responsiveness: float = 0.5,
        reaction_time: float = 0.3,
        tone_response: float = 0.0,
        change_at: float | None = None,
        channels: Sequence[str] | None = None,
        eog: bool = False,
    ) -> None:
        check_drive(duration, sfreq, seed, strength, mains)
        check_precursor(precursor)
        check_range("responsiveness", responsiveness, 0.0, 1.0)
        check_range("reaction time", reaction_time, 0.0, _HEEDED_SECONDS, " s")
        check_range("tone response", tone_response, 0.0, 1000.0, " µV")
        if change_at is not None:
            check_range("time of the change", change_at, 0.0, duration, " s")
        self.channels = scalp.CHANNELS if channels is None else tuple(channels)
        rows = _rows(self.channels)
        n_samples = round(duration * sfreq)

        def stream(part: int) -> np.random.Generator:
            """The first four are those of `simulate_drive`."""
            return np.random.default_rng(seed).spawn(5)[part]

        background = simulate_background(stream(0), n_samples, sfreq, mains)
        glances = draw_glances(stream(1), n_samples / sfreq)
        change = len(glances) if change_at is None else sum(g.onset < change_at for g in glances)

        def add(target: int) -> None:
            for some, moved in ((glances[:change], False), (glances[change:], True)):
                if some:
                    add_precursors(
                        background, stream(2), some, precursor, strength, (target,), moved
                    )

        add(0)
        spans = [
            samples_between(g.onset, g.onset + g.duration + FADE_SECONDS, sfreq, n_samples)[0]
            for g in glances
        ]
        without = [background.data[rows, span] for span in spans]
        add(1)
        if artefact:
            add_artefacts(background.data, stream(3), sfreq, glances)
        super().__init__(background.data if channels is None else background.data[rows], sfreq)
        # What each glance adds to the EEG, and so what a warning can take away.
        self._traces = [
            (span, self._data[:, span] - plain) for span, plain in zip(spans, without, strict=True)
        ]
        distances = np.linalg.norm(scalp.POSITIONS[rows] - scalp.position("Cz"), axis=1)
        self._tone = tone_response * np.exp(-(distances**2))
        self._driver = Glancer(glances, stream(4), responsiveness, reaction_time)
        self._eog = Eog(seed, background.blinks, sfreq, mains, glances) if eog else None
        self.channels += EOG_CHANNELS * eog
        # Twice the index of the urge whose mark is next, and one more if that is its end.
        self._next_mark = 0

    @property
    def urges(self) -> list[Urge]:
        """Each glance of the whole drive that would come if nobody were warned.

        Each has its `onset` and `duration`, whether the driver `heeds` warnings about it, the
        seconds for which the glance was `taken`, and whether it was `prevented`.
        """
        return list(self._driver.urges)

    def advance(self, seconds: float) -> tuple[np.ndarray, list[Event]]:
        """Simulate the next part of the drive.

        Parameters
        ----------
        seconds : float
            Its length, which is cut short at the end of the drive.

        Returns
        -------
        samples : ndarray, shape (n_channels, n_samples)
            Microvolts.
        marks : list of Event
            The glances' edges in this part, labelled "start" and "end" as `Predictor.mark` takes
            them, in seconds from the start of the drive.

        Examples
        --------
        >>> from atp.evaluation import GlanceDrive
        >>> GlanceDrive(5).advance(2.0)[0].shape
        (36, 500)
        """
        part = self._step(seconds)
        marks, urges = [], self._driver.urges
        while self._next_mark < 2 * len(urges):
            index, is_end = divmod(self._next_mark, 2)
            time = urges[index].onset + is_end * urges[index].taken
            if time >= self.time:
                break
            if not urges[index].prevented:
                marks.append(Event(time, 0.0, "end" if is_end else "start"))
            self._next_mark += 1
        samples = self._data[:, part]
        if self._eog:
            samples = np.vstack([samples, self._eog.data[:, part]])
        return samples, marks

    def warn(self) -> None:
        """Sound one warning now.

        Examples
        --------
        >>> from atp.evaluation import GlanceDrive
        >>> GlanceDrive(5).warn()
        """
        now = self.time
        if self._tone.any():
            part, times = samples_between(now, now + _TONE_SECONDS, self.sfreq, self._data.shape[1])
            for latency, width, size in _TONE_WAVES:
                wave = size * np.exp(-0.5 * ((times - now - latency) / width) ** 2)
                self._data[:, part] += np.outer(self._tone, wave)
        before = self.urges if self._eog else []
        if (index := self._driver.warn(now)) is None:
            return
        urge, (span, trace) = self._driver.urges[index], self._traces[index]
        if self._eog:
            self._eog.add_glance(index, urge.onset, before[index].taken, sign=-1)
            self._eog.add_glance(index, urge.onset, urge.taken)
        times = np.arange(span.start, span.stop) / self.sfreq
        end = urge.onset + urge.taken
        gone = 1.0 if urge.prevented else np.clip((times - end) / FADE_SECONDS, 0, 1)
        self._data[:, span] -= trace * gone
        trace *= 1 - gone

    def recording(self) -> Recording:
        """Return the whole drive as a `Recording`. Any that remains is driven without warnings.

        Its events are the glances that were taken, labelled "map".

        Examples
        --------
        >>> from atp.evaluation import GlanceDrive
        >>> GlanceDrive(5).recording().duration
        5.0
        """
        self.advance(math.inf)
        glances = self._driver.glances()
        channels = self.channels[: len(self._data)]
        recording = Recording(self._data, self.sfreq, channels, glances, name="simulated")
        recording._others = eog_rows(self._eog.data) if self._eog else None
        recording.simulated = True
        return recording


def _rows(channels: Sequence[str]) -> list[int]:
    for name in channels:
        if name not in scalp.CHANNELS:
            raise InputError(
                f"The simulator has no channel {name!r}. {suggestion(str(name), scalp.CHANNELS)}"
            )
    if not channels or len(set(channels)) < len(channels):
        raise InputError(f"Give one channel or more, each once, not {list(channels)}.")
    return [scalp.CHANNELS.index(name) for name in channels]
