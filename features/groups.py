"""Channel names, and the seven spatial groups that they fall into."""

import logging
import re
from collections.abc import Sequence

GROUPS = (
    "frontal_pole",
    "frontal",
    "left_temporal",
    "right_temporal",
    "central",
    "parietal",
    "occipital",
)

_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_PREFIX = re.compile(r"^(EEG|RAW)[\s._:-]*(?=.)")
_REFERENCE = re.compile(r"[\s_-]+(REF|LE|AV|AVG|AR|CAR|A1|A2|M1|M2|A1A2)$")
_SITE = re.compile(r"(N|FP|AF|F|FT|FC|T|C|TP|CP|P|PO|O|I|A|M)(Z|10|[1-9])H?")
_ROWS = {
    "frontal_pole": ("N", "FP", "AF"),
    "frontal": ("F",),
    "central": ("FC", "C"),
    "parietal": ("CP", "P"),
    "occipital": ("PO", "O", "I"),
}


def canonical_name(name: str) -> str:
    """The name in one spelling: `EEG Fp1-Ref`, `Fp1.` and `FP1` agree, as do T3 and T7."""
    bare = _REFERENCE.sub("", _PREFIX.sub("", name.strip().upper())).strip(". ")
    return _OLD_NAMES.get(bare, bare)


def group_of(name: str) -> str | None:
    """A channel's region, if its name is known. A bipolar pair counts as its first electrode."""
    site = _SITE.fullmatch(canonical_name(canonical_name(name).split("-")[0]))
    if site is None:
        return None
    row, place = site.groups()
    if row in ("A", "M") and place not in ("1", "2"):
        return None
    for group, rows in _ROWS.items():
        if row in rows:
            return group
    if place == "Z":
        return None
    return "left_temporal" if int(place) % 2 else "right_temporal"


def group_channels(names: Sequence[str]) -> dict[str, list[int]]:
    """Sort channels into seven regions of the scalp by their 10-10 names.

    Parameters
    ----------
    names : sequence of str, of length n_channels
        Unknown names are spread over the regions in their order, with a warning.

    Returns
    -------
    dict of str to list of int
        The indices into `names` for each region that has any, from front to back.

    Examples
    --------
    >>> group_channels(["O1", "EEG Cz-Ref", "O2"])
    {'central': [1], 'occipital': [0, 2]}
    """
    found = [group_of(name) for name in names]
    # Numbered caps (A1 to H32) hit a few 10-10 names by accident.
    if len(names) > 16 and found.count(None) > len(names) / 2:
        found = [None] * len(names)
    unknown = [index for index, group in enumerate(found) if group is None]
    for rank, index in enumerate(unknown):
        found[index] = GROUPS[rank * len(GROUPS) // len(unknown)]
    if unknown and len(names) > 1:
        shown = ", ".join(names[index] for index in unknown[:6])
        logging.getLogger("atp").warning(
            "%d channel(s) have no 10-10 name (%s%s) and are grouped by their order. "
            "Set `groups` to choose.",
            len(unknown),
            shown,
            ", ..." if len(unknown) > 6 else "",
        )
    members = {group: [i for i, at in enumerate(found) if at == group] for group in GROUPS}
    return {group: indices for group, indices in members.items() if indices}
