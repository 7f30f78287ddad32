"""Each variant of `--vary` and `--grid` gives what `evaluate` gives with that setting."""

import json
import shlex

import numpy as np
import pytest
from scipy import stats
from scipy.signal import resample_poly

import atp
from atp.evaluation import ablate, evaluate, evaluate_study
from atp.evaluation.ablation.run import run_ablation
from atp.evaluation.ablation.summary import paired
from atp.evaluation.group import _people_needed
from atp.evaluation.measures import detail_of
from atp.evaluation.replay import stored_rows
from atp.evaluation.statistics.chance import advantage_interval
from atp.evaluation.studies.plan import Plan
from helpers.drives import PRESETS, changed, small_drive
from helpers.study_files import write_drive

START = {"target": "start"}
GRID = {"horizon": [0.4, 0.8], "band": [[8, 13], [2, 50]]}


def faster(drive):
    return changed(drive, resample_poly(drive.data, 3, 2, axis=1), sfreq=1.5 * drive.sfreq)


def only(drive, names):
    rows = list(map(drive.channels.index, names))
    return atp.Recording(drive.data[rows], drive.sfreq, names, drive.events, name=drive.name)


def same(result, expected):
    ours, theirs = result.to_dict(), expected.to_dict()
    assert ours.pop("features") == pytest.approx(theirs.pop("features"), abs=1e-9)
    assert ours.pop("brier_skill") == pytest.approx(theirs.pop("brier_skill"), abs=1e-9)
    assert ours == theirs


def run(recordings, vary=None, given=(), grid=None, settings=START, **plan):
    return run_ablation(Plan(recordings, jobs=1, **plan), settings, vary, given, grid)


def people(count=3):
    return [small_drive(seed, strength=0.4) for seed in range(count)]


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("rates", ["equal", "different"])
@pytest.mark.parametrize("vary", ["lead", "channels", "features"])
def test_each_variant_gives_what_evaluate_gives(vary, rates, preset):
    drive, train = small_drive(strength=0.4), None
    if rates == "different":
        drive, train = faster(drive), small_drive(1)
    given = {"lead": [0.6], "channels": ["O2,Cz,O1"], "features": ["alpha,drift"]}[vary]
    given = ["wavelet_entropy,mean"] if (vary, preset) == ("features", "paper") else given
    rows = ablate(drive, train=train, vary=vary, variants=given, preset=preset, **START)
    assert len(rows) == 2 and rows[0].result.decisions != rows[1].result.decisions
    for row in rows:
        values = dict(row.values)
        names = sorted(values.pop("channels", drive.channels), key=drive.channels.index)
        inputs = {"recording": only(drive, names), "train": train and only(train, names)}
        same(row.result, *evaluate(**inputs, preset=preset, **START, **values))


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["split", "train", "all-others"])
@pytest.mark.parametrize("preset", PRESETS)
def test_each_cell_gives_what_a_study_gives_at_different_rates(preset, protocol):
    first, second, third = people()
    drives, how = [first, faster(second), third], {"protocol": protocol}
    how["person"] = {each.name: who for each, who in zip(drives, "aab", strict=True)}
    if protocol != "all-others":
        drives, how = drives[1:2], {"train": [first] * (protocol == "train")}
    grid = GRID if preset == "paper" else {"shrinkage": [0.01, 1.0]}
    study = run(drives, grid=grid, settings={"preset": preset, **START}, **how)
    how = {name: value for name, value in how.items() if value}
    for cell in study.summary["start"][-2:]:
        wanted = evaluate_study(drives, jobs=1, preset=preset, **START, **cell.values, **how)
        found = [each.result for each in study.results if each.variant == cell.variant]
        for pair in zip(found, wanted.results, strict=True):
            same(*pair)
        assert cell.test["accuracy"] == pytest.approx(wanted.group[0].accuracy)


def test_cells_share_their_passes_under_train(monkeypatch):
    passes, stream = [], stored_rows.FeatureStore._stream
    monkeypatch.setattr(
        stored_rows.FeatureStore, "_stream", lambda *given: passes.append(1) or stream(*given)
    )
    rows = ablate(small_drive(), train=small_drive(1), grid=GRID, **START)
    assert len(passes) == 3  # One for all the fits, and a narrow one for each band's tests.
    assert [each.variant for each in rows[:2]] == [f"band 8-13, horizon {h}" for h in (0.4, 0.8)]


@pytest.mark.slow
def test_other_signals_stay_in_every_variant():
    settings, train = {"signals": ["Fp1"], **START}, small_drive(1)
    study = run([small_drive()], "channels", [["O1", "O2"]], settings=settings)
    assert "other signals are in every variant" in study.verdicts["start"]
    same(study.results[1].result, *evaluate(only(small_drive(), ["Fp1", "O1", "O2"]), **settings))
    cell = ablate(small_drive(), train=train, grid=GRID, **settings)[-1]
    same(
        cell.result,
        *evaluate(small_drive(), train=train, preset="paper", **settings, **cell.values),
    )


