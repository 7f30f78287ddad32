import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

import atp
from atp.core.signals import with_signals
from atp.engine.signal.others import EogRegression
from atp.evaluation import check_stream
from atp.features.signals import SignalStream
from helpers.drives import PRESETS, changed, small_drive
from helpers.signals import car_drive, joined

CAR = {"signals": ["wheel", "brake"], "target": "start"}


def test_the_features_are_those_of_numpy():
    x = np.random.default_rng(0).normal(500, 3, 300)
    stream = SignalStream(["x"], 100, 200, 10, blanks=True)
    row = dict(zip(stream.names, stream.push(x[None])[-1], strict=True))
    for scale, size in (("fast", 20), ("medium", 60), ("slow", 200)):
        early, late = np.split(x[-size:], 2)
        assert row[f"x.slope_{scale}"] == pytest.approx(late.mean() - early.mean())
        assert row[f"x.variability_{scale}"] == pytest.approx(x[-size:].std())
    fast, slow = (np.sqrt(np.mean(np.diff(x[-size:]) ** 2)) for size in (20, 200))
    got = row["x.level"], row["x.activity"], row["x.activity_rise"]
    assert got == pytest.approx((x[-10:].mean(), fast, (fast - slow) / (fast + slow)))


@pytest.mark.parametrize(
    "settings", [{}, {"preset": "paper"}, {"scorer": LogisticRegression(max_iter=500)}]
)
def test_a_still_or_missing_signal_costs_no_decision(settings):
    drive, plain = car_drive(precursor="none"), small_drive(precursor="none")
    predictor = atp.Predictor(**CAR, **settings).fit(drive.crop(0, 300))
    assert any(name.startswith("wheel.") for name in predictor.reliance()["start"])
    data = drive.crop(300).data.copy()
    data[-2, 1000:5000], data[-1, 7000:] = np.nan, np.inf
    decisions = predictor.run(changed(drive.crop(300), data))
    alone = atp.Predictor(target="start", **settings).fit(plain.crop(0, 300)).run(plain.crop(300))
    assert [each.time for each in decisions] == [each.time for each in alone]
    assert np.isfinite([each.score for each in decisions]).all()
    assert predictor.lost_channels == [] and "without brake" in " ".join(predictor.problems)


def test_without_its_signals_the_default_scorer_is_that_of_the_eeg_alone():
    drive, plain = car_drive(), small_drive()
    both = atp.Predictor(**CAR, frozen=True).fit(drive.crop(0, 300)).run(plain.crop(300))
    alone = atp.Predictor(target="start", frozen=True).fit(plain.crop(0, 300)).run(plain.crop(300))
    assert [each.score for each in both] == pytest.approx([each.score for each in alone], abs=1e-6)


def test_the_unit_of_a_signal_changes_no_score():
    drive, scores = car_drive(), []
    for factor in (1e-4, 1e5):
        scaled = joined(small_drive(), wheel=drive.data[-2] * factor)
        predictor = atp.Predictor(signals="wheel", target="start").fit(scaled.crop(0, 300))
        scores.append([each.score for each in predictor.run(scaled.crop(300))])
    assert scores[0] == pytest.approx(scores[1], abs=1e-6)


@pytest.mark.parametrize(("preset", "sfreq"), [("default", 128), ("paper", 128), ("default", 200)])
def test_the_stream_checks_pass(preset, sfreq, tmp_path):
    wheel = car_drive().data[-2].copy()
    wheel[40_000:40_020] = wheel[41_000:41_300] = np.nan
    drive = joined(small_drive(), wheel=wheel, HEOG=small_drive().data[0] + 50 * wheel)
    settings = {"signals": ["wheel", "HEOG"], "regress_eog": True}
    atp.Predictor(preset, **settings).fit(drive.crop(0, 300)).save(tmp_path / "m.atp")
    check_stream(
        lambda: atp.Predictor.load(tmp_path / "m.atp").new_session(sfreq=sfreq),
        changed(drive.crop(300, 360), sfreq=sfreq),
    )


@pytest.mark.parametrize("preset", PRESETS)
def test_a_fit_on_many_and_one_from_nothing_use_the_wheel(preset):
    drives = [car_drive(seed, precursor="none") for seed in (0, 1)]
    fresh = atp.Predictor(preset, **CAR, withhold=0.5 if preset == "default" else None)
    fresh.run(drives[0])
    for predictor in (atp.Predictor(preset, **CAR).fit(drives), fresh):
        assert any(name.startswith("wheel.") for name in list(predictor.reliance()["start"])[:3])


