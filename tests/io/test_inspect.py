import io
import json
import subprocess
import sys

import numpy as np
import pytest

from atp import Event, InputError, Recording, read_recording
from atp.cli import main
from atp.evaluation.reports.inspection import event_locked
from atp.io.inspection import find_recordings
from helpers.eeg_files import NAMES, eeg, named, write_edf, write_table


def test_json_gives_what_was_read_and_what_is_wrong_with_it(tmp_path, atp_cli):
    data = eeg() + 500_000
    data[1], data[2, :400], data[3] = 7, 600_000, np.nan
    data[3, 0] = np.inf
    kept = np.r_[:500, 550:1000]
    columns = {"time": kept / 100, **named(data[:, kept]), "EMG": eeg()[0, kept]}
    events = write_table(tmp_path / "e.csv", {"onset": [1, 2], "label": ["map", "map"]})
    code, out, _ = atp_cli(
        "inspect", write_table(tmp_path / "a.csv", columns), "--json", "--events", events
    )
    found = json.loads(out, parse_constant=pytest.fail)
    assert code == 0
    assert (found["sfreq"], found["n_samples"], found["missing_samples"]) == (100, 950, 50)
    assert (found["channels"], found["events"]) == (NAMES[:3], {"map": 2})
    assert found["std_uv"] == pytest.approx(data[:3, kept].std(axis=1))
    assert found["dropped_channels"].keys() == {"time", "Oz", "EMG"}
    assert (found["flat_channels"], found["railed_channels"]) == (["Cz"], ["Pz"])
    assert found["gaps"] == [{"onset": 5, "duration": 0.5}]
    assert found["groups"]["central"] == ["Cz"]


def test_an_event_table_alone_is_shown_with_its_text_kept_as_text(tmp_path, atp_cli):
    path = write_table(tmp_path / "e.csv", {"onset": [1, 2], "label": ["[/bold]", "\x1b[2Jmap"]})
    code, out, _ = atp_cli("inspect", path)
    assert code == 0
    assert "[/bold]: 1" in out
    assert "\\x1b[2Jmap: 1" in out


def test_bad_input_exits_2_with_the_remedy(tmp_path, atp_cli):
    code, out, err = atp_cli("inspect", write_table(tmp_path / "a.csv", named(eeg())), "--json")
    assert (code, out) == (2, "")
    assert "a.csv" in err
    assert "--sfreq" in err


def test_the_reading_flags_load_nothing_heavy():
    script = "import sys, atp.cli.offline.inspect; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_bids_folder_is_its_raw_eeg_files_with_their_sidecars(tmp_path, atp_cli):
    paths = []
    for folder in ("sub-01/eeg", "sub-02/ses-1/eeg", "derivatives/clean/sub-01/eeg"):
        (tmp_path / folder).mkdir(parents=True)
        stem = tmp_path / folder / f"sub-{len(paths)}_task-drive"
        paths.append(write_edf(stem.with_name(f"{stem.name}_eeg.edf"), eeg()))
    sidecars = {
        "events": {"onset": [1], "duration": ["n/a"], "trial_type": ["map"]},
        "channels": {
            "name": NAMES,
            "type": ["EEG", "EMG", "EEG", "EEG"],
            "status": ["", "", "bad", ""],
        },
    }
    for kind, columns in sidecars.items():
        write_table(paths[0].with_name(f"sub-0_task-drive_{kind}.tsv"), columns, separator="\t")
    assert find_recordings([tmp_path]) == paths[:2]
    recording = read_recording(paths[0])
    assert (recording.channels, len(recording.events)) == (["Fz", "Oz"], 1)
    assert len(json.loads(atp_cli("inspect", tmp_path, "--json")[1])["recordings"]) == 2


def test_a_plain_folder_leaves_out_event_tables_and_notes(tmp_path):
    write_table(tmp_path / "glances.csv", {"time": [1, 2], "duration": [1, 1]})
    (tmp_path / "notes.txt").write_text("Drive 1 went well.\n")
    with pytest.raises(InputError, match="holds no recordings"):
        find_recordings([tmp_path])
    paths = [write_edf(tmp_path / "a.edf", eeg()), write_table(tmp_path / "b.csv", named(eeg()))]
    assert find_recordings([tmp_path, paths[0]]) == paths


def test_the_first_events_and_what_is_implausible_are_shown(tmp_path, atp_cli):
    columns = {"onset": [1, 4, 8], "duration": [0.5, 1.25, 60], "label": ["a", "b", "c"]}
    events = write_table(tmp_path / "e.csv", columns)
    _, out, _ = atp_cli("inspect", write_edf(tmp_path / "a.edf", eeg()), "--events", events)
    assert "4.000 s for 1.250 s: b" in out
    assert "1 episodes outlast the recording" in out.split("Check")[1]


def test_the_event_locked_average_is_the_mean_of_the_stretches_around_the_onsets():
    data = np.zeros((1, 1000))
    data[0, [310, 610]], data[0, 620] = (4, 8), np.nan
    recording = Recording(data + 500, 100, ["Cz"], [Event(t) for t in (0.1, 3, 6)])
    average, count = event_locked(recording, "map")
    assert count == 2
    np.testing.assert_array_equal(average[0], 6 * (np.arange(300) == 160))


def test_the_page_shows_the_signal_and_keeps_text_as_text(tmp_path, atp_cli):
    marks = [(20, 1, "<b>map$"), (25, 0, "<b>map$"), (30, 2, "BAD_move")]
    path = write_edf(tmp_path / "a.edf", eeg(4, 4000), annotations=marks)
    assert atp_cli("inspect", path, "--out", tmp_path / "out")[0] == 0
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 3
    assert "&lt;b&gt;map$" in page
    assert "<b>map" not in page
    assert "spans marked bad" in page


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_narrow_terminal_encoding_is_no_crash(tmp_path, monkeypatch, encoding):
    path = write_table(tmp_path / "e.csv", {"onset": [1], "label": ["地図 →"]})
    terminal = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", terminal)
    with pytest.raises(SystemExit, match="0"):
        main(["inspect", str(path)])
    assert rb"\u5730\u56f3 \u2192: 1" in terminal.buffer.getvalue()
