import json

import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy.io import savemat

from atp import Event, read_recording
from atp.evaluation import LaneDrive
from atp.evaluation.simulation.export import write_simulated
from atp.monitors import DrowsinessMonitor, ReactionMonitor
from helpers.lane_drives import alpha, drive, failing, fitted, like

CAO_CHANNELS = (
    "FP1 FP2 F7 F3 FZ F4 F8 FT7 FC3 FCZ FC4 FT8 T3 C3 CZ C4 T4 TP7 CP3 CPZ CP4 TP8 "
    "A1 T5 P3 PZ P4 T6 A2 O1 OZ O2"
)


def written(recording, path):
    write_simulated(recording, path, {})
    return path


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drives")
    return [written(drive(seed), folder / f"{seed}.edf") for seed in (1, 2)]


def test_lapse_prints_lapses_and_ends_an_open_one_with_the_recording(atp_cli, tmp_path):
    file = written(alpha((40, 0), (20, 8), (20, 0), (10, 8)), tmp_path / "a.edf")
    code, out, err = atp_cli("lapse", file, "--baseline", 30, "--json")
    lapses = json.loads(out)["lapses"]
    assert (code, err) == (0, "") and [(x["start"], x["end"]) for x in lapses] == [
        (44, 63),
        (84, 90),
    ]


def test_lapse_judges_by_behaviour_and_writes_a_page(atp_cli, tmp_path):
    file = written(drive(1), tmp_path / "<b>[red].edf")
    code, out, _ = atp_cli("lapse", file, "--withhold", 0.5, "--out", tmp_path / "out")
    assert code == 0 and "<b>[red].edf (simulated)" in out and "withheld" in out
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;b&gt;[red]" in page and "<b>[red]" not in page and "image/png" in page
    assert pq.read_table(tmp_path / "out" / "steps.parquet").num_rows == 1500
    document = json.loads((tmp_path / "out" / "results.json").read_text())
    behaviour = document["behaviour"]
    assert behaviour["early_rt"] == pytest.approx(0.65, abs=0.06)
    assert behaviour["slow_trials_in_a_lapse"] > 0.8 * behaviour["slow_trials"] > 10
    judged = sum(lapse["behaviour"] is not None for lapse in document["lapses"])
    assert sum([*behaviour["warned"].values(), *behaviour["withheld"].values()]) == judged > 1


def test_lapse_leaves_out_a_dead_channel_and_names_it_if_it_is_the_only_one(atp_cli, tmp_path):
    recording = alpha((70, 0), (20, 8), channels=("O1", "O2", "Fz"))
    recording.data[1] = 0
    file = written(recording, tmp_path / "a_raw.fif")
    code, out, err = atp_cli("lapse", file, "--json")
    assert code == 0 and json.loads(out)["channels"] == ["O1"] and "O2 gave bad signal" in err
    assert json.loads(atp_cli("lapse", file, "--channels", "O2,Fz", "--json")[1])["channels"] == [
        "Fz"
    ]
    code, _, err = atp_cli("lapse", file, "--channels", "O2")
    assert code == 2 and "O2: flat" in err
    assert (
        json.loads(atp_cli("lapse", file, "--channels", "O1,Fz", "--json")[1])["channels"][1]
        == "Fz"
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "flag", "count", "kind"),
    [
        ("drowsiness", "--classifier", 3, DrowsinessMonitor),
        pytest.param("reaction", "--kernel", 4, ReactionMonitor, marks=pytest.mark.slow),
    ],
)
def test_compare_then_save_then_run(atp_cli, files, tmp_path, command, flag, count, kind):
    code, out, _ = atp_cli(command, *files, flag, "all", "--json", "--out", tmp_path)
    results = json.loads(out)["results"]
    assert code == 0 and len(results) == 2 * count and all(each["simulated"] for each in results)
    predictions = pq.read_table(tmp_path / "predictions.parquet")
    assert predictions.num_rows == sum(each["trials"] for each in results)
    assert (tmp_path / "report.html").read_text().count("image/png") == 2

    code, out, _ = atp_cli(command, files[0], "--save", tmp_path / "m.atp")
    assert code == 0 and "1.edf from" in out
    code, out, _ = atp_cli(
        command, files[1], "--model", tmp_path / "m.atp", "--json", "--out", tmp_path
    )
    expected = kind().fit(read_recording(files[0])).run(read_recording(files[1]))
    assert json.loads(out)["recordings"][0]["estimates"] == [each._asdict() for each in expected]


def test_a_folder_stands_for_its_recordings(atp_cli, files):
    folder = files[0].parent
    for command in (["reaction"], ["drowsiness", "--labels"]):
        code, out, _ = atp_cli(*command, folder, "--json")
        assert code == 0 and out == atp_cli(*command, *files, "--json")[1]
    each = [json.loads(atp_cli("lapse", file, "--json")[1]) for file in files]
    assert json.loads(atp_cli("lapse", folder, "--json")[1]) == {"recordings": each, "failures": []}
    assert "given twice" in atp_cli("reaction", folder, files[0])[2]


