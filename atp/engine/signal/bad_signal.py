"""One line for all the bad signal in a recording, however many passes are made over its parts."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from atp.core.errors import notice
from atp.core.quoting import listed
from atp.engine.signal.guard import FAULTS, Guard

_gathered: ContextVar[dict[str, list[Guard]] | None] = ContextVar("bad signal", default=None)


@contextmanager
def one_notice_of_bad_signal() -> Iterator[None]:
    """Hold back what `tell_bad_signal` has to say until the outermost of these ends."""
    if _gathered.get() is not None:
        yield
        return
    guards: dict[str, list[Guard]] = defaultdict(list)
    token = _gathered.set(guards)
    try:
        yield
    finally:
        _gathered.reset(token)
        for name, passes in guards.items():
            _tell(name, passes)


def tell_bad_signal(name: str, guard: Guard) -> None:
    """After a quiet guard has been over a recording, or a part of it."""
    if (guards := _gathered.get()) is None:
        _tell(name, [guard])
    else:
        guards[name].append(guard)


def _tell(name: str, guards: list[Guard]) -> None:
    lost = sum(guard.lost / guard.sfreq for guard in guards)
    out = list(dict.fromkeys(channel for guard in guards for channel in guard.ever_out))
    causes = []
    for row, kind in enumerate(FAULTS):
        names = [name for guard in guards for name in guard.names_of(guard.faults[row] > 0)]
        causes += [f"{listed(list(dict.fromkeys(names)), 6)}: {kind}"] * bool(names)
    said = [f"Bad signal in {name}: {lost:.3g} s ({'; '.join(causes)}). No decisions use it."]
    said = said * bool(lost) + [f"{listed(out)} went out, for some or all of {name}."] * bool(out)
    if said:
        notice(" ".join(said))
