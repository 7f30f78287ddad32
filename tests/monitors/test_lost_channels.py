"""The EEG monitors while channels are out, missing or back."""

import numpy as np
import pytest

from atp import InputError
from atp.evaluation import check_stream
from atp.monitors import DrowsinessMonitor, LapseMonitor, ReactionMonitor
from atp.monitors.learned.models import FeatureImputer
from helpers.lane_drives import FEW, alpha, drive, failing, fitted, like

LEARNED = [DrowsinessMonitor, ReactionMonitor]


def uneven(*stretches):
    """O2 has 12 dB more than O1, so their mean level lies 6 dB from each."""
    recording = alpha(*stretches)
    return like(recording, data=recording.data * [[1], [4]])


@pytest.mark.parametrize("start", [0, 10, 40])
@pytest.mark.parametrize(("channel", "value"), [("O1", 0), ("O2", np.nan)])
def test_the_lapse_level_stays_put_when_a_channel_goes_or_joins(channel, value, start):
    recording = uneven((60, 0), (20, 8), (100, 0), (20, 8), (20, -1))
    monitor = LapseMonitor(baseline=20, drop=2)
    steps = monitor.run(failing(recording, [channel], start, 100, value))
    assert [(x.start, x.end) for x in monitor.lapses] == [(64, 83), (184, 203)]
    calm = [step.power for step in steps if step.time < 60 or 100 < step.time < 180]
    assert np.ptp(calm) < 0.01 and len(steps) > 210


def test_lost_channels_names_those_that_are_out_now(caplog):
    data, monitor = failing(uneven((40, 0)), ["O2"], 10, 20).data, LapseMonitor()
    assert monitor.lost_channels == []
    monitor.new_session(["O1", "O2"], 128)
    lost = []
    for part in np.hsplit(data, 4):
        monitor.push(part)
        lost.append(monitor.lost_channels)
    assert lost == [[], ["O2"], [], []]
    assert LapseMonitor(channels="O1,Oz").new_session(["O1"], 128).lost_channels == ["Oz"]
    assert "Oz are missing among O1" in caplog.text


def estimates(monitor, recording):
    return np.array([each[:2] for each in monitor.run(recording) if each.time > 420])


@pytest.mark.parametrize("lost", [["O1", "O2"], ["Fp1"], ["Fp1", "Fp2", "A1"]])
@pytest.mark.parametrize("kind", LEARNED)
def test_estimates_keep_their_level_and_course_without_some_channels(kind, lost):
    monitor, whole = fitted(kind), drive(2).crop(0, 900)
    expected = estimates(monitor, whole)
    rest = [name for name in FEW if name not in lost]
    for recording in (failing(whole, lost, 100), like(whole, rest)):
        times, values = estimates(monitor, recording).T
        assert sorted(monitor.lost_channels) == sorted(lost)
        assert np.array_equal(times, expected[:, 0])
        assert np.corrcoef(values, expected[:, 1])[0, 1] > 0.85
        assert abs(np.mean(values - expected[:, 1])) < 0.25 * expected[:, 1].std()


def test_drowsiness_is_as_if_nothing_had_happened_once_its_smoothing_has_passed():
    monitor, whole = fitted(DrowsinessMonitor), drive(2).crop(0, 500)
    again = estimates(monitor, failing(whole, ["Fp1", "O1"], 100, 300))
    assert again == pytest.approx(estimates(monitor, whole), abs=1e-6)


@pytest.mark.parametrize(
    ("settings", "lost"), [({}, FEW[:5]), ({"montage": "nhb"}, ["F7", "F8", "A1"])]
)
def test_with_too_few_channels_it_stops_and_says_so_and_then_resumes(settings, lost, caplog):
    outputs = fitted(DrowsinessMonitor, **settings).run(failing(drive(2).crop(0, 90), lost, 20, 60))
    assert not any(21 < each.time < 65 for each in outputs) and outputs[-1].time == 90
    assert "too few are left" in caplog.text.lower()


def test_a_session_that_lacks_most_channels_is_refused():
    with pytest.raises(InputError, match="A1, A2, O1, O2 are missing"):
        fitted(ReactionMonitor).new_session(FEW[:3], 100)


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (LapseMonitor, {"baseline": 20}),
        (DrowsinessMonitor, {}),
        (ReactionMonitor, {}),
        pytest.param(DrowsinessMonitor, {"asr": True}, marks=pytest.mark.slow),
    ],
)
def test_outages_pass_the_predictors_checks(kind, settings, tmp_path):
    if settings.get("asr"):
        pytest.importorskip("meegkit")
    monitor = kind(**settings)
    if kind is not LapseMonitor:
        monitor.fit(drive(1).crop(200, 700))
    recording = failing(failing(drive(4, 160, 100), ["O1"], 0, 30), ["Fp2", "O2"], 100, 130)
    monitor.new_session(FEW, 100).save(tmp_path / "monitor.atp")
    check_stream(lambda: kind.load(tmp_path / "monitor.atp"), recording)


@pytest.mark.parametrize(
    ("kind", "column"), [(DrowsinessMonitor, "score"), (ReactionMonitor, "estimate")]
)
def test_validation_through_outages_scores_what_the_stream_gave(kind, column):
    loose = failing(failing(drive(2), ["Fp1"], 300, 500), ["O2"], 450, 700)
    result, outputs = kind().validate([drive(1), loose])[1], fitted(kind).run(loose)
    onsets = result.by_trial["onset"]
    latest = np.searchsorted([each.time for each in outputs], onsets, "right") - 1
    assert result.by_trial[column] == [outputs[at][1] for at in latest]
    assert result.lost_channels == ["Fp1", "O2"] and sum(310 < t < 700 for t in onsets) > 10


@pytest.mark.parametrize("kind", LEARNED)
def test_a_fit_leaves_out_a_dead_channel_and_learns_through_a_short_loss(kind, caplog):
    monitor = kind().fit(failing(failing(drive(1), ["Fp2"]), ["O1"], 400, 600))
    assert "Fp2 gave bad signal for much of the time" in caplog.text
    assert sorted(monitor._used) == sorted(set(FEW) - {"Fp2"})
    values, expected = (estimates(m, drive(2).crop(0, 900))[:, 1] for m in (monitor, fitted(kind)))
    assert np.corrcoef(values, expected)[0, 1] > 0.9


def test_a_result_names_a_channel_that_was_left_out():
    results = ReactionMonitor().validate([drive(1), failing(drive(2), ["O2"])])
    assert [each.lost_channels for each in results] == [[], ["O2"]]


def test_imputed_features_are_the_conditional_mean_with_a_little_noise():
    rng = np.random.default_rng(0)
    rows = 5 + rng.normal(size=(300, 6)) @ rng.normal(size=(6, 6))
    (imputer := FeatureImputer(6)).fit(rows)
    centre, covariance = rows.mean(axis=0), np.cov(rows.T, bias=True)
    among = covariance[2:, 2:] + 0.05 * np.diag(covariance.diagonal()[2:])
    expected = centre[:2] + covariance[:2, 2:] @ np.linalg.solve(among, (rows[0] - centre)[2:])
    filled = imputer.impute(np.array([np.nan, np.nan, *rows[0, 2:]]))
    assert filled == pytest.approx([*expected, *rows[0, 2:]])
