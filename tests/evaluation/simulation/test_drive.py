import functools

import numpy as np
import pytest
from scipy import signal, stats

from atp.core.errors import InputError
from atp.evaluation.simulation.drive import draw_glances, simulate_drive

SFREQ = 128


@functools.cache
def drive(precursor="none", strength=1.0, artefact=False, seed=0):
    return simulate_drive(
        400, sfreq=SFREQ, seed=seed, precursor=precursor, strength=strength, artefact=artefact
    )


def added(*arguments, seed=0, **options):
    return drive(*arguments, seed=seed, **options).data - drive(seed=seed).data


def moments(target, seed=0):
    return np.array([e.onset + e.duration * (target == "end") for e in drive(seed=seed).events])


def epochs(data, times, start, stop):
    """(channels, events, samples) around each time."""
    offsets = np.arange(round(start * SFREQ), round(stop * SFREQ))
    return data[:, (times * SFREQ).astype(int)[:, None] + offsets]


def band_passed(data, low, high):
    sections = signal.butter(4, [low, high], "band", fs=SFREQ, output="sos")
    return signal.sosfiltfilt(sections, data)


def rms(values):
    return np.sqrt((values**2).mean(axis=(1, 2)))


def channel(name):
    return drive().data[drive().channels.index(name)]


def test_a_seed_fixes_the_drive():
    first, again, other = (simulate_drive(40, seed=seed) for seed in (1, 1, 2))
    assert first.data.shape == (36, 10_000)
    assert first.name == "simulated"
    assert {event.label for event in first.events} == {"map"}
    np.testing.assert_array_equal(first.data, again.data)
    assert first.events == again.events != other.events
    assert not np.allclose(first.data, other.data)


def test_spectrum_falls_as_one_over_f_with_alpha_and_mains_peaks():
    hz, power = signal.welch(drive().data, SFREQ, nperseg=4 * SFREQ)
    level = np.log10(np.median(power, axis=0))
    between_peaks = ((hz >= 1) & (hz <= 6)) | ((hz >= 32) & (hz <= 45))
    slope, height = np.polyfit(np.log10(hz[between_peaks]), level[between_peaks], 1)
    assert -1.5 < slope < -0.9
    excess = level[1:] - height - slope * np.log10(hz[1:])
    assert 8.5 <= hz[1:][excess[: 40 * 4].argmax()] <= 11.5
    assert hz[1:][excess.argmax()] == 50


def test_neighbouring_channels_share_sources():
    correlation = np.corrcoef(
        band_passed(np.array([channel(c) for c in ("Cz", "CPz", "T7")]), 2, 40)
    )
    assert correlation[0, 1] > 0.5
    assert abs(correlation[0, 2]) < 0.3


def test_blinks_are_frontal_and_positive():
    front, back = band_passed(np.array([channel("Fpz"), channel("Oz")]), 1, 8)
    assert stats.skew(front) > 0.5
    assert abs(stats.skew(back)) < 0.2


def test_spans_have_no_memory_past_their_minimum():
    glances = draw_glances(np.random.default_rng(0), 60_000)
    onsets, durations = np.array([(e.onset, e.duration) for e in glances]).T
    gaps = onsets[1:] - (onsets + durations)[:-1]
    for spans, mean, minimum, horizon in [(gaps, 12, 5, 1.0), (durations, 3, 2, 0.5)]:
        assert spans.mean() == pytest.approx(mean, rel=0.05)
        assert 0.1 < (spans < minimum).mean() < 0.4
        waits = spans[spans > minimum - horizon] - (minimum - horizon)
        assert stats.kstest(waits / waits.mean(), "expon").pvalue > 0.01
        assert abs(np.corrcoef(spans[1:], spans[:-1])[0, 1]) < 0.05


def test_the_artefact_follows_each_onset_and_touches_nothing_else():
    artefact = np.abs(added(artefact=True)).max(axis=0)
    since = np.flatnonzero(artefact)[:, None] / SFREQ - moments("start")
    assert ((since >= 0) & (since <= 0.45)).any(axis=1).all()
    assert (epochs(artefact[None], moments("start"), 0, 0.45).max(axis=2) > 30).all()


def test_without_a_precursor_the_eeg_does_not_depend_on_the_glances(monkeypatch):
    expected = drive().data
    monkeypatch.setattr("atp.evaluation.simulation.drive.draw_glances", lambda *_: [])
    without = simulate_drive(400, sfreq=SFREQ, precursor="none")
    np.testing.assert_array_equal(without.data, expected)


def test_precursors_leave_the_glances_and_the_rest_of_the_eeg_alone():
    assert drive("mixed").events == drive().events
    changed = np.flatnonzero(added("mixed").any(axis=0)) / SFREQ
    since = changed[:, None] - np.concatenate([moments("start"), moments("end")])
    assert ((since >= -1.5) & (since <= 0.25)).any(axis=1).all()
    np.testing.assert_array_equal(drive("mixed", 0.0).data, drive().data)


def test_mixed_is_the_sum_of_the_other_kinds():
    parts = added("ramp") + added("power") + added("burst")
    np.testing.assert_allclose(added("mixed"), parts, atol=1e-9)


@pytest.mark.parametrize("target", ["start", "end"])
@pytest.mark.parametrize("strength", [0.25, 1.0])
def test_strength_has_its_documented_size(target, strength):
    times = moments(target)
    ramps = epochs(added("ramp", strength), times, -0.01, 0).min(axis=(0, 2))
    assert ramps.mean() == pytest.approx(-80 * strength, rel=0.15)
    assert ramps.std() > 0.1 * 80 * strength
    bursts = rms(epochs(added("burst", strength), times, -0.2, 0))
    assert bursts.max() == pytest.approx(35 * strength**1.5, rel=0.15)


@pytest.mark.parametrize("target", ["start", "end"])
def test_alpha_drops_before_the_event(target):
    weak, strong, usual = (
        rms(epochs(band_passed(recording.data, 8, 13), moments(target), -0.3, 0))
        for recording in (drive("power", 0.25), drive("power"), drive())
    )
    assert (strong / usual).min() < 0.65
    assert (strong / usual).min() < (weak / usual).min() < 0.9


def test_topographies_differ_by_target_and_seed():
    patterns = [
        epochs(added("ramp", seed=seed), moments(target, seed), -0.05, 0).mean(axis=(1, 2))
        for seed, target in [(0, "start"), (0, "end"), (1, "start")]
    ]
    assert (np.corrcoef(patterns)[0, 1:] < 0.9).all()


@pytest.mark.parametrize(("duration", "sfreq"), [(1, 64), (12.3, 99.9), (8, 1000)])
def test_short_drives_and_other_rates(duration, sfreq):
    recording = simulate_drive(duration, sfreq=sfreq)
    assert recording.n_samples == round(duration * sfreq)
    assert 5 < np.median(recording.data.std(axis=1)) < 40


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"duration": 0}, "duration"),
        ({"duration": 1e9}, "duration at 250 Hz"),
        ({"duration": np.nan}, "duration"),
        ({"sfreq": 0}, "sampling rate"),
        ({"strength": -1}, "strength"),
        ({"mains": np.inf}, "mains"),
        ({"seed": -1}, "seed"),
        ({"seed": 0.5}, "seed"),
        ({"precursor": "rampp"}, "Did you mean 'ramp'"),
    ],
)
def test_bad_values_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        simulate_drive(**options)