def test_eog_is_regressed_out():
    rng = np.random.default_rng(0)
    eog = np.repeat(rng.normal(0, 200, (2, 120)), 100, axis=1) + 5000
    brain = rng.normal(0, 10, (3, 12_000))
    eeg = brain + np.array([[0.3, 0.1], [-0.2, 0.05], [0, 0]]) @ eog
    left = (EogRegression(3, 2, 100).apply(eeg, eog, 0) - brain)[:, 6000:]
    assert left.std(axis=1).max() < 2 < 30 < (eeg - brain)[:2].std(axis=1).min()


@pytest.mark.parametrize("unit", [1e-6, 1.0, 50.0])
@pytest.mark.parametrize("size", [2e3, 2e5])
def test_a_jump_in_the_eog_alone_does_not_stop_the_cleaning(size, unit):
    rng = np.random.default_rng(0)
    eog = np.repeat(rng.normal(0, 100, (1, 60)), 100, axis=1)
    brain = rng.normal(0, 10, (2, 6000))
    eeg = brain + np.array([[0.3], [-0.2]]) @ eog
    eog[:, 3025:3045] += size
    left = EogRegression(2, 1, 100).apply(eeg, eog * unit, 0) - brain
    assert left[:, 3100:].std(axis=1).max() < 2 and np.ptp(left[:, 2000:], axis=1).max() < 1000


def test_a_session_that_lacks_a_signal_takes_it_at_its_mean_in_the_fit(tmp_path):
    """And not at 0, which for a pupil is far from any value that a classifier has seen."""
    scores = []
    for level in (0.0, 1000.0):
        drive = joined(small_drive(), pupil=car_drive().data[-2] + level).crop(0, 300)
        scorer = LogisticRegression(max_iter=500)
        predictor = atp.Predictor(signals="pupil", target="start", scorer=scorer, frozen=True)
        predictor.fit(drive).save(tmp_path / "m.atp")
        predictor = atp.Predictor.load(tmp_path / "m.atp", [scorer])
        scores.append([each.score for each in predictor.run(small_drive().crop(300, 330))])
    assert scores[0] == pytest.approx(scores[1], abs=0.01)


def test_with_every_feature_missing_the_score_is_the_usual_one():
    predictor = atp.Predictor(**CAR, features_from="signals").fit(car_drive().crop(0, 300))
    assert {each.score for each in predictor.run(small_drive().crop(300, 330))} == {0.0}


def test_a_signal_that_is_named_twice_can_be_saved(tmp_path):
    predictor = atp.Predictor(signals=["wheel", "Wheel", "brake"], target="start")
    predictor.fit(car_drive().crop(0, 300)).save(tmp_path / "m.atp")
    assert atp.Predictor.load(tmp_path / "m.atp").settings == predictor.settings


def test_rows_that_a_recording_knows_as_signals_are_never_taken_for_eeg():
    plain, car = small_drive().crop(0, 200), with_signals(car_drive(1), CAR["signals"]).crop(0, 200)
    assert atp.Predictor(target="start").fit([plain, car]).settings["signals"] == CAR["signals"]
    with pytest.raises(atp.InputError, match="other signals than the first"):
        atp.Predictor(target="start").fit(iter([plain, car]))
    (unfitted := atp.Predictor(target="start")).run(car.crop(0, 10))
    assert unfitted.settings["signals"] == CAR["signals"]


def test_a_fit_on_many_refuses_a_signal_that_none_has():
    drives = [car_drive(seed).crop(0, 200) for seed in (0, 1)]
    with pytest.raises(atp.InputError, match=r"no signal weel among .*wheel"):
        atp.Predictor(signals=["weel"], target="start").fit(drives)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"signals": ["pedal"]}, "no signal pedal"),
        ({"signals": ["wheel"], "regress_eog": True}, "needs EOG"),
        ({"signals": "wheel", "preset": "raw", "scorer": LogisticRegression()}, "EEG alone"),
        ({"features_from": "signals"}, "there are none"),
    ],
)
def test_bad_settings_are_refused(settings, words):
    with pytest.raises(atp.InputError, match=words):
        atp.Predictor(**settings).fit(car_drive())
