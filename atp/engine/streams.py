"""A model's front end for a stream or a recording, whatever its channels and rate."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from atp.core.errors import InputError
from atp.core.montage import Montage, check_limits, find_or_name
from atp.core.recording import Progress, Recording
from atp.engine.options import Options
from atp.engine.signal.feed import Extractor, Feed
from atp.engine.signal.front_end import FrontEnd, Key, is_same_rate
from atp.engine.signal.guard import Guard


def front_end_for(
    montage: Montage,
    options: Options,
    channels: Sequence[str],
    sfreq: float,
    rate: float | None = None,
    quiet: bool = True,
) -> FrontEnd:
    """From these channels at `sfreq` to the montage's at `rate`."""
    check_limits(len(channels), sfreq)
    rate = rate or sfreq
    sfreq = rate if is_same_rate(sfreq, rate) else sfreq
    highest = max(each.highest_frequency(rate) for each in options.targets.values())
    if sfreq < 2 * highest:
        raise InputError(
            f"The signal is at {sfreq:g} Hz, which is too low for a predictor that was fitted at "
            f"{rate:g} Hz and uses up to {highest:g} Hz. Record at {2 * highest:g} Hz or more, or "
            "fit at the lower rate."
        )
    picks = find_or_name(montage.channels, channels)
    guard = Guard(channels, picks, sfreq, options.glitch, quiet, options.shared.recipe > 1)
    return FrontEnd(guard, rate, montage.covariance, montage.reference_rows)


def stream_rows(
    recording: Recording,
    front_end: FrontEnd,
    extractors: Mapping[Key, Extractor],
    progress: Progress | None = None,
) -> Iterator[tuple[Key, np.ndarray, np.ndarray]]:
    """Each extractor's rows over a recording, a stretch at a time, after their times."""
    feeds = {key: Feed(extractor) for key, extractor in extractors.items()}
    for chunk in recording.chunks():
        for made in front_end.rows(feeds, front_end.guard.checked(chunk)):
            yield from ((key, ends / front_end.rate, rows) for key, ends, rows in made)
        if progress:
            progress(chunk.shape[1] / recording.sfreq)
