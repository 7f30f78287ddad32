"""Monitors that a release saved in mid-stream give the outputs that it gave."""

import pyarrow.parquet as pq
from release.monitors import CASES, carry_on, described
from release.pinned import assert_holds, assert_same_table, each_entry, read


@each_entry("monitors")
def test_it_opens_whole_and_goes_on_as_it_did_also_when_saved_again(release, name):
    kind, pinned = CASES[name][0], read(release, "monitors")[name]
    assert_holds(kind(**pinned["settings"]).settings, pinned["settings"])
    kind.load(release / f"{name}.atp").save("again.atp")
    for monitor in map(kind.load, (release / f"{name}.atp", "again.atp")):
        assert_holds(described(monitor), pinned)
        assert_same_table(carry_on(monitor), pq.read_table(release / f"{name}.parquet"))
