import numpy as np
import pytest

from atp.evaluation import check_stream
from atp.monitors import DrowsinessMonitor, LapseMonitor, ReactionMonitor
from helpers.lane_drives import FEW, drive, fitted

KINDS = {"lapse": LapseMonitor, "drowsiness": DrowsinessMonitor, "reaction": ReactionMonitor}


def with_bursts(recording):
    data, rng = recording.data.copy(), np.random.default_rng(0)
    for second in range(63, round(recording.duration), 4):
        part = slice(round(second * recording.sfreq), round((second + 1) * recording.sfreq))
        data[:, part] += np.outer(
            rng.normal(size=len(data)), rng.normal(0, 60, part.stop - part.start)
        )
    return type(recording)(data, recording.sfreq, recording.channels)


@pytest.mark.parametrize(
    ("kind", "settings", "sfreq"),
    [
        ("lapse", {"baseline": 20, "withhold": 0.5, "smoothing": 3}, 100),
        ("lapse", {"baseline": 20}, 173.61),
        ("drowsiness", {"classifier": "svm"}, 100),
        ("drowsiness", {"classifier": "lda", "montage": FEW[:1], "reference": FEW[1:]}, 500),
        ("drowsiness", {"classifier": "knn", "montage": "nhb"}, 173.61),
        pytest.param("drowsiness", {"asr": True, "montage": "nhb"}, 128, marks=pytest.mark.slow),
        ("reaction", {"baseline": 60}, 100),
        ("reaction", {"kernel": "poly"}, 173.61),
    ],
)
def test_monitors_pass_the_predictors_checks(kind, settings, sfreq, tmp_path):
    monitor, recording = KINDS[kind](**settings), drive(4, 160, sfreq)
    if settings.get("asr"):
        pytest.importorskip("meegkit")
        recording = with_bursts(recording)
    if kind != "lapse":
        monitor.fit(drive(1).crop(200, 700))
    monitor.new_session(recording.channels, sfreq).save(tmp_path / "monitor.atp")
    check_stream(lambda: KINDS[kind].load(tmp_path / "monitor.atp"), recording)
    if settings.get("asr"):
        monitor.run(recording)
        cleaner = monitor._stream_and_tracker()[0].feature_stream.extractor.cleaner
        assert len(cleaner.mixing), "ASR never calibrated, so the checks did not reach it"


@pytest.mark.parametrize("kind", KINDS)
def test_a_gap_is_the_same_as_missing_samples(kind):
    monitor = LapseMonitor(baseline=10) if kind == "lapse" else fitted(KINDS[kind])
    data = drive(4, 160).data.copy()
    monitor.new_session(FEW, 100)
    gapped = monitor.push(data[:, :5030]) + monitor.push(data[:, 5555:], gap=5.25)
    data[:, 5030:5555] = np.nan
    assert gapped == monitor.new_session().push(data) and monitor.time == 160
