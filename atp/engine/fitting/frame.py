"""The channels and the rate in which several recordings are fitted together."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from atp.core.errors import InputError, notice
from atp.core.montage import Montage, check_limits
from atp.core.quoting import listed
from atp.engine.options import Options
from atp.engine.signal.front_end import is_same_rate
from atp.features.groups import canonical_name

# A recording's channels and rate.
Layout = tuple[Sequence[str], float]


class Frame(NamedTuple):
    montage: Montage
    sfreq: float


def common_frame(layouts: Iterable[Layout], options: Options) -> Frame:
    """From each recording's channels and rate: the channels that all have, at the lowest rate."""
    lists, rates = zip(*layouts, strict=True)
    spellings = [set(map(canonical_name, channels)) for channels in lists]
    shared = set.intersection(*spellings)
    if not (names := [name for name in lists[0] if canonical_name(name) in shared]):
        other = next(each for each in lists if set(map(canonical_name, each)) != spellings[0])
        raise InputError(
            f"The recordings have no channel name in common: one has {listed(list(lists[0]))}, "
            f"and another {listed(list(other))}. Rename them, or fit on fewer recordings."
        )
    spare = {canonical_name(name): name for channels in lists[::-1] for name in channels}
    if dropped := [name for spelling, name in spare.items() if spelling not in shared]:
        notice(f"{listed(dropped)}: not in every recording, so left out of the model.")
    if not is_same_rate(min(rates), max(rates)):
        notice(f"The recordings' rates differ, so all are fitted at the lowest, {min(rates):g} Hz.")
    check_limits(len(names), min(rates))
    return Frame(Montage.of(names, options.groups, options.reference), min(rates))
