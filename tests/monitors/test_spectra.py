from itertools import pairwise

import numpy as np
import pytest
from scipy import signal

from atp.features.filters import band_pass
from atp.features.spectra import BandPowers, bin_bands

NAMES = list("abcde")


def noise(samples):
    return np.random.default_rng(0).normal(0, 10, (len(NAMES), samples))


def rows_of(extractor, data, edges=None):
    return np.vstack(
        [extractor.push(data[:, a:b]) for a, b in pairwise(edges or (0, len(data[0])))]
    )


@pytest.mark.parametrize("sfreq", [128, 500])
def test_padded_spectrum_is_scipys_welch(sfreq):
    data = noise(6 * sfreq) + 4000
    spectra = BandPowers(
        NAMES, sfreq, bin_bands(1, 30), 2 * sfreq, 2 * sfreq, part=sfreq // 2, resolution=1
    )
    windows = data.reshape(len(NAMES), 3, -1)
    expected = signal.welch(windows, sfreq, nperseg=sfreq // 2, nfft=sfreq)[1][..., 1:31]
    assert np.allclose(rows_of(spectra, data), expected.transpose(1, 2, 0).reshape(3, -1))
    assert spectra.names[:6] == [*(f"{name}.1Hz" for name in NAMES), "a.2Hz"]


def test_log_first_averages_the_logarithms_of_scipys_spectrogram():
    def make():
        return BandPowers(
            NAMES, 128, bin_bands(1, 30), 256, 256, part=64, resolution=1, log_first=True
        )

    data = noise(768)
    parts = signal.spectrogram(data.reshape(5, 3, -1), 128, "hann", 64, 32, 128)[2][:, :, 1:31]
    expected = np.log10(parts).mean(axis=-1).transpose(1, 2, 0).reshape(3, -1)
    assert np.allclose(np.log10(rows_of(make(), data)), expected)
    assert np.array_equal(rows_of(make(), data, [0, 7, 300, 513, 768]), rows_of(make(), data))


def test_filtered_band_power_is_the_integral_of_the_periodogram():
    data, sos = noise(1000), band_pass(1, 40, 250)
    powers = BandPowers(NAMES, 250, {"alpha": (8, 12)}, 250, 125, sos=sos)
    filtered = signal.sosfilt(sos, data - data[:, :1])
    density = signal.spectrogram(filtered, 250, "hann", 250, 125)[2]
    assert np.allclose(rows_of(powers, data), np.trapezoid(density[:, 8:13], axis=1).T)


def test_a_sine_has_half_its_squared_amplitude_at_an_odd_rate():
    wave = 6 * np.sin(2 * np.pi * 10.3 * np.arange(900) / 173.61)[None]
    powers = BandPowers(["a"], 173.61, {"alpha": (7, 14), "beta": (14, 30)}, 347, 174, part=174)
    assert np.allclose(rows_of(powers, wave), [18, 0], atol=0.02)


@pytest.mark.parametrize("sos", [None, band_pass(1, 40, 250)])
def test_chunks_change_no_bit(sos):
    def make():
        return BandPowers(NAMES, 250, bin_bands(3, 9), 333, 77, part=125, resolution=1, sos=sos)

    data = noise(3000)
    edges = [0, *np.sort(np.random.default_rng(1).integers(0, 3000, 200)), 3000]
    assert np.array_equal(rows_of(make(), data, edges), rows_of(make(), data))


def test_impossible_spectra_are_refused():
    with pytest.raises(ValueError, match="between 0 and 50 Hz"):
        BandPowers(NAMES, 100, {"gamma": (30, 80)}, 100, 100)
    with pytest.raises(ValueError, match="too large"):
        BandPowers(NAMES, 50_000, {"all": (1, 9000)}, 50_000, 100)
