"""Channels that have only numbers for names, such as `Ch1` or `EXG Channel 0`."""

import re
from collections.abc import Sequence
from contextlib import suppress

from atp.core.errors import InputError, listed
from atp.core.montage import find_channels

_PLACEHOLDER = re.compile(r"(?:EEG|EXG|CHANNEL|CHAN|CH|ELECTRODE|[\s._:#-])*\d+", re.IGNORECASE)


def are_placeholders(names: Sequence[str]) -> bool:
    return all(_PLACEHOLDER.fullmatch(name[:80].strip()) for name in names)


def by_order(wanted: Sequence[str], names: Sequence[str]) -> str | None:
    """The words to say, if `names` are to be taken for the `wanted` channels in their order.

    Some names in common do not count: two programs may number from 0 and from 1.
    """
    if not wanted or len(wanted) != len(names):
        return None
    with suppress(InputError):
        find_channels(wanted, names)
        return None
    if not (are_placeholders(wanted) or are_placeholders(names)):
        return None
    pairs = [f"{name:.17} as {other:.17}" for name, other in zip(names, wanted, strict=True)]
    return (
        f"are matched by their order, since one side has numbers for names: {listed(pairs, 3)}. "
        "Check that the electrodes are wired as they were."
    )


def matching_order(orders: Sequence[Sequence[str]], names: Sequence[str]) -> list[str]:
    """The first of `orders` that `names` are to be taken for, or else nothing.

    If one of them has all of the names, those mean what they did there.
    """
    if any(set(names) <= set(order) for order in orders):
        return []
    return next((list(order) for order in orders if by_order(order, names)), [])


def check_counts(wanted: Sequence[str], names: Sequence[str]) -> None:
    """For channels with no name in common, which order alone could match."""
    if names and len(wanted) != len(names) and any(map(are_placeholders, (wanted, names))):
        raise InputError(
            f"It has {len(names)} channels ({listed(list(names), 4)}) for the model's "
            f"{len(wanted)} ({listed(list(wanted), 4)}), so they cannot be matched by order. "
            "Give --channels with those that the model needs, in the order of its fit."
        )