def test_a_band_above_the_rate_is_skipped_alone():
    grid = {"band": [[70, 90], [8, 13]]}
    for train in ([], [small_drive(1)]):
        study = run([small_drive()], grid=grid, train=train)
        assert [each.variant for each in study.skipped + study.results] == [
            "band 70-90",
            "band 8-13",
        ]


@pytest.mark.slow
def test_calibration_fits_on_the_start_and_keeps_the_test():
    drives = people(2)
    study = run(drives, "calibration", [2.5, 99])
    found = {each.variant: each.result for each in study.results if each.recording == "drive0"}
    (whole,) = evaluate(drives[0], **START)
    same(found["all"], whole)
    own, test = drives[0].crop(0, 150), drives[0].crop(210)
    others = atp.Predictor(**START).fit(drives[1])
    for name, how in {
        "2.5 min": {"train": own, **START},
        "0 min, with others": {"model": others},
        "2.5 min, with others": {"model": others, "train": own},
    }.items():
        scores = evaluate(test, **how)[0].decisions["score"].to_pylist()
        np.testing.assert_allclose(found[name].decisions["score"].to_pylist(), scores, atol=1e-6)
        assert (found[name].events, found[name].warnings) == (whole.events, [])
    assert {each.variant for each in study.skipped} == {"99 min", "99 min, with others"}
    assert not study.failures and "has only 3.5 minutes" in study.skipped[0].error


def test_calibration_in_events_at_another_rate():
    drive, train = faster(small_drive()), small_drive(1)
    few, _ = ablate(drive, train=train, vary="calibration", variants=["12events"], **START)
    last = train.events[11]
    part = train.crop(0, last.onset + last.duration + 0.5)
    assert len(part.events) == 12 and few.values == {"events": 12, "with_others": False}
    same(few.result, *evaluate(drive, train=part, **START))


@pytest.mark.slow
def test_one_set_is_that_of_a_fit_on_everyones_training_part():
    drives = people(2)
    row = run(drives, "selection").results[1]
    settings = {"preset": "paper", "band": (8, 13), **START}
    pooled = atp.Predictor(**settings).fit([each.crop(0, 210) for each in drives])
    assert set(row.values["selected"]) == set(pooled.reliance()["start"]) == {*row.result.features}
    same(row.result, *evaluate(drives[0], **settings, selected=row.values["selected"]))


@pytest.mark.slow
def test_the_built_in_variants_hold_what_their_names_say():
    drive = small_drive()
    kinds = {
        each.variant: {name.rpartition(".")[2] for name in each.result.features}
        for each in ablate(drive, vary="features", **START)
    }
    for word in ("alpha", "drift", "power", "coupling"):
        assert kinds[f"only {word}"].isdisjoint(kinds[f"without {word}"])
        assert kinds[f"only {word}"] | kinds[f"without {word}"] == kinds["all"]
    assert all(kind.startswith("alpha") for kind in kinds["only alpha"])
    rows = {each.variant: each for each in ablate(drive, vary="channels", **START)}
    assert detail_of(rows["only occipital"].result).channels == ["O1", "O2"]
    assert detail_of(rows["without occipital"].result).channels == drive.channels[:-2]


def test_paper_leaves_out_the_kinds_and_trends_that_are_named():
    settings = {"preset": "paper", "select": False, "without_features": "distance,rise", **START}
    names = detail_of(*evaluate(small_drive(), **settings)).feature_names
    assert {tuple(name.split(".")[1:]) for name in names} == {
        (kind, trend)
        for kind in ("mean", "wavelet_entropy")
        for trend in ("fall", "falling_share", "range")
    }
    with pytest.raises(atp.InputError, match=r"occipital\.mean\.rise"):
        atp.Predictor(preset="paper", selected=["ocipital.mean.rise"]).fit(small_drive())


def test_intervals_are_paired_across_people_or_else_spans():
    study = run(people(), "lead", [2])
    near, far = ([r.result for r in study.results if r.variant == v] for v in ("0 s", "2 s"))
    test = stats.ttest_rel(*([each.accuracy for each in some] for some in (far, near)))
    row = study.summary["start"][1]
    assert row.paired_across == "people"
    assert row.interval == pytest.approx(tuple(test.confidence_interval()))
    assert row.finding != "precursor" and "2 s or more" not in study.verdicts["start"]
    assert paired(near[:1], near[:1], 0) == (0, (0, 0), "spans")
    pair = [evaluate(people()[0], preset=preset, **START) for preset in PRESETS]
    details = [detail_of(each[0]) for each in pair]
    alarms = (each.trace.times[each.trace.alarms] for each in details)
    expected = advantage_interval(details[0].blocks, *alarms, 1)
    assert paired(*pair, 0)[1] == pytest.approx(expected, abs=0.02)


