"""Finds bad samples ahead of every filter, and hands on the good segments between them."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numba import types
from numpy.typing import ArrayLike

from atp.core.errors import InputError, listed, notice
from atp.core.montage import UsualSignal
from atp.engine.signal.changes import Changes
from atp.engine.signal.levels import CAUSES
from atp.engine.signal.outages import Outages
from atp.features.streaming.jit import typed_kernel
from atp.features.streaming.simd import (
    LANES,
    absolute,
    any_positive,
    gather,
    if_greater,
    lane_of,
    load,
    maximum,
    minimum,
    store,
)
from atp.features.streaming.state import Stateful, require
from atp.features.streaming.tiles import INDICES, MATRIX, SAMPLES

# A jump must also exceed this many usual steps, so that strong mains is not taken for one.
_USUAL_STEPS = 10.0


@typed_kernel(SAMPLES, INDICES, types.float64[::1], MATRIX, MATRIX, types.boolean[:, ::1], MATRIX)
def _screen(chunk, picks, rules, trackers, out, flags, faults):  # type: ignore[no-untyped-def]
    """Copy the rows `picks` of a chunk to `out`, and say whether any sample has a fault.

    Faults are marked in `flags` (samples, channels), and counted in `faults` (kinds, channels).
    """
    glitch, flat_run, rate = rules[0], rules[1], rules[2]
    n_tiles, found = len(picks) // LANES, False
    for tile in range(n_tiles):
        lane = tile * LANES
        a, b = chunk[picks[lane]], chunk[picks[lane + 1]]
        c, d = chunk[picks[lane + 2]], chunk[picks[lane + 3]]
        last, usual = load(trackers, tile), load(trackers, n_tiles + tile)
        unchanged = load(trackers, 2 * n_tiles + tile)
        e, f, g, h = out[lane], out[lane + 1], out[lane + 2], out[lane + 3]
        for i in range(chunk.shape[1]):
            e[i], f[i], g[i], h[i] = four = a[i], b[i], c[i], d[i]
            value = gather(four[0], four[1], four[2], four[3])
            step, last = absolute(value - last), value
            unchanged = if_greater(1e-300, step, unchanged + 1.0, 0.0)
            size, flat = absolute(value), unchanged - flat_run
            # A quick test, which most samples pass, comes before the exact one.
            if any_positive(if_greater(glitch, step, if_greater(1e12, size, flat, 1.0), 1.0)):
                missing = if_greater(1e12, size, 0.0, 1.0)
                jump = step - maximum(_USUAL_STEPS * usual, glitch)
                any_fault = maximum(jump, maximum(flat, missing))
                found, step = found or any_positive(any_fault), minimum(maximum(step, 0.0), glitch)
                for offset in range(LANES):
                    flags[i, lane + offset] = lane_of(any_fault, offset) > 0
                for kind, fault in enumerate((missing, flat, jump)):
                    at = kind * n_tiles + tile
                    store(faults, at, load(faults, at) + if_greater(fault, 0.0, 1.0, 0.0))
            usual = (1.0 - rate) * usual + rate * step
        store(trackers, tile, last)
        store(trackers, n_tiles + tile, usual)
        store(trackers, 2 * n_tiles + tile, unchanged)
    return found


FAULTS = ("missing or not finite", "flat or railed", "jumping")
_FLAT_SECONDS, _FLAT_SAMPLES = 0.1, 16
# A channel's usual step is averaged over this long.
_USUAL_SECONDS = 10.0
_SECONDS_BETWEEN_NOTICES = 60.0
# Values handled at once: enough to spread the cost of a call, few enough to stay in the cache.
_BATCH_VALUES = 200_000


class Segment(NamedTuple):
    """Consecutive (channels, samples) that are good in all channels but those that are `out`.

    `position` is the stream's count of samples before them. `signals` has the rows that are not
    EEG, if a model takes any.
    """

    samples: np.ndarray
    position: int
    out: tuple[int, ...] = ()
    signals: np.ndarray | None = None


class Screener(Stateful):
    """Screens the channels at rows `picks` of a stream. A name there is one that the stream lacks.

    A sample is bad if it is in any channel that is not lost. Only `carry_on` loses channels.
    A step of over `glitch` µV is a jump. With `quiet`, bad signal causes no notice.
    `problems` has a sentence for each thing that `follow_changes` finds wrong just now.
    """

    state_fields: ClassVar[tuple[str, ...]] = ("position", "trackers", "faults", "lost", "outages")
    optional_fields = ("outages", "changes", "unusual", "reasons")

    def __init__(
        self,
        channels: Sequence[str],
        picks: Sequence[int | str],
        sfreq: float,
        glitch: float = 1000.0,
        quiet: bool = False,
        carry_on: bool = False,
    ) -> None:
        self._channels, self.sfreq, self.quiet = list(channels), sfreq, quiet
        self.names = [pick if isinstance(pick, str) else channels[pick] for pick in picks]
        self._absent = [isinstance(pick, str) for pick in picks]
        present = picks[self._absent.index(False)]
        rows = [present if isinstance(pick, str) else pick for pick in picks]
        # The kernel takes four channels at a time, so the last is repeated to make up the number.
        self._picks = np.array(rows + rows[-1:] * (-len(rows) % LANES), dtype=np.int64)
        flat_run = max(_FLAT_SECONDS * sfreq, _FLAT_SAMPLES) - 1.5
        self._rules = np.array([glitch, flat_run, 1 / (_USUAL_SECONDS * sfreq)])
        self._batch = max(256, min(_BATCH_VALUES // len(self._picks), round(10 * sfreq)))
        self._flags = np.zeros((self._batch, len(self._picks)), dtype=bool)
        self._next_notice = 0.0
        self._samples = np.zeros((len(self._picks), self._batch))
        # Called with each bad stretch, in samples of the stream.
        self.on_loss: Callable[[int, int], None] | None = None
        # Called with the sample at which `lost_channels` has changed.
        self.on_outage: Callable[[int], None] | None = None
        # Where the stream's first sample is in its session, for notices.
        self.time_offset = 0.0
        self.position = self.lost = 0
        # For each lane: its last value, its usual step, and how long it has not changed.
        self.trackers = np.zeros((3, len(self._picks)))
        self.trackers[0] = np.nan
        self.faults = np.zeros((len(FAULTS), len(self._picks)))
        self._counts = np.zeros_like(self.faults)  # The same, in the current batch.
        self.outages = Outages(self._absent, sfreq, carry_on)
        self.ever_lost = dict.fromkeys(self.lost_channels)
        self.changes: Changes | None = None
        # The samples for which each channel was faulty, by cause.
        self.unusual = np.zeros((len(CAUSES), len(self.names)))
        # Why each channel was lost, as an index in `CAUSES`, or -1.
        self.reasons = np.full(len(self.names), -1, dtype=np.int64)
        self._faulty: tuple[tuple[int, int], ...] = ()
        self.problems: dict[str, str] = {}
        # The last sentence under each key of a shared change that there has been.
        self.ever_changed: dict[str, str] = {}
        _screen()  # Compile before the first live chunk.

    def follow_changes(self, usual: UsualSignal | None) -> None:
        """Also compare the signal with its usual level, starting from that of the fit, if any."""
        self.changes = Changes(self._picks, self.names, self.sfreq, usual, self._absent)
        self.state_fields += ("changes", "unusual", "reasons")  # type: ignore[misc]

    @property
    def lost_channels(self) -> list[str]:
        return [self.names[channel] for channel in self.outages.channels]

    def checked(self, chunk: ArrayLike, gap: float = 0.0) -> np.ndarray:
        """The chunk as an array, or an error before anything has changed."""
        try:
            samples = np.asarray(chunk)
            if samples.dtype != np.float64:
                samples = samples.astype(np.float64, casting="same_kind")
            gap_is_sane = 0 <= gap < 1e9
        except (TypeError, ValueError) as error:
            raise InputError(f"A chunk and its gap must be real numbers: {error}") from None
        if samples.ndim != 2 or len(samples) != len(self._channels):
            turned = samples.ndim == 2 and samples.shape[1] == len(self._channels)
            raise InputError(
                f"A chunk must have shape ({len(self._channels)} channels, samples), not "
                f"{samples.shape}. "
                + ("Transpose it." if turned else f"Send {listed(self._channels)}, in that order.")
            )
        if not gap_is_sane:
            raise InputError(f"A gap is the seconds of signal lost before a chunk, not {gap!r}.")
        return samples if samples.flags.aligned else samples.copy()

    def skip(self, gap: float) -> None:
        """Move past samples that never came. Any gap breaks the windows, however short."""
        count = max(1, round(gap * self.sfreq))
        self._lose(self.position, self.position + count)
        self.position += count
        self.trackers[0] = np.nan
        if self.changes:
            self.changes.levels.restart()

    def segments(self, chunk: np.ndarray) -> Iterator[list[Segment]]:
        """The good segments of each batch of a checked chunk. The next batch overwrites them."""
        first = 0
        while first < chunk.shape[1]:
            batch, position = chunk[:, first : first + self._batch], self.position
            findings = self.changes.findings if self.changes else None
            if self.changes:
                count, found = self._screen_and_compare(batch, self.changes)
            else:
                count, found = batch.shape[1], self._screen(batch)
            samples = self._samples[: len(self.names), :count]
            self.position, first = position + count, first + count
            if position < self.sfreq <= self.position:
                self._check_unit()
            if found or not self.outages.is_clear:
                segments = self._good_segments(samples, position)
            else:
                segments = [Segment(samples, position, self.outages.channels)]
            if self.changes and findings and findings != self.changes.findings:
                self._report_changes(self.changes, findings.gain)
            yield segments

    def _screen(self, batch: np.ndarray) -> bool:
        outputs = self._samples, self._flags, self._counts
        return bool(_screen()(batch, self._picks, self._rules, self.trackers, *outputs))

    def _screen_and_compare(self, batch: np.ndarray, changes: Changes) -> tuple[int, bool]:
        """Take a batch up to the next finding. Says how many samples, and if any is flagged."""
        before, trackers = changes.findings, self.trackers.copy()
        scaled = batch * math.exp(-before.gain) if before.gain else batch
        # Screening comes first, though it may have to be undone, as it brings the batch into cache.
        found = self._screen(scaled)
        if (count := changes.push(batch, self._rules[0])) < batch.shape[1]:
            self.trackers, self._flags[:], self._counts[:] = trackers, False, 0.0
            found = self._screen(scaled[:, :count])
        self._faulty = before.faulty
        for channel, cause in before.faulty:
            self._flags[:count, channel] = True
            self.unusual[cause, channel] += count
        if is_rescaled := changes.gain != before.gain:
            # Losing a sample restarts every filter.
            self._flags[count - 1] = True
        return count, found or is_rescaled or bool(before.faulty)

    def _report_changes(self, changes: Changes, gain_before: float) -> None:
        if changes.gain != gain_before:
            self.trackers[:2] *= math.exp(gain_before - changes.gain)
        before, time = self.problems, self.time_offset + self.position / self.sfreq
        self._list_problems(changes.problems)
        if self.quiet:
            return
        for key, sentence in changes.problems.items():
            if key not in before or (key == "gain" and changes.gain != gain_before):
                notice(f"The signal has changed, at {time:.1f} s. {sentence}")
        if before.keys() - {"channels"} and not changes.problems:
            notice(f"The signal is as usual again, at {time:.1f} s.")

    def _list_problems(self, shared: Mapping[str, str]) -> None:
        self.problems = {key: text for key, text in shared.items() if key != "channels"}
        self.ever_changed |= self.problems
        if lost := self.names_of(self.outages.out):
            why = self._reasons(self.outages.channels) or "flat, missing or jumping"
            self.problems["channels"] = (
                f"Carrying on without {listed(lost, 6)} ({why}): check the electrodes and cables."
            )
            if self.outages.leave_too_few:
                self.problems["channels"] = (
                    f"There are no decisions without {listed(lost, 6)} ({why}): check the cap."
                )

    def _reasons(self, channels: Collection[int]) -> str:
        """Why these channels were lost, for those that were unlike their usual levels."""
        chosen = np.isin(np.arange(len(self.names)), list(channels))
        return self._causes(CAUSES, chosen & (self.reasons == np.arange(len(CAUSES))[:, None]))

    def _good_segments(self, samples: np.ndarray, position: int) -> list[Segment]:
        count = samples.shape[1]
        flags, bad, first, segments = self._flags[:count], np.empty(count, dtype=bool), 0, []
        while first < count:
            out, had_too_few = self.outages.channels, self.outages.leave_too_few
            change = self.outages.follow(flags, first, bad)
            edges = _edges(~bad[first:change], first)
            segments += [Segment(samples[:, a:b], position + a, out) for a, b in edges]
            if bad[first:change].any() and not had_too_few:
                self._report_faults(position + first + int(bad[first:change].argmax()), out)
            if change < count:
                self._report_outage(position + change, out)
            first = change + 1
        self.faults += self._counts
        flags[:], self._counts[:] = False, 0.0
        for start, stop in _edges(bad, position):
            self._lose(start, stop)
        return segments

    def _report_faults(self, position: int, out: Sequence[int]) -> None:
        time = self.time_offset + position / self.sfreq
        if not self.quiet and time >= self._next_notice:
            counts = self._counts.copy()
            counts[:, list(out)] = 0
            # A channel that is only loud gets a notice once it is lost.
            if causes := self._causes(FAULTS, counts):
                self._next_notice = time + _SECONDS_BETWEEN_NOTICES
                notice(f"Bad signal at {time:.1f} s ({causes}). No decisions use it.")

    def _causes(self, kinds: Sequence[str], counts: np.ndarray) -> str:
        named = [(self.names_of(each > 0), kind) for kind, each in zip(kinds, counts, strict=True)]
        return "; ".join(f"{listed(names, 6)}: {kind}" for names, kind in named if names)

    def _report_outage(self, position: int, before: Sequence[int]) -> None:
        self.ever_lost |= dict.fromkeys(self.lost_channels)
        self.reasons[[channel for channel in before if not self.outages.out[channel]]] = -1
        for channel, cause in self._faulty:
            if self.outages.out[channel] and channel not in before:
                self.reasons[channel] = cause
        if self.changes:
            self._list_problems(self.problems)
        if self.on_outage:
            self.on_outage(position)
        if self.quiet:
            return
        now, total = self.outages.channels, len(self.names)
        lost = {*now} - {*before}
        changes = [
            f"{listed([self.names[channel] for channel in sorted(channels)])} {verb}"
            for channels, verb in (
                (lost, "was lost" if len(lost) == 1 else "were lost"),
                ({*before} - {*now}, "came back"),
            )
            if channels
        ]
        left = f"{total - len(now)} of {total} channels"
        sequel = f"Carrying on with {left}."
        if self.outages.leave_too_few:
            sequel = f"With {left}, too few are left to trust: no decisions until more come back."
        time = self.time_offset + position / self.sfreq
        why = f" ({reasons})" if (reasons := self._reasons(lost)) else ""
        notice(f"{' and '.join(changes)} at {time:.1f} s{why}. {sequel}")

    def _lose(self, start: int, stop: int) -> None:
        self.lost += stop - start
        if self.on_loss:
            self.on_loss(start, stop)

    def _check_unit(self) -> None:
        if 0 < np.median(self.trackers[1]) < 1e-4:
            notice("The signal is so small that it seems to be in volts. ATP expects microvolts.")

    def names_of(self, lanes: np.ndarray) -> list[str]:
        each = zip(self.names, lanes, self._absent, strict=False)
        return [name for name, chosen, absent in each if chosen and not absent]

    def faulty_channels(self, share: float) -> list[str]:
        """Channels that were bad for more than that share of the time when any was good."""
        counts = self.faults.sum(axis=0)
        shared = counts.min()
        counts = np.maximum(counts[: len(self.names)], shared + self.unusual.sum(axis=0))
        return self.names_of(counts - shared > share * max(1, self.position - shared))

    def restore(self, state: Any) -> None:
        super().restore(state)
        require(self.position >= 0 and math.isfinite(self.faults.sum()), "position")
        if self.changes:
            self._list_problems(self.changes.problems)


def _edges(flags: np.ndarray, offset: int) -> list[tuple[int, int]]:
    """The start and stop of each run of true values."""
    changes = (offset + np.flatnonzero(np.diff(flags, prepend=False, append=False))).tolist()
    return list(zip(changes[::2], changes[1::2], strict=True))
