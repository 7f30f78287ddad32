"""MNE may rename a private name in any release, so the source uses none."""

import re
from pathlib import Path

import mne

ROOT = Path(__file__).parents[2]
PRIVATE = r"_[a-z]\w*"


def test_the_source_uses_no_private_name_of_mne():
    theirs = "".join(path.read_text("utf-8") for path in Path(mne.__file__).parent.rglob("*.py"))
    names = set(re.findall(rf"(?:self\.|def )({PRIVATE})", theirs))
    assert {"_raw_extras", "_orig_units"} <= names
    folders = ("atp", "evaluation", "features", "selection")
    ours = "".join(p.read_text("utf-8") for each in folders for p in (ROOT / each).rglob("*.py"))
    own = set(re.findall(rf"(?:self\.|def |\n    )({PRIVATE})", ours)) | {"_asdict", "_replace"}
    used = re.findall(rf"""(?:\.|attr\(\w+, ")({PRIVATE})""", ours)
    assert names.intersection(used) - own == set()
    assert not re.findall(r"\bmne[\w.]*\._[a-z]\w*|from mne\S* import .*\b_\w+", ours)
