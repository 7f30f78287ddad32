"""Logs that the release's live loop wrote replay to its outputs, and open as recordings."""

import json
import lzma
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from release.commands import PINNED
from release.pinned import assert_holds, assert_same_table
from release.sessions import MODELS, played
from release.signals import CHANNELS, SFREQ

import atp


def unpacked(name):
    log = Path(f"{name}.atplog")
    log.write_bytes(lzma.decompress((PINNED / f"{log}.xz").read_bytes()))
    return log


@pytest.mark.parametrize("name", MODELS)
def test_a_log_replays(name, atp_cli):
    model = PINNED / MODELS[name] if MODELS[name].endswith(".atp") else MODELS[name]
    code, printed, said = atp_cli("predict", model, unpacked(name), "--out", "out")
    assert code == 0, said
    assert "another model" not in said
    files, is_exact = sorted((PINNED / "replayed" / name).iterdir()), True
    assert files
    for file in files:
        found, pinned = pq.read_table(Path("out", file.name)), pq.read_table(file)
        assert_same_table(found, pinned)
        is_exact &= repr(found.select(pinned.column_names).to_pydict()) == repr(pinned.to_pydict())
    # The command compares to the last bit, which another processor may round otherwise.
    if is_exact:
        assert "replay matches" in printed


@pytest.mark.parametrize("name", MODELS)
def test_a_log_opens_as_a_recording(name):
    recording = atp.read_recording(unpacked(name))
    assert (list(recording.channels), recording.sfreq) == (CHANNELS, SFREQ)
    np.testing.assert_array_equal(recording.data, played(name)[1])
    events = [[each.onset, each.duration, each.label] for each in recording.events]
    assert_holds(events, json.loads((PINNED / "events.json").read_text())[name])
