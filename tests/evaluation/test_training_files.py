from collections import Counter

import atp
from atp.evaluation import training
from helpers.study_files import paced, write_recording


def test_fit_opens_each_file_at_most_twice_and_gives_pythons_model(atp_cli, tmp_path, monkeypatch):
    layouts = [("O1", "O2", "Cz"), ("O2", "O1"), ("O1", "Fz", "O2")]
    paths = [
        write_recording(tmp_path / f"in/{at}_raw.fif", paced(at, 1.0, None, 12, 1.5, channels))
        for at, channels in enumerate(layouts)
    ]
    reads = Counter()

    def read(path, **options):
        reads[path] += 1
        return atp.read_recording(path, **options)

    monkeypatch.setattr(training, "read_recording", read)
    code, _, err = atp_cli("fit", tmp_path / "in", "--out", tmp_path / "m.atp")
    assert (code, list(reads.values()), err.count("have no durations")) == (0, [2, 2, 1], 1)
    expected = atp.Predictor().fit(list(map(atp.read_recording, paths)))
    assert atp.Predictor.load(tmp_path / "m.atp").run(paced(9)) == expected.run(paced(9))


def test_a_file_without_the_events_takes_no_channel_from_the_model(atp_cli, tmp_path):
    write_recording(tmp_path / "in/0_raw.fif", paced(0, events=8, channels=["O1"]), "rest")
    for at in (1, 2):
        write_recording(tmp_path / f"in/{at}_raw.fif", paced(at, events=8))
    code, out, err = atp_cli("fit", tmp_path / "in", "--label", "map", "--out", tmp_path / "m.atp")
    assert code == 0 and "fitted on 2 recordings" in out and "0_raw.fif has none of the" in err
    assert "O2.beta" in atp.Predictor.load(tmp_path / "m.atp").reliance()["start"]
    code, _, err = atp_cli("fit", tmp_path / "in", "--label", "mpa", "--out", tmp_path / "m.atp")
    assert code == 2 and "It has: map (8)" in err and "left out of the fit" not in err
