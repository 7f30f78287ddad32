import numpy as np
import pytest

from atp import InputError, read_recording
from atp.evaluation import LaneDrive


def test_a_drive_is_the_same_however_it_is_advanced():
    whole, drive = LaneDrive(60, sfreq=64, seed=3).recording(), LaneDrive(60, sfreq=64, seed=3)
    chunks, events = zip(*(drive.advance(0.75) for _ in range(80)), strict=True)
    assert drive.finished and np.allclose(np.hstack(chunks), whole.data)
    assert [event for some in events for event in some] == whole.events
    labels = [event.label for event in whole.events]
    assert set(labels[::3]) == {"251", "252"} and {*labels[1::3], *labels[2::3]} == {"253", "254"}


@pytest.mark.parametrize(("responsiveness", "wakes"), [(1, True), (0, False)])
def test_a_warning_wakes_a_responsive_driver_for_a_while(responsiveness, wakes):
    drive = LaneDrive(400, sfreq=64, responsiveness=responsiveness)
    drive.advance(150)
    assert drive.drowsiness > 0.7
    drive.warn()
    drive.advance(2)
    assert (drive.drowsiness == 0) == wakes
    drive.advance(70)
    assert drive.drowsiness > 0.7
    with pytest.raises(InputError, match="one sample or more"):
        drive.advance(0)


def test_the_command_writes_lane_departures(atp_cli, tmp_path):
    file = tmp_path / "lanes.edf"
    code, out, _ = atp_cli("simulate", "--task", "lanes", "--duration", 40, "--out", file)
    recording = read_recording(file)
    assert code == 0 and "lane departures" in out and {"A1", "A2"} < set(recording.channels)
    assert "253" in {event.label for event in recording.events}
    for flags in (["--unrelated"], ["--task", "lanes", "--precursor", "ramp"], ["--task", "lane"]):
        assert atp_cli("simulate", "--out", file, *flags)[0] == 2
