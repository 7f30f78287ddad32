"""Monitors on chunks of any size, on drives at other rates, and on drives held by MNE."""

import mne
import numpy as np
import pytest
from scipy.signal import resample_poly

from atp import InputError, Recording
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


LEARNED = [DrowsinessMonitor, ReactionMonitor]


def at_rate(recording, sfreq):
    data = resample_poly(recording.data, sfreq, round(recording.sfreq), axis=1, padtype="line")
    return Recording(data, sfreq, recording.channels, recording.events)


def agree(one, other):
    one, other = (np.array([each[1] for each in outputs]) for outputs in (one, other))
    return np.sqrt(np.mean((one - other) ** 2)) < 0.1 * other.std()


@pytest.mark.parametrize("sfreq", [64, 256, 512])
@pytest.mark.parametrize("kind", LEARNED)
def test_the_same_drive_at_another_rate_gives_the_same_estimates(kind, sfreq):
    monitor, part = fitted(kind), drive(2).crop(200, 600)
    assert agree(monitor.run(at_rate(part, sfreq)), monitor.run(part))


@pytest.mark.parametrize("kind", LEARNED)
def test_drives_at_mixed_rates_fit_as_they_do_at_one(kind):
    first, second, test = (drive(seed).crop(0, 800) for seed in (1, 2, 3))
    mixed, same = (kind().fit([first, each]) for each in (at_rate(second, 256), second))
    assert agree(mixed.run(test), same.run(test))


def test_a_rate_too_low_for_the_bands_is_refused():
    with pytest.raises(InputError, match="64 Hz or more"):
        fitted(ReactionMonitor).new_session(sfreq=50)


def as_raw(recording):
    info = mne.create_info(recording.channels, recording.sfreq, "eeg")
    raw = mne.io.RawArray(recording.data * 1e-6, info, verbose="error")
    onsets, durations, labels = zip(
        *((e.onset, e.duration, e.label) for e in recording.events), strict=True
    )
    return raw.set_annotations(mne.Annotations(onsets, durations, labels))


def test_a_raw_goes_wherever_a_recording_does():
    raws, part = [as_raw(drive(seed)) for seed in (1, 2)], drive(2).crop(0, 100)
    assert LapseMonitor().run(as_raw(part))[-1] == pytest.approx(LapseMonitor().run(part)[-1])
    outputs = ReactionMonitor().fit(raws[0]).run(as_raw(part))
    assert agree(outputs, fitted(ReactionMonitor).run(part))
    assert all(each.auc > 0.9 for each in DrowsinessMonitor(montage="nhb").validate(raws))