def test_the_answer_claims_no_more_than_was_tested(caplog):
    study = run([small_drive()], "lead", [0.2], train_fraction=0.95)
    assert [each.interval for each in study.summary["start"]] == [None, None]
    said = study.verdicts["start"]
    assert "too few events" in said and "No precursor" not in said and "Intervals" not in said
    assert "nothing to compare" in run([small_drive()], "lead", [9]).verdicts["start"]
    assert "at most 4.6 s" in caplog.text
    assert "best" not in run([small_drive()], grid={"horizon": [0.4]}).verdicts["start"]


@pytest.mark.parametrize("target", ["start", "end"])
def test_cells_share_rows_across_bad_signal_and_a_longer_trend_step(target):
    data = small_drive().data.copy()
    for start in (3000, 20011, 33333, 45000):
        data[:, start : start + 150] = np.nan
    settings = {"preset": "paper", "target": target, "trend_step": 0.3, "step": 0.1}
    for drive in (small_drive(), changed(small_drive(), data)):
        for cell in ablate(drive, grid={"horizon": [0.3, 0.9]}, **settings):
            same(cell.result, *evaluate(drive, **settings, **cell.values))


def test_the_people_needed_are_those_of_a_table_of_power():
    def effect(size):
        return [size - 1, size, size + 1]

    # One-sided, at 5% and with a power of 80%.
    assert [_people_needed("state", [effect(d)]) for d in (0.2, 0.5, 0.8, 40)] == [156, 27, 12, 5]
    assert _people_needed("precursor", [effect(0.8), effect(0.5)]) == 27
    assert [_people_needed("none", [effect(d)]) for d in (-0.5, 0.05)] == [None, None]
    assert _people_needed("suspect", [effect(2)]) is None


def test_the_command_writes_a_report_that_repeats(atp_cli, tmp_path):
    path, out = write_drive(tmp_path / "a_raw.fif"), tmp_path / "out"
    flags = "--vary", "channels", "--variant", "<b>=O1,O2", "--target", "start", "--out", out
    code, printed, _ = atp_cli("ablate", path, *flags, "--json")
    _, back = json.loads(printed)["results"]
    evaluated = atp_cli("evaluate", path, "--channels", "O1,O2", "--target", "start", "--json")
    (plain,) = json.loads(evaluated[1])["results"]
    assert code == 0 and back["features"] == len(back["feature_shares"])
    assert plain.keys() < back.keys() and back["accuracy"] == plain["accuracy"]
    assert "&lt;b&gt;" in (out / "report.html").read_text(encoding="utf-8")
    again = atp_cli(*shlex.split((out / "command.txt").read_text())[1:], "--json")
    assert json.loads(again[1]) == json.loads(printed)


@pytest.mark.slow
def test_a_grid_from_python_is_recorded_for_the_command(atp_cli, tmp_path):
    grid = {"start": {"horizon": np.array([0.4, 0.8])}}
    rows = ablate(small_drive(), grid=grid, band=(8, 13), out=tmp_path)
    files = "--grid", tmp_path / "grid.toml", "--settings", tmp_path / "settings.toml"
    again = json.loads(atp_cli("ablate", write_drive(tmp_path / "a_raw.fif"), *files, "--json")[1])
    assert [each["settings"] for each in again["results"]] == [r.result.settings for r in rows]
    assert len(rows) == 2 and "atp tune" in again["verdicts"]["start"]
    lengths = (tmp_path / "figures" / "start-lengths.csv").read_text().splitlines()
    first, second = small_drive().events[:2]
    gap = second.onset - first.onset - first.duration
    assert float(lengths[2].split(",")[1]) == pytest.approx(gap, abs=1e-3)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"vary": "leed"}, "lead"),
        ({"vary": "lead", "grid": GRID}, "Give one"),
        ({"grid": {"horizon": [0.4, 0.5]}, "horizon": 1}, "varies nothing"),
        ({"variants": [1]}, "goes with --vary"),
        ({"vary": "lead", "variants": ["soon"]}, "seconds"),
        ({"vary": "lead", "variants": ["nan"]}, "--variant"),
        ({"vary": "channels", "variants": ["O1,Xx"]}, "Xx"),
        ({"vary": "features", "variants": ["alfa"]}, "alpha"),
        ({"vary": "calibration", "variants": [1, "9events"]}, "every one in events"),
        ({"vary": "selection", "preset": "default"}, "--preset paper"),
        ({"vary": "lead", "label": "nothing"}, "nothing"),
    ],
)
def test_bad_input_is_refused_with_its_cause(keywords, cause):
    with pytest.raises(atp.InputError, match=cause):
        ablate(small_drive(), **keywords)
