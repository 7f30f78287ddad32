"""One line for all the bad signal in a recording, however many passes are made over its parts."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from atp.core.errors import listed, notice
from atp.engine.signal.levels import CAUSES
from atp.engine.signal.screening import FAULTS, Screener

_gathered: ContextVar[dict[str, list[Screener]] | None] = ContextVar("bad signal", default=None)


@contextmanager
def one_notice_of_bad_signal() -> Iterator[None]:
    """Hold back what `tell_bad_signal` has to say until the outermost of these ends."""
    if _gathered.get() is not None:
        yield
        return
    screeners: dict[str, list[Screener]] = defaultdict(list)
    token = _gathered.set(screeners)
    try:
        yield
    finally:
        _gathered.reset(token)
        for name, passes in screeners.items():
            _tell(name, passes)


def tell_bad_signal(name: str, screener: Screener) -> None:
    """Give notice of what a quiet screener found in the recording `name`, or in a part of it."""
    if (screeners := _gathered.get()) is None:
        _tell(name, [screener])
    else:
        screeners[name].append(screener)


def _tell(name: str, screeners: list[Screener]) -> None:
    lost = sum(screener.lost / screener.sfreq for screener in screeners)
    out = list(dict.fromkeys(channel for screener in screeners for channel in screener.ever_lost))
    causes = []
    found = [(screener, [*screener.faults, *screener.unusual]) for screener in screeners]
    for row, kind in enumerate(FAULTS + CAUSES):
        names = [name for screener, counts in found for name in screener.names_of(counts[row] > 0)]
        causes += [f"{listed(list(dict.fromkeys(names)), 6)}: {kind}"] * bool(names)
    said = [f"Bad signal in {name}: {lost:.3g} s ({'; '.join(causes)}). No decisions use it."]
    changed = {key: text for screener in screeners for key, text in screener.ever_changed.items()}
    said *= bool(lost and (causes or not changed))
    said += [f"Lost for some or all of {name}: {listed(out)}."] * bool(out)
    if changed:
        said += [f"For some or all of {name}, the signal was not as usual.", *changed.values()]
    if said:
        notice(" ".join(said))
