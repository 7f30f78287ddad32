import sys

import numpy as np
import pytest
from scipy import signal

from atp import InputError, Recording
from atp.evaluation import LaneDrive
from atp.monitors import DrowsinessMonitor, ReactionMonitor
from atp.monitors.drowsiness.features import AsrCleaner
from helpers.lane_drives import drive, like


def features(monitor, recording):
    (examples,) = monitor._extract_all(recording)
    return [trial.onset for trial in examples.labelled.trials], np.array(
        list(map(monitor._features, examples.rows))
    )


def filtered(sos, recording):
    return signal.sosfilt(sos, recording.data - recording.data[:, :1])


def test_drowsiness_features_match_scipy_at_500_hz():
    recording = drive(0, 150, 500)
    onsets, rows = features(DrowsinessMonitor(montage="nhb"), recording)
    data = filtered(signal.butter(4, (1, 50), "bandpass", fs=500, output="sos"), recording)
    data = (data[2:6] - data[:2].mean(axis=0))[:, 1::2]

    def levels(end):
        density = signal.welch(data[:, (end - 3) * 250 : end * 250], 250, nperseg=250)[1]
        bands = [np.trapezoid(density[:, a : b + 1]) for a, b in ((4, 8), (8, 13), (13, 30))]
        return 10 * np.log10(np.concatenate(bands))

    assert rows.shape == (len(onsets), 24)
    for at in (0, -1):
        end = int(onsets[at])
        smoothed = np.mean([levels(each) for each in range(max(3, end - 89), end + 1)], axis=0)
        assert np.allclose(rows[at], [*levels(end), *smoothed])


def test_reaction_features_match_scipy_during_and_after_the_baseline():
    recording = drive(0, 150, 500)
    onsets, rows = features(ReactionMonitor(baseline=40), recording)
    data = filtered(signal.cheby1(4, 0.5, (0.5, 50), "bandpass", fs=500, output="sos"), recording)
    density = signal.welch(data.reshape(8, -1, 1000), 500, nperseg=250, nfft=500)[1]
    spectra = 10 * np.log10(density[..., 1:31]).mean(axis=0)
    for at in (1, -1):
        seen = spectra[: int(onsets[at] / 2)]
        weights = np.arange(1, 31)[-len(seen) :]
        expected = np.average(seen[-30:], axis=0, weights=weights) - seen[:20].mean(axis=0)
        assert np.allclose(rows[at], expected)


def test_reaction_bands_are_means_of_the_spectrums_bins():
    recording = drive(0, 150)
    spectrum, four, theta = (
        features(ReactionMonitor(baseline=40, band=band), recording)[1]
        for band in ("spectrum", "four", "theta")
    )
    expected = [part.mean(axis=1) for part in np.split(spectrum, [3, 7, 12], axis=1)]
    assert np.allclose(four.T, expected) and np.allclose(theta.T, expected[1:2])


def test_the_papers_reaction_features_are_saved_and_go_on_the_same(tmp_path):
    recording = drive(0, 150)
    settings = {"baseline": 40, "band": "four"}
    monitor = ReactionMonitor(**settings, log_first=True).fit(recording)
    whole = monitor.run(recording)
    assert whole != ReactionMonitor(**settings).fit(recording).run(recording)
    first = monitor.new_session().push(recording.data[:, :7777])
    monitor.save(tmp_path / "m.atp")
    assert first + ReactionMonitor.load(tmp_path / "m.atp").push(recording.data[:, 7777:]) == whole


def test_the_forehead_reference_takes_out_what_all_channels_share():
    plain = drive(0, 150)
    hum = 30 * np.sin(2 * np.pi * 10 * np.arange(plain.n_samples) / 100)
    humming = like(plain, data=plain.data + hum)

    def differ(**settings):
        a, b = (features(DrowsinessMonitor(**settings), each)[1] for each in (plain, humming))
        return not np.allclose(a, b)

    assert not (differ() or differ(montage="nhb") or differ(montage="O1", reference="A1"))
    assert differ(reference="none") and differ(montage="O1,O2")


def test_a_trial_just_after_bad_signal_has_no_features():
    plain = drive(0, 150)
    onset = features(DrowsinessMonitor(), plain)[0][5]
    data = plain.data.copy()
    data[3, round((onset - 1.5) * 100)] = np.nan
    rows = features(DrowsinessMonitor(), like(plain, data=data))[1]
    assert np.flatnonzero(np.isnan(rows).any(axis=1)).tolist() == [5]


@pytest.mark.slow
def test_asr_removes_a_burst_and_keeps_clean_signal_and_drowsy_alpha():
    pytest.importorskip("meegkit")
    whole = LaneDrive(280, sfreq=250, seed=1).recording()
    some = Recording(whole.data[3::2], 250, whole.channels[3::2])
    clean = filtered(signal.butter(4, (1, 50), "bandpass", fs=250, output="sos"), some)[:, :40_000]
    rng, burst, dirty = np.random.default_rng(0), slice(20_000, 20_500), clean.copy()
    dirty[:, burst] += np.outer(rng.normal(size=len(clean)), rng.normal(0, 150, 500))
    out = AsrCleaner(len(clean), 250, 250, 20).push(dirty)

    def error(data, part):
        return np.std((data - clean)[:, part])

    assert np.array_equal(out[:, :15_000], dirty[:, :15_000])
    assert error(out, burst) < 0.2 * error(dirty, burst)
    assert error(out, slice(30_000, None)) < 0.2 * clean[:, 30_000:].std()


def test_asr_names_its_extra_and_its_limits(monkeypatch):
    with pytest.raises(InputError, match="3 channels and 100 Hz"):
        DrowsinessMonitor(asr=True, montage="O1,O2").fit(drive(0, 150))
    monkeypatch.setitem(sys.modules, "meegkit", None)
    with pytest.raises(InputError, match=r"pip install .*\[asr\]"):
        DrowsinessMonitor(asr=True).fit(drive(0, 150))
