"""Which channels a model uses, in which groups, and where they are in a stream."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from atp.core import limits
from atp.core.errors import InputError, listed
from atp.features.groups import canonical_name, group_channels

AVERAGE = "average"


class UsualSignal(NamedTuple):
    """A person's levels (kinds, channels) and channels' correlations. NaN is unknown."""

    levels: np.ndarray
    correlations: np.ndarray


@dataclass(frozen=True)
class Montage:
    """Channel names by group. Kernels see the channels in this order.

    `covariance` is that of their background signal as recorded, and `band_covariances` are those
    in each band of preset `default`. `reference` is "average", or the names of channels joined by
    commas; their mean is taken from every channel. `wired` are the channels of the signal that it
    was made for, used or not, in that signal's order. `usual` is what a new session is compared
    with. A model of several people has none.
    """

    groups: dict[str, list[str]]
    covariance: np.ndarray | None = field(default=None, compare=False)
    reference: str | None = None
    wired: Sequence[str] = field(default=(), compare=False)
    usual: UsualSignal | None = field(default=None, compare=False)
    band_covariances: np.ndarray | None = field(default=None, compare=False)

    @classmethod
    def of(
        cls,
        channels: Sequence[str],
        groups: Mapping[str, Sequence[str]] | None,
        reference: str | None = None,
    ) -> "Montage":
        if groups is None:
            indices = group_channels(channels)
        else:
            indices = {name: find_channels(members, channels) for name, members in groups.items()}
        named = {name: [channels[i] for i in at] for name, at in indices.items() if at}
        montage = cls(named, None, reference, tuple(channels))
        used = montage.channels
        if not used:
            raise InputError("There are no EEG channels to use. Check --channels and groups.")
        if twice := sorted({name for name in used if used.count(name) > 1}):
            raise InputError(
                f"{listed(twice)} would be used twice. Give each channel its own name, "
                "and put it in one group."
            )
        if len(montage.reference_rows) == len(used) == 1:
            raise InputError(
                f"Against itself, {listed(used)} would be flat. Leave out --reference."
            )
        return montage

    @property
    def reference_rows(self) -> list[int]:
        if self.reference in (None, AVERAGE):
            return list(range(len(self.channels) if self.reference else 0))
        remedy = 'The reference must be "average", or among the channels that the model uses.'
        return find_channels(str(self.reference).split(","), self.channels, remedy)

    @property
    def referenced_covariance(self) -> np.ndarray:
        """That of the channels as the features get them, or the identity if it is not known."""
        known = self.covariance
        return np.eye(len(self.channels)) if known is None else self.referenced(known)

    def referenced(self, covariances: np.ndarray) -> np.ndarray:
        """Covariances of the channels as recorded, after the change of reference."""
        if not (rows := self.reference_rows):
            return covariances
        change = np.eye(len(self.channels))
        change[:, rows] -= 1 / len(rows)
        return change @ covariances @ change.T

    @property
    def channels(self) -> list[str]:
        return [name for members in self.groups.values() for name in members]

    @property
    def sizes(self) -> dict[str, int]:
        return {name: len(members) for name, members in self.groups.items()}

    def without(self, dropped: Collection[str]) -> "Montage":
        kept = {
            name: [channel for channel in members if channel not in dropped]
            for name, members in self.groups.items()
        }
        groups = {name: members for name, members in kept.items() if members}
        return Montage(groups, None, self.reference, self.wired)


def find_channels(
    wanted: Sequence[str],
    channels: Sequence[str],
    remedy: str = "Rename them, or fit without them (--exclude).",
) -> list[int]:
    """Where each wanted channel is: by its exact name, or else by any spelling of it."""
    found = _matches(wanted, channels)
    if missing := [name for name, at in zip(wanted, found, strict=True) if len(at) != 1]:
        raise InputError(
            f"Channel(s) {listed(missing)} are missing or ambiguous among "
            f"{listed(list(channels), 40)}. {remedy}"
        )
    return [at[0] for at in found]


def most_lost(n_channels: int) -> int:
    """How many of a model's channels it can do without. With more, too few are left to trust."""
    return n_channels // 2


def find_or_name(wanted: Sequence[str], channels: Sequence[str]) -> list[int | str]:
    """As `find_channels`, but a few may be missing. Each of those stands as its name."""
    found = _matches(wanted, channels)
    if sum(not at for at in found) > most_lost(len(wanted)) or any(len(at) > 1 for at in found):
        return [*find_channels(wanted, channels)]
    return [at[0] if at else name for name, at in zip(wanted, found, strict=True)]


def _matches(wanted: Sequence[str], channels: Sequence[str]) -> list[list[int]]:
    exact = {name: index for index, name in reversed(list(enumerate(channels)))}
    spellings: dict[str, list[int]] = {}
    for index, name in enumerate(channels):
        spellings.setdefault(canonical_name(name), []).append(index)
    return [[exact[n]] if n in exact else spellings.get(canonical_name(n), []) for n in wanted]


def check_limits(n_channels: int, sfreq: float) -> None:
    if n_channels > limits.MAX_CHANNELS:
        raise InputError(
            f"{n_channels} channels are over the limit of {limits.MAX_CHANNELS}. "
            "Check that the data is (channels, samples), or choose some with --channels."
        )
    if not limits.MIN_SFREQ <= sfreq <= limits.MAX_SFREQ:
        raise InputError(
            f"A rate of {sfreq:g} Hz is outside the limits of {limits.MIN_SFREQ:g} to "
            f"{limits.MAX_SFREQ:g} Hz. Check --sfreq, or resample."
        )
