"""Logs that a release's live loop wrote replay to its outputs, and open as recordings."""

import lzma
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from release.pinned import assert_holds, assert_same_table, each_entry, read
from release.sessions import MODELS, played
from release.signals import CHANNELS, SFREQ

import atp


def unpacked(release, name):
    log = Path(f"{name}.atplog")
    log.write_bytes(lzma.decompress((release / f"{log}.xz").read_bytes()))
    return log


@each_entry("events")
def test_a_log_replays(release, name, atp_cli):
    model = release / MODELS[name] if MODELS[name].endswith(".atp") else MODELS[name]
    code, printed, said = atp_cli("predict", model, unpacked(release, name), "--out", "out")
    assert code == 0, said
    assert "another model" not in said
    files, is_exact = sorted((release / "replayed" / name).iterdir()), True
    assert files
    for file in files:
        found, pinned = pq.read_table(Path("out", file.name)), pq.read_table(file)
        assert_same_table(found, pinned)
        is_exact &= repr(found.select(pinned.column_names).to_pydict()) == repr(pinned.to_pydict())
    # The command compares to the last bit, which another processor may round otherwise.
    if is_exact:
        assert "replay matches" in printed


@each_entry("events")
def test_a_log_opens_as_a_recording(release, name):
    recording = atp.read_recording(unpacked(release, name))
    assert (list(recording.channels), recording.sfreq) == (CHANNELS, SFREQ)
    np.testing.assert_array_equal(recording.data, played(name)[1])
    events = [[each.onset, each.duration, each.label] for each in recording.events]
    assert_holds(events, read(release, "events")[name])
