"""The filters' coefficients are SciPy's, bit for bit: saved models rest on that."""

import numpy as np
import pytest
from scipy import signal

from atp.features.design import butterworth_band, first_order_high_pass, notch

RATES = [64, 100, 125, 128, 160, 500 / 3, 200, 250, 256, 499.87, 500, 512, 1000, 2048, 5000]
BANDS = [(4, 8), (8, 13), (13, 30), (30, 45), (2, 50), (1, 100), (6, 40), (1, 4), (0.1, 0.5)]


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("sfreq", RATES)
def test_a_band_pass_is_scipys(sfreq, order):
    drawn = np.sort(np.random.default_rng(round(sfreq)).uniform(0, sfreq / 2, (10, 2)))
    even_about_the_middle = [(share * sfreq, (0.5 - share) * sfreq) for share in (0.05, 0.125, 0.2)]
    for low, high in [*BANDS, *drawn, *even_about_the_middle]:
        if low < (high := min(high, 0.45 * sfreq)):
            expected = signal.butter(order, (low, high), "bandpass", fs=sfreq, output="sos")
            np.testing.assert_array_equal(butterworth_band(low, high, sfreq, order), expected)


@pytest.mark.parametrize("sfreq", RATES)
def test_the_high_pass_and_notches_are_scipys(sfreq):
    expected = signal.butter(1, 0.1, "highpass", fs=sfreq, output="sos")
    np.testing.assert_array_equal([first_order_high_pass(0.1, sfreq)], expected)
    for mains in (hz for hz in (25, 50, 60) if hz < sfreq / 2):
        expected = np.concatenate(signal.iirnotch(mains, 8, sfreq))
        np.testing.assert_array_equal(notch(mains, 8, sfreq), expected)


@pytest.mark.parametrize("band", [(0, 10), (20, 10), (10, 50), (np.nan, 10)])
def test_an_impossible_band_is_refused(band):
    with pytest.raises(ValueError, match="edges must rise"):
        butterworth_band(*band, 100, 4)