def test_labels_take_a_folder_of_event_tables(atp_cli, tmp_path):
    for name in ("a", "b"):
        (tmp_path / f"{name}.csv").write_text("onset,duration,label\n10,0,251\n10.5,0,253\n")
    sessions = json.loads(atp_cli("drowsiness", "--labels", tmp_path, "--json")[1])["sessions"]
    assert [(each["recording"], each["trials"]) for each in sessions] == [
        ("a.csv", 1),
        ("b.csv", 1),
    ]


def test_a_recording_that_fails_does_not_stop_the_lapses_of_a_folder(atp_cli, tmp_path):
    written(alpha((70, 0), (20, 8)), tmp_path / "good.edf")
    written(alpha((10, 0)), tmp_path / "short.edf")
    code, out, _ = atp_cli("lapse", tmp_path, "--out", tmp_path / "out")
    document = json.loads((tmp_path / "out" / "results.json").read_text())
    assert code == 2 and "Lapses in good.edf" in out and len(document["recordings"]) == 1
    assert [each["recording"] for each in document["failures"]] == ["short.edf"]


def test_a_short_drive_is_not_said_to_have_five_minutes(atp_cli, tmp_path):
    events = [Event(10, 0, "251"), Event(10.5, 0, "253"), Event(80, 0, "252"), Event(83, 0, "253")]
    file = written(alpha((70, 0), (20, 8), events=events), tmp_path / "a.edf")
    code, out, err = atp_cli("lapse", file)
    assert code == 0 and "5 minutes" not in out + err and "The last of 2 is at 80 s" in out


def test_a_drive_within_its_baseline_is_told_of_once(atp_cli, tmp_path):
    short = [written(drive(seed).crop(0, 180), tmp_path / f"{seed}.edf") for seed in (1, 2)]
    code, out, err = atp_cli("reaction", *short, "--kernel", "all")
    assert code == 0 and err.count("shorten --baseline") == 2 and "p =" not in out
    fitted(ReactionMonitor).save(model := tmp_path / "r.atp")
    assert "ends within the baseline" in atp_cli("reaction", short[0], "--model", model)[1]


def test_bands_are_compared_as_each_would_be_alone(atp_cli, files):
    every, beta = (
        json.loads(atp_cli("reaction", files[0], "--band", band, "--json")[1])["results"]
        for band in ("all", "beta")
    )
    assert [r["band"] for r in every] == ["spectrum", "delta", "theta", "alpha", "beta", "four"]
    assert every[4:5] == beta and len({r["rmse"] for r in every}) == 6


def test_a_monitor_is_saved_even_if_the_drive_cannot_be_split(atp_cli, tmp_path):
    file = written(drive(1).crop(0, 600), tmp_path / "a.edf")
    assert atp_cli("drowsiness", file)[0] == 2
    code, _, err = atp_cli("drowsiness", file, "--save", tmp_path / "m.atp")
    assert code == 0 and "not validated" in err and DrowsinessMonitor.load(tmp_path / "m.atp")


def test_mistakes_exit_2_with_a_remedy(atp_cli, files, tmp_path):
    one, two = files
    bare = written(like(drive(1).crop(0, 40), ["F7", "F8"], events=[]), tmp_path / "bare.edf")
    for arguments, message in [
        (["lapse", bare], "Shorten --baseline"),
        (["lapse", one, "--band", "alpah"], "[low, high]"),
        (["reaction", bare], "bare.edf has no lane departures"),
        (["reaction", one, one], "given twice"),
        (["reaction", one, two, "--events", "e.csv"], "NAME_events.tsv"),
        (["reaction", one, "--kernel", "rbg"], "Did you mean 'rbf'"),
        (["reaction", one, "--max-rt", 0.1], "nothing to learn"),
        (["reaction", one, "--kernel", "all", "--save", tmp_path / "m.atp"], "Choose its --kernel"),
        (["reaction", one, "--save", two], "is not a saved reaction monitor"),
        (["drowsiness", bare, "--montage", "nhb"], "A1, A2, Fp1, Fp2 are missing"),
        (["drowsiness", one, "--model", two], "is not a saved ATP drowsiness monitor"),
        (["drowsiness", one, "--model", two, "--asr"], "--asr cannot be given with --model"),
    ]:
        code, out, err = atp_cli(*arguments)
        assert (code, out) == (2, "") and message in err, arguments


