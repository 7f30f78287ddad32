import mne
import numpy as np
import pytest

from atp.evaluation.simulation.drive import simulate_drive


@pytest.mark.parametrize("name", ["drive_raw.fif", "drive.fif", "drive.edf"])
def test_mne_reads_back_the_drive(atp_cli, tmp_path, name):
    path = tmp_path / name
    options = "--duration 60 --sfreq 128 --seed 3 --precursor ramp --strength 0.5 --no-artefact"
    code, out, err = atp_cli("simulate", "--out", path, *options.split())
    expected = simulate_drive(60, sfreq=128, seed=3, precursor="ramp", strength=0.5, artefact=False)
    assert (code, err) == (0, "")
    assert f"{len(expected.events)} glances" in out
    assert list(tmp_path.iterdir()) == [path]

    raw = mne.io.read_raw(path, verbose="error")
    assert (raw.ch_names, raw.info["sfreq"]) == (expected.channels, 128)
    np.testing.assert_allclose(raw.get_data(units="uV"), expected.data, atol=0.01)
    assert set(raw.annotations.description) == {"map"}
    np.testing.assert_allclose(
        np.column_stack([raw.annotations.onset, raw.annotations.duration]),
        [(event.onset, event.duration) for event in expected.events],
        atol=1e-4,
    )
    header = raw.info["description"] or raw.info["subject_info"]["his_id"]
    assert header.lower().startswith("simulated")


@pytest.mark.parametrize("name", ["drive_raw.fif", "drive.edf"])
def test_a_drive_too_short_for_a_glance_is_still_written(atp_cli, tmp_path, name):
    assert atp_cli("simulate", "--out", tmp_path / name, "--duration", 2)[0] == 0
    assert len(mne.io.read_raw(tmp_path / name, verbose="error").annotations) == 0


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("drive.csv", [], ".fif or .edf"),
        ("missing/drive.fif", [], "no folder"),
        ("drive.fif", ["--strength", "nan"], "strength"),
        ("drive.edf", ["--duration", "2.5"], "whole numbers"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(atp_cli, tmp_path, name, options, message):
    code, out, err = atp_cli("simulate", "--out", tmp_path / name, *options)
    assert (code, out) == (2, "")
    assert message in err
    assert not list(tmp_path.iterdir())
