import json
import re
from functools import partial

import numpy as np
import pytest
from typer.testing import CliRunner

import atp
from atp.cli import build_app
from atp.evaluation import ablate, evaluate, evaluate_study
from atp.evaluation.statistics.gain import paired_gain
from atp.evaluation.statistics.matched import Matched
from helpers.drives import changed, small_drive
from helpers.eeg_files import make_raw, write_fif, write_table
from helpers.signals import car_drive, joined, wheel_for

CAR = {"signals": ["wheel", "brake"], "target": "start"}


def test_the_interval_is_student_s_for_equal_weights():
    from scipy import stats

    both, alone = np.random.default_rng(0).random((2, 12))
    mean, interval = paired_gain(*(Matched(np.arange(12.0), r, np.ones(12)) for r in (both, alone)))
    assert mean == pytest.approx((both - alone).mean())
    assert interval == pytest.approx(stats.ttest_rel(both, alone).confidence_interval())


@pytest.mark.parametrize(("echo", "finding"), [(0, "none"), (40, "suspect")])
def test_the_eeg_is_not_credited_with_what_the_wheel_did(echo, finding):
    drive = small_drive(duration=900, precursor="none", artefact=False)
    wheel = wheel_for(drive, 2.0)
    spread = echo * np.linspace(-1, 1, len(drive.channels))[:, None]
    (result,) = evaluate(
        joined(drive, spread * wheel, wheel=wheel), signals="wheel", target="start"
    )
    assert result.signals_auc > 0.8 and result.matched_p < 0.001
    assert result.finding == finding and result.eeg_gain_p > 0.05
    assert ("other signals" in result.cause) == bool(echo)


def test_eeg_adds_to_a_useless_wheel_and_its_figure_is_that_without_one():
    drive = small_drive()
    (plain,) = evaluate(drive, target="start")
    (both,) = evaluate(joined(drive, wheel=wheel_for(drive, 0.0)), signals="wheel", target="start")
    assert both.eeg_auc == pytest.approx(plain.matched_auc) and both.finding == "precursor"
    assert both.eeg_gain == pytest.approx(both.matched_auc - both.signals_auc)
    assert both.eeg_gain_interval[0] > 0 and both.eeg_gain_p < 0.01 and plain.eeg_gain is None


def test_a_model_of_signals_alone_finds_nothing_in_the_eeg():
    (result,) = evaluate(car_drive(), **CAR, features_from="signals")
    assert result.matched_auc > 0.9 and result.finding == "none"
    assert "nothing about the EEG" in result.verdict and "AUC 0.50" not in result.verdict
    assert result.matched_auc == pytest.approx(evaluate(car_drive(), **CAR)[0].signals_auc)


def test_other_people_and_a_saved_model(tmp_path):
    drives = [car_drive(seed, precursor="none") for seed in range(3)]
    study = evaluate_study(drives, protocol="other-people", jobs=1, out=tmp_path, **CAR)
    (group,) = study.group
    assert group.signals_auc > 0.9 and group.finding == "none" and group.eeg_gain_p > 0.05
    # The wheel alone passes the matched test, which is no effect of the EEG's to confirm.
    assert group.matched_p < 0.01 and (group.people_needed is None or group.people_needed > 5)
    assert f"For the EEG alone: Matched AUC {group.eeg_auc:.2f}" in group.verdict
    report = (tmp_path / "report.html").read_text()
    assert "other signals alone" in report and "from wheel, brake as well as the EEG" in report
    (direct,) = evaluate(drives[0], train=drives[1:], **CAR)
    assert direct.eeg_auc == pytest.approx(study.results[0].eeg_auc)
    (saved,) = evaluate(drives[0], model=atp.Predictor(**CAR).fit(drives[1]))
    assert saved.signals_auc > 0.8 and saved.finding in ("none", "suspect")


def test_each_label_has_its_own_count():
    drive = small_drive()
    # The moments called mirror have no precursor.
    moments = [atp.Event(e.onset - 5.5, 0.0, "mirror") for e in drive.events[1::2]]
    events = sorted([atp.Event(e.onset, 0.0, "map") for e in drive.events] + moments)
    (result,) = evaluate(changed(drive, events=events), label="map,mirror", min_span=2)
    map_, mirror = result.by_label["map"], result.by_label["mirror"]
    assert map_["events"] + mirror["events"] == result.events
    assert map_["predicted"] + mirror["predicted"] == result.predicted
    assert map_["predicted"] / map_["events"] > 0.3 + mirror["predicted"] / mirror["events"]


def test_the_commands_take_the_flags(tmp_path):
    drive, wheel = small_drive(), car_drive().data[-2]
    path = write_fif(tmp_path / "a_raw.fif", make_raw(drive.data * 1e-6, drive.channels, sfreq=128))
    onsets, durations = zip(*((e.onset, e.duration) for e in drive.events), strict=True)
    events = write_table(tmp_path / "e.csv", {"onset": onsets, "duration": durations})
    car = write_table(tmp_path / "car.csv", {"time": np.arange(420 * 32) / 32, "wheel": wheel[::4]})
    grid, model = tmp_path / "grid.toml", tmp_path / "m.atp"
    grid.write_text("window = [0.3, 0.5]\n")
    given = [path, "--events", events, "--signal-file", car, "--signals", "wheel"]

    def run(*words):
        done = CliRunner().invoke(build_app(), list(map(str, words)), catch_exceptions=False)
        assert done.exit_code == 0
        return done.stdout

    for command in (["evaluate"], ["tune", "--grid", grid]):
        shown = json.loads(run(*command, *given, "--target", "start", "--json"))
        assert shown["results"][0]["signals_auc"] > 0.8
    summary = run("inspect", *given)
    assert "9 kept" in summary and "wheel" in summary
    run("fit", *given, "--out", model)
    assert atp.Predictor.load(model).settings["signals"] == ["wheel"]
    run("predict", model, *given, "--out", tmp_path / "out")
    run("features", *given, "--out", tmp_path / "f.parquet")


@pytest.mark.parametrize("task", [evaluate, partial(ablate, vary="lead", variants=[0.2, 0.4])])
def test_bad_signal_is_counted_once_however_many_fits_there_are(task, caplog):
    data = car_drive().data.copy()
    data[:-2, 5000:5256] = data[:-2, 40000:40384] = np.nan
    task(changed(car_drive(), data), **CAR)
    assert re.findall(r"Bad signal in \S+ (\S+) s", caplog.text) == ["5"]