def write_like_cao(path, seed, code_type):
    recording = LaneDrive(700, sfreq=100, seed=seed).recording()
    names = CAO_CHANNELS.split()
    now = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
    rows = [[c.upper() for c in recording.channels].index(now.get(n, n)) for n in names]
    position = 120 + 50 * np.sin(np.arange(recording.n_samples) / 500)
    data = np.vstack([recording.data[rows], position]).astype(np.float32)
    events = [(code_type(e.label), 1 + 100 * e.onset) for e in recording.events]
    fields = {"nbchan": 33, "pnts": data.shape[1], "trials": 1, "srate": 100.0, "xmin": 0.0}
    fields |= {
        "data": data,
        "chanlocs": np.array([(name,) for name in (*names, "vehicle position")], [("labels", "O")]),
        "event": np.array(events, [("type", "O"), ("latency", "O")]),
    }
    savemat(path, {"EEG": fields}, appendmat=False)
    return path


@pytest.mark.slow
def test_eeglab_files_laid_out_like_cao_2019_give_the_papers_montages(atp_cli, tmp_path):
    sessions = [
        write_like_cao(tmp_path / f"s{n}.set", n, kind) for n, kind in ((1, float), (2, str))
    ]
    document = json.loads(atp_cli("drowsiness", *sessions, "--montage", "nhb", "--json")[1])
    assert document["channels"] == ["F7", "F8", "A1", "A2", "FP1", "FP2"]
    assert [each["auc"] > 0.8 for each in document["results"]] == [True, True]
    assert atp_cli("drowsiness", *sessions, "--save", tmp_path / "all.atp")[0] == 0
    assert len(DrowsinessMonitor.load(tmp_path / "all.atp")._fitted.centre) == 180


@pytest.mark.slow
def test_lost_channels_are_part_of_every_result(atp_cli, files, tmp_path):
    fitted(ReactionMonitor).save(model := tmp_path / "r.atp")
    loose = written(failing(drive(2), ["O2"], 100, 200, np.nan), tmp_path / "loose_raw.fif")
    (entry,) = json.loads(atp_cli("reaction", loose, "--model", model, "--json")[1])["recordings"]
    validated = json.loads(atp_cli("reaction", files[0], loose, "--json")[1])
    for each in (entry, validated["sessions"][1], json.loads(atp_cli("lapse", loose, "--json")[1])):
        assert each["lost_channels"] == ["O2"]
        assert each["outages"] == [{"channel": "O2", "start": 102, "end": 204.99}]
    assert [each["lost_channels"] for each in validated["results"]] == [[], ["O2"]]
    assert entry["bad_signal"] == pytest.approx(2.02)
    for command in (["lapse"], ["reaction", "--model", model], ["reaction", files[0]]):
        out = atp_cli(*command, loose)[1]
        assert "Channels lost: O2 for 103 s" in out and "--exclude" not in out


def test_lost_signal_is_part_of_every_result(atp_cli, tmp_path):
    fitted(ReactionMonitor).save(model := tmp_path / "r.atp")
    most = ["F7", "F8", "A1", "O1", "O2"]
    dead = written(failing(drive(2), most, 100, value=np.nan), tmp_path / "dead_raw.fif")
    (entry,) = json.loads(atp_cli("reaction", dead, "--model", model, "--json")[1])["recordings"]
    assert entry["bad_signal"] == drive(2).duration - 100
    assert "Fit again without F7, F8" in atp_cli("reaction", dead, "--model", model)[1]
    assert "1400.0 s of 1500 s was bad signal" in atp_cli("lapse", dead)[1]
    behaviour = json.loads(atp_cli("lapse", dead, "--json")[1])["behaviour"]
    assert behaviour["slow_trials"] == 0 < behaviour["slow_trials_not_monitored"]


def test_a_lapse_says_how_much_of_it_was_unseen(atp_cli, tmp_path):
    recording = alpha((30, 0), (60, 8), (20, 0))
    recording.data[:, 40 * 128 : 80 * 128] = np.nan
    file = written(recording, tmp_path / "gap_raw.fif")
    (lapse,) = json.loads(atp_cli("lapse", file, "--baseline", 20, "--json")[1])["lapses"]
    assert (lapse["start"], lapse["end"], lapse["unseen"]) == (34, 93, 40)


@pytest.mark.slow
def test_copies_other_models_and_other_results_are_noticed(atp_cli, files, tmp_path):
    (copy := tmp_path / "copy.edf").write_bytes(files[0].read_bytes())
    assert "tested on itself" in atp_cli("reaction", files[0], copy)[2]
    fitted(ReactionMonitor).save(model := tmp_path / "r.atp")
    before = model.read_bytes()
    for command in (["drowsiness", copy], ["predict", model, copy, "--out", tmp_path]):
        code, _, error = atp_cli(*command, "--save", model)
        assert code == 2 and "another --save" in error and model.read_bytes() == before
    assert "also holds" not in atp_cli("lapse", copy, "--out", tmp_path)[2]
    notes = atp_cli("predict", model, copy, "--out", tmp_path)[2]
    assert "also holds report.html, results.json, steps.parquet" in notes
