"""What a recording must have to be fitted on, and what to tell the user if it does not."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from atp.core.errors import InputError, notice
from atp.core.montage import check_limits
from atp.core.recording import Recording
from atp.core.spans import Episode, Span, choose_label, episodes_of, has_durations
from atp.engine.lessons import MIN_EVENTS
from atp.engine.options import Options
from atp.engine.presets.base import Preset

# Episodes that take this many times as long as the spans between them leave no room.
_FILLED = 5


def settle_options(options: Options, recording: Recording) -> tuple[Options, list[Episode]]:
    """The options with the label and targets that the recording allows, and its episodes."""
    check_limits(len(recording.channels), recording.sfreq)
    label = choose_label(recording.events, options.label, recording.name)
    episodes = episodes_of(recording.events, label, recording.name)
    targets = dict(options.targets)
    if "end" in targets and not has_durations(episodes):
        cause = f"The events of {recording.name} have no durations"
        if "start" not in targets:
            raise InputError(f"{cause}, so they have no end. Add durations, or use --target start.")
        notice(f"{cause}, so only their start is predicted.")
        del targets["end"]
    return replace(options, label=label, targets=targets), episodes


def check_length(recording: Recording, lookback: int) -> None:
    """`lookback` is in the recording's own samples."""
    if recording.n_samples < lookback:
        raise InputError(
            f"{recording.name} gives {recording.duration:.3g} s of signal, which is shorter than "
            f"one window ({lookback / recording.sfreq:.3g} s). Use a longer recording."
        )


def teachable(
    spans: Sequence[Span], settings: Preset, target: str, needs_enough: bool = True
) -> list[Span]:
    """The last `memory` spans that count, or an error that says how to get enough."""
    ended = [span for span in spans if span.has_event]
    counted = [span for span in ended if span.counts(settings.min_span)]
    if len(counted) >= MIN_EVENTS or not needs_enough:
        return counted[-settings.memory :]
    remedy = "Use a longer recording, a larger --train-fraction or another --label"
    if len(ended) >= MIN_EVENTS:
        median = float(np.median([span.stop - span.start for span in ended]))
        if median >= 0.02:
            scale = 10 ** math.floor(math.log10(median))
            shorter = math.floor(median / scale) * scale
            remedy = f"The median span is {median:.3g} s: try --min-span {shorter:g}"
            remedy += f" --horizon {shorter / 2:g}" if settings.horizon > shorter else ""
        between = sum(span.stop - span.start for span in ended)
        within = sum(max(two.start - one.stop, 0.0) for one, two in pairwise(spans))
        if target == "start" and within > _FILLED * between:
            remedy = (
                "The episodes fill nearly all the time, as glances at every area together do. "
                f"Choose one kind with --label. If they are of one kind: {remedy}"
            )
    raise InputError(
        f"Too few events to fit {target}: {len(counted)} of {len(ended)} in the training data "
        f"follow a span of {settings.min_span:g} s or more, and {MIN_EVENTS} are needed. {remedy}"
        + (", or --target start." if target == "end" else ".")
    )
