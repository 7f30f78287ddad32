"""What each release left in its folder, and comparisons with it.

A later version may add to what a release gave, and lose none of it.
"""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

RELEASES = [Path(__file__).parent / commit for commit in ("a5dd5d0", "6780486")]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def read(release, name):
    return json.loads((release / f"{name}.json").read_text())


def each_entry(index):
    """Parametrises `release` and `name` by the keys of INDEX.json, in each release that has one."""
    entries = [
        pytest.param(release, name, id=f"{release.name}-{name}")
        for release in RELEASES
        if (release / f"{index}.json").exists()
        for name in read(release, index)
    ]
    assert entries, index
    return pytest.mark.parametrize(("release", "name"), entries)


def assert_same_table(found, pinned):
    assert found.num_rows == pinned.num_rows
    for field in pinned.schema:
        assert found.schema.field(field.name).type == field.type, field.name
        ours, theirs = found[field.name], pinned[field.name]
        if pa.types.is_floating(field.type):
            assert ours.is_null().equals(theirs.is_null()), field.name
            np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-9, err_msg=field.name)
        else:
            assert ours.to_pylist() == theirs.to_pylist(), field.name


def assert_holds(found, pinned, path=""):
    if isinstance(pinned, dict):
        for key, value in pinned.items():
            assert key in found, f"{path}.{key}"
            assert_holds(found[key], value, f"{path}.{key}")
    elif isinstance(pinned, list):
        assert len(found) == len(pinned), path
        for ours, theirs in zip(found, pinned, strict=True):
            assert_holds(ours, theirs, f"{path}[]")
    elif isinstance(pinned, float):
        assert found == pytest.approx(pinned, rel=1e-7, abs=1e-9), path
    else:
        assert found == pinned, path
